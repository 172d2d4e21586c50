//! Networks on burn, and their optimiser.

pub(super) mod demapper;
pub(super) mod device;
pub(super) mod mapper;
pub(super) mod network;
pub(super) mod trainer;
