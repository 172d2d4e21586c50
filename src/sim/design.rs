//! Matches an LDPC code's degrees to a modem's demapper, on a simulated or a recorded channel.

use std::ops::RangeInclusive;

use super::exit::{degraded, demapper_curves, simulated};
use crate::base::error::{Error, Result};
use crate::base::information::scrambled;
use crate::base::rng::Rng;
use crate::base::stop::Stop;
use crate::channel::SymbolChannel;
use crate::fec::design::{Ensemble, Shape, construct, match_degrees};
use crate::fec::{Algorithm, Code, Decoder};
use crate::model::Modem;
use crate::modem::information::shannon_snr_db;
use crate::phy::{Labelled, Reception, Scheme};

/// The width in dB of the range of SNRs that is searched on a simulated channel.
const SEARCH_DB: f64 = 12.0;

/// The paper's most checks on one bit (Cammerer, section IV).
const MAX_DEGREE: usize = 12;
/// Codes of one ensemble differ by 0.15 dB. A contest has this many graphs for each size of circulant that
/// the fast decoder likes.
const GRAPHS: u64 = 3;
const LIFTS: RangeInclusive<usize> = 24..=96;
/// The codewords that each of those decodes, and how far above the ensemble's threshold in dB. At 1,944
/// bits about a tenth fail there.
const TRIAL_WORDS: usize = 2000;
const TRIAL_DB: f64 = 1.25;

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

/// The alist file of a code with the length and rate of the `scheme`'s own, matched to its received `symbols`:
/// Algorithm 2 of Cammerer et al. (2020).
pub(crate) fn matched_code(
    scheme: &Scheme,
    reception: &Reception,
    symbols: Labelled,
    seed: u64,
    stop: &Stop,
) -> Result<String> {
    let code = scheme.block_code("a matched code")?;
    if symbols.symbols.is_empty() {
        return Err(Error::Run("no frame has come to measure the EXIT curve on".into()));
    }
    let shape = Shape::new(code.coded_bits(), code.rate(), None, MAX_DEGREE)?;
    let design = DesignConfig {
        modem: &scheme.modem,
        source: SymbolSource::Recorded(symbols),
        shape,
        check_degrees: shape.check_degrees(None)?,
        iterative: reception.iterative,
        seed,
    };
    let ensemble = design.best_ensemble(|_| !stop.requested());
    stop.outcome()?;
    design
        .best_code(&ensemble?, reception.iterations, &|| !stop.requested())
        .ok_or_else(|| Error::Run("interrupted".into()))
}

impl DesignConfig<'_> {
    /// Information bits for each symbol.
    pub fn efficiency(&self) -> f64 {
        self.modem.bits() as f64 * self.shape.rate()
    }

    fn symbols_at(&self, snr_db: f64) -> Labelled {
        match &self.source {
            SymbolSource::Simulated(channel) => simulated(self.modem, *channel, snr_db, self.seed),
            SymbolSource::Recorded(data) => degraded(data, data.snr_db() - snr_db, self.seed),
        }
    }

    /// The alist file of the code that fails least, among several from the ensemble. `None` once `goes_on`
    /// returns false.
    fn best_code(
        &self,
        ensemble: &Ensemble,
        iterations: usize,
        goes_on: &dyn Fn() -> bool,
    ) -> Option<String> {
        let Shape { columns, lift, max_degree, .. } = self.shape;
        let other =
            |other| Shape::new(columns * lift, self.shape.rate(), Some(other), max_degree).ok();
        let others = LIFTS.filter(|&other| other != lift).filter_map(other);
        let shapes =
            others.filter(|shape| shape.rows >= max_degree && shape.rate() == self.shape.rate());
        let data = self.symbols_at(ensemble.threshold_db + TRIAL_DB);
        let mut tried = Vec::new();
        for shape in shapes.chain([self.shape]) {
            for graph in 0..GRAPHS {
                let alist =
                    construct(ensemble, shape, self.seed.wrapping_add(graph), &|_| goes_on())?;
                tried.push((
                    self.failures(&Code::from_alist("", &alist)?, iterations, &data),
                    alist,
                ));
            }
        }
        tried.into_iter().min().map(|(_, alist)| alist)
    }

    /// Decodes words of symbols drawn from `data`. Their bits are the all-zero codeword, scrambled.
    fn failures(&self, code: &Code, iterations: usize, data: &Labelled) -> usize {
        let (n, m) = (code.coded_bits(), self.modem.bits());
        let mut decoder = Decoder::new(code, Algorithm::Layered, iterations);
        let mut rng = Rng::stream(self.seed, 4);
        let fails = |_: &usize| {
            let Labelled { symbols, noise, bits } = data.draw(n.div_ceil(m), &mut rng);
            let mut redemap = |_, priors: &[f32]| {
                Some(scrambled(
                    &self.modem.redemap(&symbols, &noise, 0, &scrambled(priors, &bits)),
                    &bits,
                ))
            };
            let llrs = scrambled(&self.modem.demap(&symbols, &noise), &bits[..n]);
            let mut decoded = Vec::new();
            decoder.decode_with(&llrs, &mut decoded, self.iterative.then_some(&mut redemap));
            decoded.contains(&1)
        };
        (0..TRIAL_WORDS).filter(fails).count()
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
            let data = self.symbols_at(snr_db);
            Some(demapper_curves(self.modem, &data, self.iterative, self.seed))
        };
        match_degrees(demapper_at, (low, high), self.shape, self.check_degrees.clone()).ok_or_else(|| {
            let rate = self.shape.rate();
            Error::Run(format!("no code of rate {rate:.3} decodes up to {high:.1} dB; lower --code-rate, leave out --check-degree, or record at a higher SNR"))
        })
    }
}
