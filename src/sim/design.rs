//! Matches an LDPC code's degrees to a modem's demapper, on a simulated or a recorded channel.

use std::ops::RangeInclusive;

use super::exit::{degraded, demapper_curves, simulated};
use crate::base::error::{Error, Result};
use crate::channel::SymbolChannel;
use crate::fec::design::{Ensemble, Shape, match_degrees};
use crate::model::Modem;
use crate::modem::information::shannon_snr_db;
use crate::phy::Labelled;

/// The width in dB of the range of SNRs that is searched on a simulated channel.
const SEARCH_DB: f64 = 12.0;

/// Where the symbols come from on which the demapper is measured.
pub(crate) enum SymbolSource {
    Simulated(SymbolChannel),
    /// Lower SNRs are reached by adding noise, and higher ones not at all.
    Recorded(Labelled),
}

pub(crate) struct DesignConfig<'a> {
    pub modem: &'a Modem,
    pub source: SymbolSource,
    pub shape: Shape,
    pub check_degrees: RangeInclusive<usize>,
    /// Whether the receiver will iterate between its demapper and its decoder.
    pub iterative: bool,
    pub seed: u64,
}

impl DesignConfig<'_> {
    /// Information bits for each symbol.
    pub fn efficiency(&self) -> f64 {
        self.modem.bits() as f64 * self.shape.rate()
    }

    /// The ensemble with the lowest threshold. `watch` sees each Es/N0 before it is tried, and
    /// returns false to end the search.
    pub fn best_ensemble(&self, watch: impl Fn(f64) -> bool) -> Result<Ensemble> {
        let low = shannon_snr_db(self.efficiency()) - 1.0;
        let high = match &self.source {
            SymbolSource::Simulated(_) => low + SEARCH_DB,
            SymbolSource::Recorded(data) => data.snr_db(),
        };
        let demapper_at = |snr_db: f64| {
            watch(snr_db).then_some(())?;
            let data = match &self.source {
                SymbolSource::Simulated(channel) => {
                    simulated(self.modem, *channel, snr_db, self.seed)
                }
                SymbolSource::Recorded(data) => degraded(data, high - snr_db, self.seed),
            };
            Some(demapper_curves(self.modem, &data, self.iterative, self.seed))
        };
        match_degrees(demapper_at, (low, high), self.shape, self.check_degrees.clone()).ok_or_else(|| {
            let rate = self.shape.rate();
            Error::Run(format!("no code of rate {rate:.3} decodes up to {high:.1} dB; lower --code-rate, leave out --check-degree, or record at a higher SNR"))
        })
    }
}
