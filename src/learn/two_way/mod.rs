//! Trains modulator, relay and demodulator of a two-way relay together, by loss (1) of Matsumine,
//! Koike-Akino and Wang (2019). The trainer simulates the channel, so it has perfect knowledge of
//! it.
//!
//! The loss has poor local optima. So each SNR tries several starts, and the best goes on: AF,
//! random weights, a relay that is first trained to send the modular sum, and the SNR before it.

mod config;
mod start;
mod trainer;

pub(crate) use config::TwoWayConfig;
pub(crate) use trainer::train;
