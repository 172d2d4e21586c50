//! Relays: one that amplifies or decodes and forwards, and a two-way one with its terminals.

pub(super) mod amplify;
pub(super) mod decode;
pub(crate) mod exchange;
