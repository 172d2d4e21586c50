//! Runs the two ends of training over the air: each on its radio, or both on a simulated channel.

mod outlet;
mod receiver;
mod run;
mod transmitter;

pub(crate) use run::{Event, Training};
