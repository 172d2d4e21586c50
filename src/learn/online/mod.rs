//! Training on the live channel, with no model of it (Cammerer et al. 2020, section V-A).
//!
//! The [`TxTrainer`] at the transmitter owns the mapper and the schedule. The [`RxTrainer`] at the
//! receiver owns the demapper. Both are state machines with no I/O: frames and [`Message`]s go in
//! and out, and whoever carries those may lose, delay or repeat them. A block modem is decoded by
//! its codebook, so there only the mapper is trained. A shaped model's mapper is its amplitudes and
//! their probabilities.
//!
//! [`adapt`] trains the demapper alone, on ordinary traffic and with no feedback. [`traffic`] trains a
//! whole shaped model on that, for a link to try.

pub(crate) mod adapt;
mod checkpoint;
mod config;
mod copies;
mod demapper_trainer;
mod frames;
mod mapper_trainer;
mod message;
mod plateau;
mod policy;
mod priors;
mod pupil;
mod rx_trainer;
mod session;
pub(crate) mod traffic;
mod tx_trainer;
mod verdict;

pub(crate) use checkpoint::Checkpoint;
pub(crate) use config::{MOST_STEPS, TrainingConfig};
pub(crate) use message::{Head, Message};
pub(crate) use rx_trainer::RxTrainer;
pub(crate) use tx_trainer::{TrainingStatus, TxTrainer};
pub(crate) use verdict::{MeanBmi, Verdict};
