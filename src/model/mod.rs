//! Trained models: their file, and compiling them into modems that keep up with a radio.

mod catalog;
mod demapper;
mod file;
mod mlp;
mod modem;

pub(crate) use catalog::{shipped, shipped_names};
pub(crate) use demapper::{
    FEATURES, NeuralDemapper, SNR_RANGE_DB, features, input_rows, output_gain,
};
pub(crate) use mlp::{Dense, Mlp};
pub use modem::{Demapping, Modem};
use num_complex::Complex32;
use sha2::{Digest, Sha256};

use crate::base::math::as_floats;
use crate::modem::Constellation;

/// Header numbers below this are kept for textbook modems.
const FIRST_FINGERPRINT: u32 = 256;
/// An SNR-dependent mapper is trained this far either side of its design SNR (Cammerer, Table I).
pub(crate) const SHAPING_WINDOW_DB: f64 = 2.0;

/// A mapper and its demapper.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Model {
    pub origin: Origin,
    /// The points that go on the air.
    pub constellation: Constellation,
    /// The paper's optional network from SNR to points (Fig. 2b).
    pub shaper: Option<Mlp>,
    pub demapper: Mlp,
    /// The header number of the textbook modem whose points these are, if they are one's.
    pub textbook: Option<u32>,
}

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

impl Model {
    /// What the frame header calls it. Only the points count, so a receiver may retrain its
    /// demapper and still understand the sender.
    pub fn fingerprint(&self) -> u32 {
        if let Some(id) = self.textbook {
            return id;
        }
        let mut hash = Sha256::new();
        as_floats(self.constellation.points()).iter().for_each(|x| hash.update(x.to_le_bytes()));
        let digest = hash.finalize();
        u32::from_be_bytes([digest[0], digest[1], digest[2], digest[3]]).max(FIRST_FINGERPRINT)
    }

    /// The points for an Es/N0. They differ only if the mapper depends on the SNR.
    pub fn constellation_at(&self, snr_db: f64) -> Constellation {
        let shaped = self.shaper.as_ref().and_then(|shaper| {
            let outputs = shaper.forward(&[shaper_input(snr_db - self.origin.snr_db)]);
            Constellation::new(as_points(&outputs))
        });
        shaped.unwrap_or_else(|| self.constellation.clone())
    }
}

/// The input of an SNR-dependent mapper, from the dB above its design SNR.
pub(crate) fn shaper_input(offset_db: f64) -> f32 {
    (offset_db / SHAPING_WINDOW_DB).clamp(-1.0, 1.0) as f32
}

/// Points from I, Q, I, Q, …
pub(crate) fn as_points(values: &[f32]) -> Vec<Complex32> {
    values.as_chunks().0.iter().map(|&[re, im]| Complex32::new(re, im)).collect()
}
