//! Error rates at the symbol level, with the radio's own mapper, demapper and decoders.
//!
//! There is no OFDM and no synchronisation here: the receiver has perfect knowledge of the fading
//! and the noise variance. That makes it the bound which the whole receiver is held against.

pub(crate) mod exit;
pub(crate) mod speed;
mod tally;
pub(crate) mod target;
pub(crate) mod two_way;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

use num_complex::Complex32;
pub(crate) use tally::{Point, Tally, merge};

use crate::base::information::llr_information;
use crate::base::math::{from_db, to_db};
use crate::base::rng::Rng;
use crate::channel::Route;
use crate::fec::{Algorithm, Code, Decoder};
use crate::model::Modem;

/// Blocks drawn from one random stream. Results add up in the order of these batches, which makes
/// them the same for any number of threads.
const BATCH: u64 = 32;
/// The same where a block is a single label.
const LABEL_BATCH: u64 = 1024;

#[derive(Clone, Debug)]
pub(crate) struct Simulation {
    pub modem: Modem,
    pub code: Code,
    pub route: Route,
    pub algorithm: Algorithm,
    pub iterations: usize,
    /// With iterative demapping.
    pub iterative: bool,
    pub stops_early: bool,
    pub threads: usize,
    pub seed: u64,
}

/// Batches that have finished, and the sum of those with no gap before them.
#[derive(Default)]
struct Ledger {
    waiting: BTreeMap<u64, Tally>,
    total: Tally,
}

impl Simulation {
    /// Es/N0 less Eb/N0, in dB.
    pub fn efficiency_db(&self) -> f64 {
        to_db(self.modem.efficiency() * self.code.rate())
    }

    /// With no code after it, a block modem's own codewords are the blocks.
    fn counts_labels(&self) -> bool {
        self.modem.is_block() && self.code.is_none()
    }

    /// Measures one Es/N0, up to so many block errors or blocks.
    /// `watch` sees the running total, and returns false to end the point early.
    pub fn point(
        &self,
        snr_db: f64,
        errors: u64,
        max_blocks: u64,
        watch: &(dyn Fn(Tally) -> bool + Sync),
    ) -> Point {
        let started = Instant::now();
        let (modem, batch) = match self.counts_labels() {
            true => (self.modem.uncoded(), LABEL_BATCH),
            false => (self.modem.at_snr(snr_db), BATCH),
        };
        let next = AtomicU64::new(0);
        let done = AtomicBool::new(false);
        let ledger = Mutex::new(Ledger::default());
        let work = || {
            let mut decoder = Decoder::new(&self.code, self.algorithm, self.iterations);
            if !self.stops_early {
                decoder.never_stop_early();
            }
            while !done.load(Ordering::Relaxed) {
                let index = next.fetch_add(1, Ordering::Relaxed);
                let blocks = max_blocks.saturating_sub(index * batch).min(batch);
                if blocks == 0 {
                    return;
                }
                let tally = self.batch(&modem, &mut decoder, snr_db, index, blocks as usize);
                let Ledger { waiting, total } = &mut *ledger.lock().expect("no worker panics");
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
        std::thread::scope(|scope| (0..self.threads).for_each(|_| drop(scope.spawn(work))));

        let tally = ledger.into_inner().expect("no worker panics").total;
        Point::new(
            [snr_db, snr_db - self.efficiency_db()],
            tally,
            started.elapsed().as_secs_f64(),
            vec![self.seed],
        )
    }

    fn batch(
        &self,
        modem: &Modem,
        decoder: &mut Decoder,
        snr_db: f64,
        index: u64,
        blocks: usize,
    ) -> Tally {
        let n0 = from_db(-snr_db) as f32;
        let mut rng = Rng::stream(self.seed, index);
        if self.counts_labels() {
            let (sent, llrs) = labels_through(modem, self.route, n0, blocks, &mut rng);
            let decided: Vec<_> = llrs.iter().map(|&llr| u8::from(llr < 0.0)).collect();
            return Tally::of(&sent, &decided, modem.bits());
        }
        let n = self.code.coded_bits();
        let k = self.code.information_bits();
        let sent = rng.bits(blocks * k);
        let mut llrs = Vec::with_capacity(blocks * n);
        let mut received = Vec::new();
        for codeword in self.code.encode(&sent).chunks(n) {
            let filler = rng.bits(n.next_multiple_of(modem.bits()) - n);
            let mut symbols = modem.constellation().map(&[codeword, &filler].concat());
            let noise = pass(modem, self.route, &mut symbols, n0, &mut rng);
            llrs.extend_from_slice(&modem.demap(&symbols, &noise)[..n]);
            received.push((symbols, noise));
        }
        let mut decoded = Vec::with_capacity(sent.len());
        let mut redemap = |word: usize, priors: &[f32]| {
            Some(modem.redemap(&received[word].0, &received[word].1, 0, priors))
        };
        decoder.decode_with(&llrs, &mut decoded, self.iterative.then_some(&mut redemap));
        Tally::of(&sent, &decoded, k)
    }
}

/// Sends one block. A blind modem gets it as it comes, and learns no noise variance.
fn pass(
    modem: &Modem,
    route: Route,
    symbols: &mut [Complex32],
    n0: f32,
    rng: &mut Rng,
) -> Vec<f32> {
    if !modem.constellation().is_blind() {
        return route.pass(symbols, n0, rng);
    }
    route.pass_blind(symbols, n0, rng);
    vec![1.0; symbols.len()]
}

/// The bits and LLRs of so many labels, each sent as a block of its own.
fn labels_through(
    modem: &Modem,
    route: Route,
    n0: f32,
    labels: usize,
    rng: &mut Rng,
) -> (Vec<u8>, Vec<f32>) {
    let sent = rng.bits(labels * modem.bits());
    let mut symbols = modem.constellation().map(&sent);
    let words = symbols.chunks_mut(modem.length());
    let noise: Vec<_> = words.flat_map(|word| pass(modem, route, word, n0, rng)).collect();
    (sent, modem.demap(&symbols, &noise))
}

/// The bits in a label less their cross-entropy: equation (11) of Gupta and Sellathurai (2021).
pub(crate) fn estimated_information(modem: &Modem, route: Route, snr_db: f64, seed: u64) -> f64 {
    let n0 = from_db(-snr_db) as f32;
    let (sent, llrs) = labels_through(modem, route, n0, 50_000, &mut Rng::stream(seed, 0));
    modem.bits() as f64 * llr_information(&llrs, &sent)
}
