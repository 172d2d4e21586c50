//! Error rates at the symbol level, with the radio's own mapper, demapper and decoders.
//!
//! There is no OFDM and no synchronisation here: the receiver has perfect knowledge of the fading
//! and the noise variance. That makes it the bound which the whole receiver is held against.

pub(crate) mod exit;
pub(crate) mod speed;
mod tally;
pub(crate) mod target;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

pub(crate) use tally::{Point, Tally, merge};

use crate::base::math::{from_db, to_db};
use crate::base::rng::Rng;
use crate::channel::SymbolChannel;
use crate::fec::{Algorithm, Code, Decoder};
use crate::model::Modem;

/// Blocks drawn from one random stream. Results add up in the order of these batches, which makes
/// them the same for any number of threads.
const BATCH: u64 = 32;

#[derive(Clone, Debug)]
pub(crate) struct Simulation {
    pub modem: Modem,
    pub code: Code,
    pub channel: SymbolChannel,
    pub algorithm: Algorithm,
    pub iterations: usize,
    /// With iterative demapping.
    pub iterative: bool,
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
        to_db(self.modem.bits() as f64 * self.code.rate())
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
        let modem = self.modem.at_snr(snr_db);
        let (next, done) = (AtomicU64::new(0), AtomicBool::new(false));
        let ledger = Mutex::new(Ledger::default());
        let work = || {
            let mut decoder = Decoder::new(&self.code, self.algorithm, self.iterations);
            while !done.load(Ordering::Relaxed) {
                let index = next.fetch_add(1, Ordering::Relaxed);
                let blocks = max_blocks.saturating_sub(index * BATCH).min(BATCH);
                if blocks == 0 {
                    return;
                }
                let tally = self.batch(&modem, &mut decoder, snr_db, index, blocks as usize);
                let Ledger { waiting, total } = &mut *ledger.lock().expect("no worker panics");
                waiting.insert(index, tally);
                while total.block_errors < errors
                    && let Some(tally) = waiting.remove(&total.blocks.div_ceil(BATCH))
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
        let (n, k) = (self.code.coded_bits(), self.code.information_bits());
        let mut rng = Rng::stream(self.seed, index);
        let sent = rng.bits(blocks * k);
        let (mut llrs, mut received) = (Vec::with_capacity(blocks * n), Vec::new());
        for codeword in self.code.encode(&sent).chunks(n) {
            let filler = rng.bits(n.next_multiple_of(modem.bits()) - n);
            let mut symbols = modem.constellation().map(&[codeword, &filler].concat());
            let noise = self.channel.pass(&mut symbols, from_db(-snr_db) as f32, &mut rng);
            llrs.extend_from_slice(&modem.demap(&symbols, &noise)[..n]);
            received.push((symbols, noise));
        }
        let mut decoded = Vec::with_capacity(sent.len());
        let mut redemap = |word: usize, priors: &[f32]| {
            Some(modem.redemap(&received[word].0, &received[word].1, 0, priors))
        };
        decoder.decode_with(&llrs, &mut decoded, self.iterative.then_some(&mut redemap));
        let mut tally = Tally::default();
        for (sent, decoded) in sent.chunks(k).zip(decoded.chunks(k)) {
            let errors =
                u64::from(sent.iter().zip(decoded).map(|(a, b)| u32::from(a ^ b)).sum::<u32>());
            tally += Tally {
                blocks: 1,
                block_errors: (errors > 0).into(),
                bits: k as u64,
                bit_errors: errors,
                bit_errors_squared: errors * errors,
            };
        }
        tally
    }
}
