//! Medium access: whose turn it is, and the frames that fill a turn.

pub(super) mod station;
pub(super) mod turns;
