//! Trains the multi-rate autoencoder of Davey et al. (2024) on AWGN.
//!
//! 1. Algorithm 1, on a code size drawn for each epoch.
//! 2. Packing: each codebook's words are pushed apart directly. Sampled noise seldom reaches the
//!    nearest pairs, so the first stage alone leaves the minimum distance short.
//! 3. The receiver learns the final codebooks. Its normalisation is frozen for that, as statistics
//!    from batches of one code size would not hold for the others.

mod config;
mod network;
mod trainer;

pub(crate) use config::MultirateConfig;
pub(crate) use trainer::train;
