//! Runs the two ends of training over the air: each on its radio, or both on a simulated channel.

mod amplifier;
mod outlet;
mod receiver;
mod run;
mod transmitter;

pub(crate) use amplifier::AmplifierRun;
pub(crate) use run::{Event, Training};
