//! What to train for a two-way relay: defaults, limits, and the command line that a model records.

use crate::base::error::{Error, Result, within};
use crate::channel::SymbolChannel;
use crate::learn::record::MAX_STEPS;
use crate::model::two_way::{Knowledge, MAX_MEMBERS};
use crate::model::{Origin, listed};

#[derive(Clone, Debug)]
pub(crate) struct TwoWayConfig {
    /// Bits in a symbol.
    pub bits: usize,
    pub knowledge: Knowledge,
    /// At least one. The model gets a member for each channel and SNR.
    pub channels: Vec<SymbolChannel>,
    /// `None` is every 5 dB from 0, until the sum rate nears its limit.
    pub snrs_db: Option<Vec<f64>>,
    /// Units in each of the two hidden layers.
    pub hidden: usize,
    /// Steps for each member.
    pub steps: usize,
    pub seed: u64,
}

impl TwoWayConfig {
    /// Whether each member's channel fades, and its SNR in dB.
    pub(super) fn members(&self) -> Vec<(bool, f64)> {
        let mut members = Vec::new();
        for &channel in &self.channels {
            let fading = channel != SymbolChannel::Awgn;
            let highest = 10 + 5 * (self.bits / 2) + 10 * usize::from(fading);
            let default = || (0..=highest).step_by(5).map(|db| db as f64).collect();
            let snrs_db = self.snrs_db.clone().unwrap_or_else(default);
            members.extend(snrs_db.into_iter().map(|snr_db| (fading, snr_db)));
        }
        members
    }

    /// Checks every value, and returns the record that goes into the model.
    pub(super) fn checked_origin(&self) -> Result<Origin> {
        let bits = within("bits", self.bits, 1, 4)?;
        let hidden = within("hidden", self.hidden, 8, 1024)?;
        let steps = within("steps", self.steps, 1, MAX_STEPS)?;
        let snrs_db: Vec<_> = self.members().into_iter().map(|(_, snr_db)| snr_db).collect();
        snrs_db.iter().try_for_each(|&db| within("snr", db, -20.0, 50.0).map(drop))?;
        // Each member has two networks of about (hidden + 32) × hidden floats, in a file of 16 MB.
        let most = MAX_MEMBERS.min((15 << 20) / (8 * (hidden + 32) * hidden));
        if snrs_db.len() > most {
            let remedy = format!(
                "that makes {} models, and a file holds {most} of this size",
                snrs_db.len()
            );
            return Err(Error::setting("snr", listed(snrs_db.iter().take(4)) + "…", remedy));
        }
        let channel = listed(self.channels.iter().map(|channel| channel.name()));
        let snr =
            self.snrs_db.as_ref().map_or(String::new(), |dbs| format!(" --snr {}", listed(dbs)));
        let seed = self.seed;
        let command = format!(
            "mynah train two-way --bits {bits} --channel {channel}{snr} --knowledge {} \
             --hidden {hidden} --steps {steps} --seed {seed}",
            self.knowledge.name()
        );
        Ok(Origin { command, seed, channel, snr_db: snrs_db[0], code_rate: 1.0 })
    }
}
