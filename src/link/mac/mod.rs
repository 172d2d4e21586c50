//! Medium access: whose turn it is, and the frames that fill a turn.

mod meter;
pub(super) mod station;
pub(super) mod turns;
