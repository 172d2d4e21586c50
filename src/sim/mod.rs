//! Error rates at the symbol level, with the radio's own mapper, demapper and decoders.
//!
//! There is no OFDM and no synchronisation here: the receiver has perfect knowledge of the fading
//! and the noise variance. That makes it the bound which the whole receiver is held against.

pub(crate) mod speed;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

use serde::Serialize;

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
    /// A point ends at this many block errors, or at `max_blocks`.
    pub errors: u64,
    pub max_blocks: u64,
    pub threads: usize,
    pub seed: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Tally {
    pub blocks: u64,
    pub block_errors: u64,
    pub bit_errors: u64,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Point {
    pub snr_db: f64,
    pub ebn0_db: f64,
    pub ber: f64,
    pub bler: f64,
    #[serde(flatten)]
    pub tally: Tally,
    pub seconds: f64,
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

    /// Measures one Es/N0. `watch` sees the running total, and returns false to end the point early.
    pub fn point(&self, snr_db: f64, watch: &(dyn Fn(Tally) -> bool + Sync)) -> Point {
        let started = Instant::now();
        let modem = self.modem.at_snr(snr_db);
        let (next, done) = (AtomicU64::new(0), AtomicBool::new(false));
        let ledger = Mutex::new(Ledger::default());
        let work = || {
            let mut decoder = Decoder::new(&self.code, self.algorithm, self.iterations);
            while !done.load(Ordering::Relaxed) {
                let index = next.fetch_add(1, Ordering::Relaxed);
                let blocks = self.max_blocks.saturating_sub(index * BATCH).min(BATCH);
                if blocks == 0 {
                    return;
                }
                let tally = self.batch(&modem, &mut decoder, snr_db, index, blocks as usize);
                let Ledger { waiting, total } = &mut *ledger.lock().expect("no worker panics");
                waiting.insert(index, tally);
                while total.block_errors < self.errors
                    && let Some(tally) = waiting.remove(&total.blocks.div_ceil(BATCH))
                {
                    total.blocks += tally.blocks;
                    total.block_errors += tally.block_errors;
                    total.bit_errors += tally.bit_errors;
                }
                if !watch(*total) || total.block_errors >= self.errors {
                    done.store(true, Ordering::Relaxed);
                }
            }
        };
        std::thread::scope(|scope| (0..self.threads).for_each(|_| drop(scope.spawn(work))));

        let tally = ledger.into_inner().expect("no worker panics").total;
        let blocks = tally.blocks.max(1) as f64;
        let tidy = |db: f64| (db * 1e9).round() / 1e9;
        Point {
            snr_db: tidy(snr_db),
            ebn0_db: tidy(snr_db - self.efficiency_db()),
            ber: tally.bit_errors as f64 / blocks / self.code.information_bits() as f64,
            bler: tally.block_errors as f64 / blocks,
            tally,
            seconds: started.elapsed().as_secs_f64(),
        }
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
        let mut llrs = Vec::with_capacity(blocks * n);
        for codeword in self.code.encode(&sent).chunks(n) {
            let filler = rng.bits(n.next_multiple_of(modem.bits()) - n);
            let mut symbols = modem.constellation().map(&[codeword, &filler].concat());
            let noise = self.channel.pass(&mut symbols, from_db(-snr_db) as f32, &mut rng);
            llrs.extend_from_slice(&modem.demap(&symbols, &noise)[..n]);
        }
        let mut decoded = Vec::with_capacity(sent.len());
        decoder.decode(&llrs, &mut decoded);
        let mut tally = Tally { blocks: blocks as u64, ..Tally::default() };
        for (sent, decoded) in sent.chunks(k).zip(decoded.chunks(k)) {
            let errors: u32 = sent.iter().zip(decoded).map(|(a, b)| u32::from(a ^ b)).sum();
            tally.bit_errors += u64::from(errors);
            tally.block_errors += u64::from(errors > 0);
        }
        tally
    }
}
