//! OFDM demodulation: takes a synchronised burst's samples through the FFT, channel estimation and
//! equalisation, and gives its data cells, each with its noise variance. A cell is one subcarrier of
//! one OFDM symbol, and a row is the cells of one symbol.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::layout::{Layout, RUN, TRAINING_SYMBOLS};
use super::track::{MAX_DRIFT, Tracker};
use super::{Lock, Numerology};
use crate::base::buffers::Refill;
use crate::base::math::{cis, to_db};
use crate::base::simd::{self, Level, vectorized};

/// Symbols read before the drift is first measured: too few for it to turn the band's edge far.
/// Each later stage doubles the length.
const FIRST_STAGE: usize = 40;

/// Rows between two exact computations of the equaliser's weights. In between, each row's weights
/// are the last row's, rotated.
const FRESH_WEIGHTS: usize = 64;

/// What the receiver measured on one burst.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Quality {
    /// Es/N0 in dB: the mean signal over the mean noise and distortion of the subcarriers.
    pub snr_db: f64,
    /// The signal's mean power in dB below full scale.
    pub level_dbfs: f64,
    /// Carrier offset in cycles a sample.
    pub carrier_offset: f64,
    /// How much faster the sender's sample clock runs, in parts per million.
    pub clock_ppm: f64,
}

/// A burst's data cells, with the channel divided out.
#[derive(Default)]
pub(crate) struct Cells {
    pub symbols: Vec<Complex32>,
    pub noise: Vec<f32>,
    pub quality: Quality,
}

pub(crate) struct Demodulator {
    layout: Layout,
    level: Level,
    forward: Arc<dyn Fft<f32>>,
    tracker: Tracker,
    /// Rows from a long preamble, which come before the training symbols.
    early: usize,
    /// The active subcarriers of each row read so far.
    grid: Vec<Complex32>,
    window: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// Undoes the carrier offset within a window.
    ramp: Vec<Complex32>,
    /// For each active subcarrier: its weight in this row, the rotation to the next row, its noise
    /// variance, and a cell.
    weights: Vec<Complex32>,
    steps: Vec<Complex32>,
    variances: Vec<f32>,
    row: Vec<Complex32>,
}

impl Demodulator {
    pub fn new(numerology: Numerology) -> Self {
        let layout = Layout::new(numerology);
        let forward = FftPlanner::new().plan_fft_forward(numerology.fft);
        Self {
            level: simd::level(),
            tracker: Tracker::new(&layout),
            early: 0,
            grid: Vec::new(),
            window: vec![Complex32::ZERO; numerology.fft],
            scratch: vec![Complex32::ZERO; forward.get_inplace_scratch_len()],
            ramp: Vec::new(),
            weights: Vec::new(),
            steps: Vec::new(),
            variances: vec![0.0; numerology.active() + RUN],
            row: vec![Complex32::ZERO; numerology.active() + RUN],
            layout,
            forward,
        }
    }

    /// Samples after a lock's origin that a burst of `symbols` OFDM symbols can reach.
    pub fn extent(&self, symbols: usize) -> usize {
        let nominal = self.layout.time(TRAINING_SYMBOLS + symbols - 1) + self.layout.numerology.fft;
        nominal + (nominal as f64 * MAX_DRIFT).ceil() as usize
    }

    /// Reads a burst of `symbols`, of which the first whole ones are `known` to hold those cells
    /// (at unit energy), and writes the others' to `cells`. Samples past the end count as silence.
    ///
    /// A `blind` payload needs no channel estimate. Its cells are only brought to unit mean power and
    /// freed of the carrier and clock offsets, each one number for the whole burst.
    pub fn demodulate(
        &mut self,
        samples: &[Complex32],
        lock: Lock,
        known: &[Complex32],
        (symbols, blind): (usize, bool),
        cells: &mut Cells,
    ) {
        vectorized!(self.level, simd => {
            self.grid.clear();
            self.tracker.clear();
            self.early = if lock.long { self.layout.steady_symbols() } else { 0 };
            let training = self.early + TRAINING_SYMBOLS;
            self.ramp.resize(self.layout.numerology.fft, Complex32::ZERO);
            self.ramp
                .iter_mut()
                .zip(0..)
                .for_each(|(x, n): (_, i32)| *x = cis(-lock.frequency as f32 * n as f32));
            self.read_rows(samples, lock, known, training);
            self.tracker.start(simd, &self.layout);
            let mut stage = FIRST_STAGE;
            let mut finished = false;
            while !finished {
                let again = self.tracker.rows() == training + symbols;
                self.read_rows(samples, lock, known, training + symbols.min(stage));
                let settled = self.tracker.refine(simd, &self.layout);
                // The first round starts from the training symbols alone.
                finished = again
                    || (settled && stage >= symbols && (stage > FIRST_STAGE || known.is_empty()));
                stage *= 2;
            }
            self.equalize(known.len() / self.layout.numerology.data, blind, cells);
            cells.quality = self.quality(lock);
        })
    }

    /// The last burst's Es/N0 in dB, against each subcarrier's distance from the carrier.
    pub fn snrs_db(&self) -> impl Iterator<Item = (f64, f64)> {
        let snrs = self.variances.iter().map(|&variance| -to_db(f64::from(variance).max(1e-10)));
        self.layout.offsets.iter().map(|&k| f64::from(k)).zip(snrs)
    }

    /// Transforms rows up to `end`, moving each window with the drift, and shows them to the tracker.
    #[inline(always)]
    fn read_rows(&mut self, samples: &[Complex32], lock: Lock, known: &[Complex32], end: usize) {
        let numerology = self.layout.numerology;
        for row in self.tracker.rows()..end {
            let time = match row.checked_sub(self.early) {
                Some(row) => self.layout.time(row) as isize,
                None => -((numerology.lead() + (self.early - row) * numerology.fft) as isize),
            };
            let slip = (self.tracker.drift * time as f64).round() as isize;
            let at = time + slip;
            let first = lock.origin.checked_add_signed(at);
            match first.and_then(|first| samples.get(first..first + numerology.fft)) {
                Some(samples) => {
                    let start = cis((-lock.frequency * at as f64).fract() as f32);
                    for ((y, x), ramp) in self.window.iter_mut().zip(samples).zip(&self.ramp) {
                        *y = (x - lock.dc) * ramp * start;
                    }
                }
                None => self.window.fill(Complex32::ZERO),
            }
            self.forward.process_with_scratch(&mut self.window, &mut self.scratch);
            self.layout.append_active(&self.window, &mut self.grid);

            let received = &self.grid[row * numerology.active()..];
            let mut sent = self.layout.training_values(row < self.early);
            if let Some(symbol) = row.checked_sub(self.early + TRAINING_SYMBOLS) {
                let Some(cells) =
                    known.get(symbol * numerology.data..(symbol + 1) * numerology.data)
                else {
                    self.tracker.add(time, slip, received, self.layout.pilots(symbol));
                    continue;
                };
                self.layout.scatter(symbol, cells, &mut self.row[..numerology.active()]);
                sent = &self.row[..numerology.active()];
            }
            self.tracker.add(time, slip, received, sent.iter().copied().enumerate());
        }
    }

    /// The MMSE estimate H*y/(|H|² + N0) shrinks a symbol by |H|²/(|H|² + N0), which would mislead
    /// the demapper. With that bias removed it is H*y/|H|², and its noise variance is N0/|H|².
    #[inline(always)]
    fn equalize(
        &mut self,
        first_symbol: usize,
        blind: bool,
        Cells { symbols, noise, .. }: &mut Cells,
    ) {
        let Self { layout, tracker, early, weights, steps, variances, row: cells, .. } = self;
        let numerology = layout.numerology;
        let level = Complex32::from(tracker.power().sqrt());
        let gains = || {
            tracker.response.iter().zip(&tracker.noise).map(|(&h, &n0)| {
                let h = if blind { level } else { h };
                let power = h.norm_sqr().max(1e-6 * n0);
                (h.conj() / power, n0 / power)
            })
        };
        variances.iter_mut().zip(gains()).for_each(|(variance, (_, own))| *variance = own);
        let per_symbol = (tracker.drift * numerology.symbol() as f64) as f32;
        steps.refill(layout.offsets.iter().map(|k| cis(k * per_symbol / numerology.fft as f32)));

        let first = *early + TRAINING_SYMBOLS + first_symbol;
        let count = (tracker.rows() - first) * numerology.data;
        symbols.resize(count + RUN, Complex32::ZERO);
        noise.resize(count + RUN, 0.0);
        for (i, heard) in self.grid.chunks_exact(numerology.active()).skip(first).enumerate() {
            let row = first + i;
            let lateness = tracker.lateness(first + i);
            // A window that has slipped makes the lateness jump.
            if i % FRESH_WEIGHTS == 0 || (lateness - tracker.lateness(row - 1)).abs() > 0.5 {
                weights.resize(numerology.active(), Complex32::ZERO);
                for ((weight, (gain, _)), k) in weights.iter_mut().zip(gains()).zip(&layout.offsets)
                {
                    *weight = gain * cis(k * lateness / numerology.fft as f32);
                }
            }
            let steady = || cis(tracker.frequency * layout.time(row - *early) as f32);
            let phasor = if blind { steady() } else { tracker.phasors[row] }.conj();
            for (((cell, y), weight), step) in
                cells.iter_mut().zip(heard).zip(&mut *weights).zip(&*steps)
            {
                *cell = y * *weight * phasor;
                *weight *= step;
            }
            layout.gather_into(first_symbol + i, cells, &mut symbols[i * numerology.data..]);
            layout.gather_into(first_symbol + i, variances, &mut noise[i * numerology.data..]);
        }
        symbols.truncate(count);
        noise.truncate(count);
    }

    fn quality(&self, lock: Lock) -> Quality {
        let numerology = self.layout.numerology;
        let tracker = &self.tracker;
        let power = f64::from(tracker.power()).max(1e-30);
        Quality {
            snr_db: to_db(
                power * numerology.active() as f64 / f64::from(tracker.noise.iter().sum::<f32>()),
            ),
            level_dbfs: to_db(
                power * numerology.active() as f64 / (numerology.fft * numerology.fft) as f64,
            ),
            carrier_offset: lock.frequency + f64::from(tracker.frequency),
            clock_ppm: -1e6 * tracker.drift,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::Modulator;
    use super::*;
    use crate::base::math::mean_power;
    use crate::base::rng::Rng;

    /// The noise variances are what the demapper believes, so they must be the truth.
    #[test]
    fn every_path_is_unbiased_and_reports_its_true_error_through_an_echo() {
        let numerology = Numerology::default();
        let mut rng = Rng::new(1);
        let sent: Vec<_> = (0..50 * 300).map(|_| rng.gaussian()).collect();
        let burst = Modulator::new(numerology, 0.05).modulate(&sent);
        let echo = |n: usize| burst[n] + burst[n.saturating_sub(3)] * Complex32::new(0.3, 0.5);
        let mut samples: Vec<_> =
            (0..burst.len()).map(|n| echo(n) * cis(0.01 * n as f32)).collect();
        rng.add_noise(&mut samples, 0.005);
        let lock = Lock { origin: numerology.lead() - 2, frequency: 0.0101, ..Lock::default() };
        for (path, level) in simd::available() {
            let mut cells = Cells::default();
            Demodulator { level, ..Demodulator::new(numerology) }.demodulate(
                &samples,
                lock,
                &[],
                (300, false),
                &mut cells,
            );
            let errors = cells
                .symbols
                .iter()
                .zip(&sent)
                .zip(&cells.noise)
                .map(|((y, x), n0)| (y - x) / n0.sqrt());
            let ratio = mean_power(&errors.collect::<Vec<_>>());
            assert!((0.9..1.12).contains(&ratio), "{path}: {ratio}");
            let gain: Complex32 = cells.symbols.iter().zip(&sent).map(|(y, x)| y * x.conj()).sum();
            assert!((gain / (mean_power(&sent) as f32 * 15_000.0) - 1.0).norm() < 0.025, "{path}");
            assert!((cells.quality.carrier_offset - 0.01).abs() < 1e-6, "{path}");
            assert!(
                (cells.quality.snr_db - to_db(10.0 * 1.34 * 64.0 / 54.0)).abs() < 0.5,
                "{path}"
            );
        }
    }
}
