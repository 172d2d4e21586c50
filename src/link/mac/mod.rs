//! Medium access: whose turn it is, and the frames that fill a turn.

mod beamformer;
pub(super) mod echoes;
pub(super) mod meter;
pub(super) mod primitives;
mod route;
pub(super) mod station;
mod survey;
pub(super) mod turns;
