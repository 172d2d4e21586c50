//! What the trainers share: networks on burn, their losses and examples, and the optimiser.

pub(super) mod demapper;
pub(super) mod device;
pub(super) mod examples;
pub(super) mod mapper;
pub(super) mod network;
pub(super) mod optimizer;
pub(super) mod relabel;
