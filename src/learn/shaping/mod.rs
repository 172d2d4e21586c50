//! Trains the bit-wise autoencoder of Cammerer et al. (2020), section II, on AWGN. As in the
//! paper, the trainer has perfect knowledge of the channel and its SNR.
//!
//! 1. Search: the best of several starting constellations (see [`search`]).
//! 2. Autoencoder: mapper and demapper together, by loss (11), within 2 dB of the design SNR.
//! 3. Demapper: the points are frozen, and the demapper learns every SNR (see [`all_snrs`]).
//!
//! For iterative demapping (section III) the decoder's messages are replaced by Gaussian priors.
//! Training through the real decoder (see [`unrolled`]) can follow stage 2.

mod all_snrs;
mod config;
mod search;
mod trainer;
mod unrolled;

pub(super) use all_snrs::train_at_all_snrs;
pub use config::ShapingConfig;
pub(crate) use config::{Objective, Start, design_snr_db};
pub(crate) use search::random_points;
pub(crate) use trainer::train;
pub use trainer::train_shaping;
