//! The record of how a model was trained.

/// It is stored in the model's file.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Origin {
    /// The command line that trains it again, with its defaults spelled out.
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
