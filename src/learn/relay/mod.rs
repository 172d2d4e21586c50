//! Trains the autoencoders of Gupta and Sellathurai (2021) across an amplify-and-forward relay.
//! The trainer simulates the channel, so it has perfect knowledge of it.
//!
//! 1. Search, unless it is turned off: the encoder alone, against the exact demapper.
//! 2. Autoencoder: encoder and decoder together, by loss (7) or (10), on all SNRs at once.

mod config;
mod trainer;

pub(crate) use config::{Labels, RelayConfig};
pub(crate) use trainer::train;
