//! A sender learns its own amplifier from what the far end hears in band. docs/amplifier.md tells how.
//!
//! The [`AmplifierTrainer`] has no I/O: it names a round of probes, and takes the report on it. From the reports it fits a
//! model of the amplifier. It inverts that, and searches it for the drive and the peak limit.

mod candidates;
mod evidence;
mod fit;
mod inverse;
mod model;
mod network;
mod policy;
mod search;
mod signal;
#[cfg(test)]
mod tests;
mod trainer;

pub(crate) use candidates::Candidate;
pub(crate) use search::Goal;
pub(crate) use trainer::{AmplifierTrainer, Progress};
