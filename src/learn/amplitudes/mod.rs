//! Learns probabilistic amplitude shaping on AWGN: the amplitudes' places and probabilities, and the
//! demapper, by the bit-wise loss less the source's entropy (Stark, Aoudia and Hoydis, 2019).
//!
//! The frame's code fixes that entropy, so the probabilities move only along it. One axis serves I and
//! Q, which makes the mapper's expected loss a short sum, and training a matter of seconds.
//!
//! 1. Search: the mapper alone, with the exact demapper, from Maxwell-Boltzmann shaping.
//! 2. Autoencoder: mapper and demapper together.
//! 3. Demapper: the mapper is frozen.
//!
//! [`online`](super::online) moves the same [`AskMapper`] and [`AxisTrainer`] by what it measures.

mod config;
mod demapper;
mod mapper;
mod trainer;

pub use config::AmplitudeShapingConfig;
pub(super) use demapper::AxisTrainer;
pub(super) use mapper::AskMapper;
pub(crate) use trainer::train;
pub use trainer::{shape_amplitudes, train_amplitude_shaping};
