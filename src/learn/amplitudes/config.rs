//! What to shape amplitudes for: defaults, limits, and the command line that a model records.

use crate::base::error::{Error, Result, within};
use crate::learn::record::{MAX_STEPS, to_tenth};
use crate::model::Origin;
use crate::shaping::Efficiency;

/// What [`train_amplitude_shaping`](super::train_amplitude_shaping) trains. Start from
/// [`AmplitudeShapingConfig::new`], and change the fields that you need to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AmplitudeShapingConfig {
    /// The efficiency of the frames that the modem is for: more than 1 bit a symbol.
    pub efficiency: Efficiency,
    /// Training steps, of 64 symbols each. The default is 30,000.
    pub steps: usize,
    /// The Es/N0 to shape for, from −12 to 36 dB. The default, `None`, is 0.8 dB above Shannon's limit.
    pub snr_db: Option<f64>,
    /// The same seed gives the same model. The default is 1.
    pub seed: u64,
}

impl AmplitudeShapingConfig {
    /// The defaults of `mynah train shape --efficiency`.
    pub fn new(efficiency: Efficiency) -> Self {
        Self { efficiency, steps: 30_000, snr_db: None, seed: 1 }
    }

    /// The Es/N0 that the amplitudes will be shaped for, in dB: `snr_db`, or its default.
    pub fn design_snr_db(&self) -> f64 {
        self.snr_db.unwrap_or(to_tenth(self.efficiency.design_snr_db()))
    }

    /// Checks every value, and returns the record that goes into the model.
    pub(crate) fn checked_origin(&self) -> Result<Origin> {
        let Self { efficiency, seed, .. } = *self;
        if efficiency.axis_bits() == 1 {
            let remedy = "up to 1 bit a frame is plain QPSK, with nothing to shape; give more";
            return Err(Error::setting("efficiency", efficiency, remedy));
        }
        let steps = within("steps", self.steps, 1, MAX_STEPS)?;
        let snr_db = within("snr", self.design_snr_db(), -12.0, 36.0)?;
        let flags = efficiency.flags();
        let command =
            format!("mynah train shape {flags} --steps {steps} --snr {snr_db} --seed {seed}");
        let code_rate = efficiency.bits() / (2 * efficiency.axis_bits()) as f64;
        Ok(Origin { command, seed, channel: "awgn".into(), snr_db, code_rate })
    }
}
