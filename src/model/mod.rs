//! Trained models: their files, and compiling them into modems that keep up with a radio.

mod blocks;
mod catalog;
mod compile;
mod container;
mod demapper;
mod import;
mod learned;
mod mlp;
mod modem;
mod multirate;
mod points;
mod relay;
pub(crate) mod two_way;

pub(crate) use blocks::{BlockModel, MAX_CODE_SIZES, Networks};
pub(crate) use catalog::{shipped, shipped_names};
pub use compile::Demapping;
pub(crate) use container::listed;
pub(crate) use demapper::{
    FEATURES, NeuralDemapper, SNR_RANGE_DB, features, input_rows, output_gain,
};
pub(crate) use learned::Learned;
pub(crate) use mlp::{Activation, Dense, Mlp};
pub use modem::Modem;
pub(crate) use multirate::{BranchingReceiver, SkipBlock};
use num_complex::Complex32;
pub(crate) use points::{Model, SHAPING_WINDOW_DB, shaper_input};
pub(crate) use relay::{CORRECTIONS, INPUT_LIMIT, RelayNetworks};
use sha2::{Digest, Sha256};

use crate::base::math::as_floats;
use crate::modem::Constellation;

/// Header numbers below this are kept for textbook modems.
const FIRST_FINGERPRINT: u32 = 256;

/// How a model came to be.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Origin {
    pub command: String,
    pub seed: u64,
    pub channel: String,
    /// The Es/N0 that the points are shaped for.
    pub snr_db: f64,
    /// The code rate that goes with that SNR.
    pub code_rate: f64,
}

impl Origin {
    /// For a demapper tuned on a link. Its trainer fills in the SNR, and a model's own code rate.
    pub fn tuned(command: String, seed: u64, channel: String) -> Self {
        Self { command, seed, channel, snr_db: 0.0, code_rate: 1.0 }
    }
}

/// What the frame header calls a learned modem. Only what is sent counts, so a receiver may retrain
/// its demapper and still understand the sender.
fn fingerprint(constellation: &Constellation) -> u32 {
    let mut hash = Sha256::new();
    as_floats(constellation.points()).iter().for_each(|x| hash.update(x.to_le_bytes()));
    if constellation.length() > 1 {
        hash.update([constellation.length() as u8, constellation.is_blind().into()]);
    }
    fingerprint_of(hash)
}

fn fingerprint_of(hash: Sha256) -> u32 {
    let digest = hash.finalize();
    u32::from_be_bytes([digest[0], digest[1], digest[2], digest[3]]).max(FIRST_FINGERPRINT)
}

/// Points from I, Q, I, Q, …
pub(crate) fn as_points(values: &[f32]) -> Vec<Complex32> {
    values.as_chunks().0.iter().map(|&[re, im]| Complex32::new(re, im)).collect()
}
