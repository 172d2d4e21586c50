//! Relays: one that amplifies and forwards, and a two-way one with its terminals.

pub(super) mod amplify;
pub(crate) mod exchange;
