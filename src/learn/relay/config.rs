//! What to train across a relay: defaults, limits, and the command line that a model records.

use crate::base::error::{Error, Result, within};
use crate::base::math::to_db;
use crate::channel::{Amplification, Route, SymbolChannel};
use crate::learn::record::{MAX_STEPS, switches, to_tenth};
use crate::model::{Origin, listed};
use crate::modem::{MAX_BITS, MAX_LENGTH};

/// The Eb/N0 that the paper trains at, in dB (section V).
const AWGN_EBN0_DB: &[f64] = &[4.0];
const FADING_EBN0_DB: &[f64] = &[3.0, 10.0, 23.0, 28.0, 38.0, 42.0];

/// How a symbol-wise model gets its bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Labels {
    /// The paper's heuristic (section IV-E): the Gray code of each message's number.
    Gray,
    /// Binary switching, from there.
    Switched,
}

/// A field that is `None` takes the default that the method of its name returns.
#[derive(Clone, Debug)]
pub(crate) struct RelayConfig {
    /// Bits in a block.
    pub bits: usize,
    /// Symbols in a block.
    pub length: usize,
    /// Train on whole messages, and label them in this way afterwards.
    pub symbol_wise: Option<Labels>,
    /// The destination knows nothing of the channel.
    pub blind: bool,
    /// The channel of each hop. Its fading, if any, must be constant over a block.
    pub channel: SymbolChannel,
    pub amplification: Option<Amplification>,
    /// Put a radio transformer network before the decoder.
    pub transformer: bool,
    /// The relay is a network, and not an amplifier.
    pub relay_network: bool,
    /// The values of each hop's Es/N0, all trained on at once.
    pub snrs_db: Option<Vec<f64>>,
    pub search_steps: Option<usize>,
    pub steps: usize,
    pub seed: u64,
}

impl RelayConfig {
    fn amplification(&self) -> Amplification {
        let default = if self.blind { Amplification::Fixed } else { Amplification::Instantaneous };
        self.amplification.unwrap_or(default)
    }

    pub(super) fn route(&self) -> Route {
        Route { channel: self.channel, relay: Some(self.amplification()) }
    }

    pub(super) fn search_steps(&self) -> usize {
        // No formula knows what a network will make of a block.
        if self.relay_network { 0 } else { self.search_steps.unwrap_or(self.steps) }
    }

    pub(super) fn snrs_db(&self) -> Vec<f64> {
        let papers =
            if self.channel == SymbolChannel::Awgn { AWGN_EBN0_DB } else { FADING_EBN0_DB };
        let efficiency_db = to_db(self.bits as f64 / self.length as f64);
        let default = || papers.iter().map(|ebn0_db| to_tenth(ebn0_db + efficiency_db)).collect();
        self.snrs_db.clone().unwrap_or_else(default)
    }

    /// Checks every value, and returns the record that goes into the model.
    pub(super) fn checked_origin(&self) -> Result<Origin> {
        let bits = within("bits", self.bits, 1, MAX_BITS)?;
        let length = within("length", self.length, 1 + usize::from(self.blind), MAX_LENGTH)?;
        let steps = within("steps", self.steps, 1, MAX_STEPS)?;
        let search_steps = within("search-steps", self.search_steps(), 0, MAX_STEPS)?;
        let channel = self.channel.name();
        if self.channel == SymbolChannel::Rayleigh {
            return Err(Error::setting("channel", channel, "give awgn or block-rayleigh"));
        }
        let snrs_db = self.snrs_db();
        snrs_db.iter().try_for_each(|&db| within("snr", db, -20.0, 60.0).map(drop))?;
        let seed = self.seed;
        let command = format!(
            "mynah train relay --bits {bits} --length {length} --channel {channel} --gain-rule {} \
             --snr {}{} --steps {steps} --search-steps {search_steps} --seed {seed}",
            self.amplification().name(),
            listed(&snrs_db),
            switches(&[
                (self.blind, "blind"),
                (self.transformer, "rtn"),
                (self.relay_network, "relay-network"),
                (self.symbol_wise.is_some(), "symbol-wise"),
                (self.symbol_wise == Some(Labels::Switched), "labels switched"),
            ]),
        );
        // The mean, to 0.1 dB.
        let snr_db = (10.0 * snrs_db.iter().sum::<f64>() / snrs_db.len() as f64).round() / 10.0;
        let channel = format!("{channel}, through a relay");
        Ok(Origin { command, seed, channel, snr_db, code_rate: 1.0 })
    }
}
