//! Runs batches of blocks on several threads, for one SNR, a sweep, or the search for a target.

use std::collections::{BTreeMap, HashSet};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

use serde::Serialize;

use super::blocks::{BlockChain, Codewords, Labels, Worker};
use super::frames::Frames;
use super::{Point, SimConfig, Tally, Target, target};
use crate::base::error::{Error, Result, within};
use crate::base::math::{from_db, to_db};
use crate::base::rng::Rng;
use crate::base::stop::Stop;
use crate::base::units::check_snrs;
use crate::channel::SymbolChannel;
use crate::fec::{Algorithm, Code};
use crate::model::Modem;
use crate::modem::capacity::ccmc;
use crate::modem::information::shannon_snr_db;
use crate::phy::{MAX_PAYLOAD, Scheme, codewords};

/// The most blocks in a point of a sweep, unless the configuration gives a limit.
const DEFAULT_MAX_BLOCKS: u64 = 100_000;

/// A Monte-Carlo measurement of error rates. The [module's page](super) has an example.
#[derive(Debug)]
pub struct Simulation {
    chain: Box<dyn BlockChain>,
    config: SimConfig,
    stop: Stop,
}

/// What [`Simulation::search`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Search {
    /// Where the error rate meets the target. `None` if the search gave up, as at an error floor.
    pub threshold: Option<Threshold>,
    /// The points that were measured on the way, by rising SNR.
    pub points: Vec<Point>,
}

/// The SNR at which an error rate meets its target.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Threshold {
    /// Es/N0 in dB.
    pub snr_db: f64,
    /// Eb/N0 in dB.
    pub ebn0_db: f64,
}

/// Sees a point's running total from the worker threads, and returns false to end the point early.
pub(crate) type Watch<'a> = Box<dyn Fn(Tally) -> bool + Sync + 'a>;

/// Follows a sweep or a search, and may end it.
pub(crate) trait Observer {
    /// Called before each point. The watch is dropped before [`Self::finished`] is called.
    fn started(&self, _snr_db: f64) -> Watch<'_> {
        Box::new(|_| true)
    }

    /// Returns false to measure no further points.
    fn finished(&self, _point: &Point) -> bool {
        true
    }
}

impl Observer for Stop {
    fn started(&self, _: f64) -> Watch<'_> {
        Box::new(|_| !self.requested())
    }

    fn finished(&self, _: &Point) -> bool {
        !self.requested()
    }
}

/// Adds batches up in the order of their indices, so that the sum is the same on any number of threads.
#[derive(Default)]
struct OrderedSum {
    /// Batches that finished before an earlier one did.
    waiting: BTreeMap<u64, Tally>,
    total: Tally,
}

impl Simulation {
    /// Simulates `modem` with `code`. A block is one codeword of the code or, for a block modem with
    /// the code `none`, one label.
    ///
    /// LLRs come from the modem's own demapper. `mynah sim` first gives a textbook modem
    /// [`Demapping::Exact`](crate::model::Demapping::Exact); do the same to get its figures exactly.
    ///
    /// # Errors
    /// If a setting is out of range, or needs an LDPC code and `code` is of another kind. A shaped
    /// model needs [`of_frames`](Self::of_frames).
    pub fn new(modem: Modem, code: Code, config: SimConfig) -> Result<Self> {
        let modem = modem.unshaped("a block code")?;
        if modem.is_block() && code.is_none() && config.ofdm.is_none() {
            config.check_code(&code)?;
            return Self::of_chain(Labels(modem.uncoded()), config);
        }
        Self::of_codewords(modem, &code, 1, config)
    }

    /// Simulates a scheme of any version. A block is a frame of `payload` bytes, and its CRC counts as
    /// information. Of the scheme's numerology, only that of version 3 plays a part.
    ///
    /// # Errors
    /// If a setting is out of range or does not suit the code. Versions 2 and 3 have only the radio's decoder,
    /// and no iterative demapping.
    pub fn of_frames(scheme: &Scheme, payload: usize, mut config: SimConfig) -> Result<Self> {
        within("payload", payload, 0, MAX_PAYLOAD)?;
        config.streams = config.streams.max(scheme.streams());
        if let Some(numerology) = scheme.lean_numerology() {
            config.ofdm = config.ofdm.map(|channel| channel.for_lean(numerology));
        }
        let only_version_1 = [
            (config.iterative, "--idd"),
            (config.algorithm != Algorithm::Layered, "--decoder reference"),
            (!config.stops_early, "--no-early-stop"),
        ];
        for (_, feature) in only_version_1.into_iter().filter(|(is_given, _)| *is_given) {
            scheme.block_code(feature)?;
        }
        if let Some(efficiency) = scheme.efficiency() {
            return Self::of_chain(Frames::new(scheme, efficiency, payload)?, config);
        }
        let code = scheme.block_code("sim")?;
        Self::of_codewords(scheme.modem.clone(), code, codewords(code, payload), config)
    }

    fn of_codewords(modem: Modem, code: &Code, count: usize, config: SimConfig) -> Result<Self> {
        config.check_code(code)?;
        if config.ofdm.is_some() {
            modem.clone().single("a channel in time and frequency")?;
        } else if config.streams == 2 {
            modem.clone().single("--streams 2")?;
        }
        Self::of_chain(Codewords { code: code.with_label_bits(modem.bits()), modem, count }, config)
    }

    fn of_chain(chain: impl BlockChain + 'static, config: SimConfig) -> Result<Self> {
        config.check()?;
        Ok(Self { chain: Box::new(chain), config, stop: Stop::default() })
    }

    /// Once `stop` is raised, a sweep or a search ends with what it has.
    #[must_use]
    pub fn until(self, stop: &Stop) -> Self {
        Self { stop: stop.clone(), ..self }
    }

    /// Information bits for each symbol, in dB. Add it to an Eb/N0 to get the Es/N0.
    pub fn efficiency_db(&self) -> f64 {
        to_db(self.chain.efficiency() * self.config.streams as f64)
    }

    /// The least Es/N0 in dB at which any scheme carries as much over this channel. `None` for block
    /// fading, where no SNR is enough for every block, and through a relay.
    pub fn shannon_snr_db(&self) -> Option<f64> {
        let bits = self.chain.efficiency();
        let on_awgn = shannon_snr_db(bits);
        match (self.config.channel, self.config.relay) {
            _ if self.config.ofdm.is_some() || self.config.streams == 2 => None,
            (SymbolChannel::Awgn, None) => Some(on_awgn),
            (SymbolChannel::Rayleigh, None) => {
                // Fading costs less than 2.51 dB at any rate, so bisection starts from there.
                let halve = |(low, width): (f64, f64), _| {
                    let middle = low + width / 2.0;
                    (if ccmc(middle, true) < bits { middle } else { low }, width / 2.0)
                };
                Some((0..12).fold((on_awgn, 2.51), halve).0)
            }
            _ => None,
        }
    }

    /// Measures each Es/N0 in dB, in the order given. A value that is repeated is measured once.
    ///
    /// # Errors
    /// If an SNR is not within ±100 dB.
    pub fn sweep(&self, snrs_db: &[f64]) -> Result<Vec<Point>> {
        check_snrs("snr", snrs_db)?;
        Ok(self.observed_sweep(snrs_db, &self.stop))
    }

    /// Finds the SNR at which the error rate meets `target`. It starts at the Es/N0 `start_db`, or
    /// without one 1 dB above Shannon's limit.
    ///
    /// # Errors
    /// If the target or the start is out of range, or `max_blocks` is less than `errors`.
    pub fn search(&self, target: Target, start_db: Option<f64>) -> Result<Search> {
        self.check_target(target)?;
        check_snrs("snr", start_db.as_slice())?;
        Ok(self.observed_search(target, start_db, &self.stop))
    }

    pub(crate) fn check_target(&self, target: Target) -> Result<()> {
        target.check()?;
        let errors = self.config.errors;
        if let Some(most) = self.config.max_blocks.filter(|&most| most < errors) {
            let remedy =
                format!("a target needs {errors} block errors; raise it, or lower --errors");
            return Err(Error::setting("max-blocks", most, remedy));
        }
        Ok(())
    }

    /// [`Self::sweep`], for SNRs that have been checked.
    pub(crate) fn observed_sweep(&self, snrs_db: &[f64], observer: &dyn Observer) -> Vec<Point> {
        let max_blocks = self.config.max_blocks.unwrap_or(DEFAULT_MAX_BLOCKS);
        let mut seen = HashSet::new();
        let mut points = Vec::new();
        for &snr_db in snrs_db.iter().filter(|db| seen.insert(db.to_bits())) {
            let point = self.point(snr_db, self.config.errors, max_blocks, observer);
            let goes_on = observer.finished(&point);
            points.push(point);
            if !goes_on {
                break;
            }
        }
        points
    }

    /// [`Self::search`], for a target and start that have been checked.
    pub(crate) fn observed_search(
        &self,
        target: Target,
        start_db: Option<f64>,
        observer: &dyn Observer,
    ) -> Search {
        let start_db = start_db.unwrap_or(shannon_snr_db(from_db(self.efficiency_db())) + 1.0);
        let max_blocks = self.config.max_blocks.unwrap_or(u64::MAX);
        let mut points = Vec::<Point>::new();
        let found =
            target::search(target, start_db, self.config.errors, |snr_db, errors, blocks| {
                let point = self.point(snr_db, errors, blocks.min(max_blocks), observer);
                // A search may come back to an SNR. It then sends the same blocks again, and more.
                points.retain(|earlier| earlier.snr_db != point.snr_db);
                points.push(point.clone());
                observer.finished(&point).then_some(point)
            });
        points.sort_by(|a, b| a.snr_db.total_cmp(&b.snr_db));
        let threshold =
            found.map(|snr_db| Threshold { snr_db, ebn0_db: snr_db - self.efficiency_db() });
        Search { threshold, points }
    }

    /// Measures one Es/N0, until it has `errors` block errors or `max_blocks` blocks.
    fn point(&self, snr_db: f64, errors: u64, max_blocks: u64, observer: &dyn Observer) -> Point {
        let started = Instant::now();
        let watch = observer.started(snr_db);
        let batch = self.chain.batch();
        let next = AtomicU64::new(0);
        let done = AtomicBool::new(false);
        let sum = Mutex::new(OrderedSum::default());
        let work = |mut worker: Worker| {
            while !done.load(Ordering::Relaxed) {
                let index = next.fetch_add(1, Ordering::Relaxed);
                let blocks = max_blocks.saturating_sub(index * batch).min(batch);
                if blocks == 0 {
                    return;
                }
                let tally = worker(blocks as usize, &mut Rng::stream(self.config.seed, index));
                let OrderedSum { waiting, total } = &mut *sum.lock().expect("no worker panics");
                waiting.insert(index, tally);
                while total.block_errors < errors
                    && let Some(tally) = waiting.remove(&total.blocks.div_ceil(batch))
                {
                    *total += tally;
                }
                if !watch(*total) || total.block_errors >= errors {
                    done.store(true, Ordering::Relaxed);
                }
            }
        };
        std::thread::scope(|scope| {
            for worker in self.chain.workers(snr_db, &self.config) {
                scope.spawn(|| work(worker));
            }
        });

        Point::new(
            [snr_db, snr_db - self.efficiency_db()],
            sum.into_inner().expect("no worker panics").total,
            started.elapsed().as_secs_f64(),
            vec![self.config.seed],
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn simulation(code: &str, config: SimConfig) -> Result<Simulation> {
        Simulation::new(Modem::open("qpsk")?, Code::open(code)?, config)
    }

    #[test]
    fn bad_settings_are_named() {
        let usual = SimConfig::default;
        let run = |config| simulation("none", config)?.search(Target::Bler(0.1), None).map(drop);
        let plain = simulation("none", usual()).unwrap();
        for (result, name) in [
            (run(SimConfig { threads: 0, ..usual() }), "threads = 0"),
            (run(SimConfig { errors: 0, ..usual() }), "errors = 0"),
            (run(SimConfig { iterations: 0, ..usual() }), "iterations = 0"),
            (run(SimConfig { max_blocks: Some(99), ..usual() }), "needs 100 block errors"),
            (run(SimConfig { iterative: true, ..usual() }), "needs an LDPC code"),
            (plain.sweep(&[1.0, f64::NAN]).map(drop), "snr = NaN"),
            (plain.search(Target::Ber(0.0), None).map(drop), "target-ber = 0"),
            (plain.search(Target::Ber(0.1), Some(1e3)).map(drop), "snr = 1000"),
        ] {
            let error = result.unwrap_err().to_string();
            assert!(error.contains(name), "{error}");
        }
    }

    #[test]
    fn a_sweep_ends_each_point_at_either_limit_on_any_number_of_threads() {
        let [one, three] = [1, 3].map(|threads| {
            let config = SimConfig { threads, max_blocks: Some(200), ..SimConfig::default() };
            let points = simulation("wifi-648-12", config).unwrap().sweep(&[5.0, -2.0, 5.0]);
            points.unwrap().iter().map(|point| point.tally).collect::<Vec<_>>()
        });
        assert_eq!(one, three);
        let counts: Vec<_> = one.iter().map(|tally| [tally.blocks, tally.block_errors]).collect();
        assert_eq!(counts, [[200, 0], [128, 128]]);
    }
}
