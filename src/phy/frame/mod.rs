//! What a frame is made of, and the forms that it takes on its way.

pub(super) mod amplifier_probe;
pub(super) mod burst;
pub(super) mod forms;
pub(super) mod header;
pub(super) mod lean;
pub(super) mod naming;
pub(super) mod placement;
pub(super) mod probe;
pub(super) mod repeat;
pub(super) mod station;
