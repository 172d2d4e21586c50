//! Training on the live channel, with no model of it (Cammerer et al. 2020, section V-A).
//!
//! The [`TxTrainer`] at the transmitter owns the mapper and the schedule. The [`RxTrainer`] at the receiver
//! owns the demapper. Both are plain state machines: frames and [`Message`]s go in and out, and
//! whoever carries those may lose, delay or repeat them. A block modem is decoded by its codebook,
//! so there the mapper is all that is trained.

pub(crate) mod adapt;
mod checkpoint;
pub(crate) mod config;
mod message;
mod policy;
pub(crate) mod rx_trainer;
pub(crate) mod tuner;
pub(crate) mod tx_trainer;

pub(crate) use checkpoint::Checkpoint;
pub(crate) use config::TrainingConfig;
pub(crate) use message::{Head, Message, Verdict};
pub(crate) use rx_trainer::RxTrainer;
pub(crate) use tx_trainer::{TrainingStatus, TxTrainer};

use crate::base::rng::Rng;
use crate::modem::Constellation;

/// Symbols in a training frame, about as many as in one of 1,500 bytes.
const FRAME_SYMBOLS: usize = 3200;

/// The whole labels among those.
fn frame_labels(words: &Constellation) -> usize {
    FRAME_SYMBOLS / words.length()
}

/// The bits of a training frame, which both ends derive alike.
fn frame_bits(seed: u64, number: u32, words: &Constellation) -> Vec<u8> {
    Rng::stream(seed, 1 << 32 | u64::from(number)).bits(frame_labels(words) * words.bits())
}
