//! What a receiver measures and counts on its way, for displays and diagnoses.

pub(super) mod excerpts;
pub(super) mod frame_log;
pub(super) mod level;
pub(super) mod measurements;
pub(super) mod monitor;
pub(super) mod symptoms;
