//! Samples to equalised data cells, each with its noise variance.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::layout::{Layout, TRAINING_SYMBOLS};
use super::track::{MAX_DRIFT, Tracker};
use super::{Lock, Numerology};
use crate::base::math::{cis, to_db};
use crate::base::simd::{self, Level, vectorized};

/// Symbols read before the drift is first measured: too few for it to turn the band's edge far.
/// Each later stage doubles the length.
const FIRST_STAGE: usize = 40;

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
    /// The active subcarriers of each row read so far.
    grid: Vec<Complex32>,
    window: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Demodulator {
    pub fn new(size: Numerology) -> Self {
        let layout = Layout::new(size);
        let forward = FftPlanner::new().plan_fft_forward(size.fft);
        Self {
            level: simd::level(),
            tracker: Tracker::new(&layout),
            grid: Vec::new(),
            window: vec![Complex32::ZERO; size.fft],
            scratch: vec![Complex32::ZERO; forward.get_inplace_scratch_len()],
            layout,
            forward,
        }
    }

    /// Samples after a lock's origin that a burst of so many symbols can reach.
    pub fn extent(&self, symbols: usize) -> usize {
        let nominal = self.layout.time(TRAINING_SYMBOLS + symbols - 1) + self.layout.size.fft;
        nominal + (nominal as f64 * MAX_DRIFT).ceil() as usize
    }

    /// Reads a burst of `symbols`, of which the first whole ones are `known` to hold those cells
    /// (at unit energy). Returns the cells of the others. Samples past the end count as silence.
    pub fn demodulate(
        &mut self,
        samples: &[Complex32],
        lock: Lock,
        known: &[Complex32],
        symbols: usize,
    ) -> Cells {
        self.read(samples, lock, known, symbols, false)
    }

    /// The same for a payload that needs no channel estimate. Its cells are only brought to unit
    /// mean power and freed of the carrier and clock offsets, each one number for the whole burst.
    pub fn demodulate_blind(
        &mut self,
        samples: &[Complex32],
        lock: Lock,
        known: &[Complex32],
        symbols: usize,
    ) -> Cells {
        self.read(samples, lock, known, symbols, true)
    }

    fn read(
        &mut self,
        samples: &[Complex32],
        lock: Lock,
        known: &[Complex32],
        symbols: usize,
        blind: bool,
    ) -> Cells {
        vectorized!(self.level, {
            self.grid.clear();
            self.tracker.clear();
            self.read_rows(samples, lock, known, TRAINING_SYMBOLS);
            self.tracker.start(&self.layout);
            let mut stage = FIRST_STAGE;
            while self.tracker.rows() < TRAINING_SYMBOLS + symbols {
                self.read_rows(samples, lock, known, TRAINING_SYMBOLS + symbols.min(stage));
                self.tracker.refine(&self.layout);
                stage *= 2;
            }
            self.tracker.refine(&self.layout);
            self.equalize(known.len() / self.layout.size.data, lock, blind)
        })
    }

    /// Transforms rows up to `end`, moving each window with the drift, and shows them to the tracker.
    #[inline(always)]
    fn read_rows(&mut self, samples: &[Complex32], lock: Lock, known: &[Complex32], end: usize) {
        let size = self.layout.size;
        let mut sent = self.layout.training.clone();
        let mut ramp = vec![Complex32::ZERO; size.fft];
        ramp.iter_mut()
            .zip(0..)
            .for_each(|(x, n): (_, i32)| *x = cis(-lock.frequency as f32 * n as f32));
        for row in self.tracker.rows()..end {
            let time = self.layout.time(row);
            let slip = (self.tracker.drift * time as f64).round() as isize;
            let at = time.saturating_add_signed(slip);
            match samples.get(lock.origin + at..lock.origin + at + size.fft) {
                Some(samples) => {
                    let start = cis((-lock.frequency * at as f64).fract() as f32);
                    for ((y, x), ramp) in self.window.iter_mut().zip(samples).zip(&ramp) {
                        *y = (x - lock.dc) * ramp * start;
                    }
                }
                None => self.window.fill(Complex32::ZERO),
            }
            self.forward.process_with_scratch(&mut self.window, &mut self.scratch);
            self.layout.append_active(&self.window, &mut self.grid);

            let received = &self.grid[row * size.active()..];
            if let Some(symbol) = row.checked_sub(TRAINING_SYMBOLS) {
                let Some(cells) = known.get(symbol * size.data..(symbol + 1) * size.data) else {
                    self.tracker.add(time, slip, received, self.layout.pilots(symbol));
                    continue;
                };
                self.layout.scatter(symbol, cells, &mut sent);
            }
            self.tracker.add(time, slip, received, sent.iter().copied().enumerate());
        }
    }

    /// The MMSE estimate H*y/(|H|² + N0) shrinks a symbol by |H|²/(|H|² + N0), which would mislead
    /// the demapper. With that bias removed it is H*y/|H|², and its noise variance is N0/|H|².
    #[inline(always)]
    fn equalize(&mut self, first_symbol: usize, lock: Lock, blind: bool) -> Cells {
        let (size, tracker) = (self.layout.size, &self.tracker);
        let level = Complex32::from(tracker.power().sqrt());
        let gains = tracker.response.iter().zip(&tracker.noise).map(|(&h, &n0)| {
            let h = if blind { level } else { h };
            let power = h.norm_sqr().max(1e-6 * n0);
            (h.conj() / power, n0 / power)
        });
        let (weights, variances): (Vec<_>, Vec<_>) = gains.unzip();

        let count = (tracker.rows() - TRAINING_SYMBOLS - first_symbol) * size.data;
        let (mut symbols, mut noise) = (Vec::with_capacity(count), Vec::with_capacity(count));
        for (row, cells) in self
            .grid
            .chunks_exact_mut(size.active())
            .enumerate()
            .skip(TRAINING_SYMBOLS + first_symbol)
        {
            let slope = tracker.lateness(row) / size.fft as f32;
            let steady = || cis(tracker.frequency * self.layout.time(row) as f32);
            let phasor = if blind { steady() } else { tracker.phasors[row] }.conj();
            for ((cell, weight), k) in cells.iter_mut().zip(&weights).zip(&self.layout.offsets) {
                *cell *= weight * phasor * cis(k * slope);
            }
            self.layout.gather(row - TRAINING_SYMBOLS, cells, &mut symbols);
            self.layout.gather(row - TRAINING_SYMBOLS, &variances, &mut noise);
        }

        let power = f64::from(tracker.power()).max(1e-30);
        let quality = Quality {
            snr_db: to_db(
                power * size.active() as f64 / f64::from(tracker.noise.iter().sum::<f32>()),
            ),
            level_dbfs: to_db(power * size.active() as f64 / (size.fft * size.fft) as f64),
            carrier_offset: lock.frequency + f64::from(tracker.frequency),
            clock_ppm: -1e6 * tracker.drift,
        };
        Cells { symbols, noise, quality }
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
        let size = Numerology::default();
        let mut rng = Rng::new(1);
        let sent: Vec<_> = (0..50 * 300).map(|_| rng.gaussian()).collect();
        let burst = Modulator::new(size, 0.05).modulate(&sent);
        let echo = |n: usize| burst[n] + burst[n.saturating_sub(3)] * Complex32::new(0.3, 0.5);
        let mut samples: Vec<_> =
            (0..burst.len()).map(|n| echo(n) * cis(0.01 * n as f32)).collect();
        rng.add_noise(&mut samples, 0.005);
        let lock = Lock { origin: size.lead() - 2, frequency: 0.0101, dc: Complex32::ZERO };
        for (path, level) in simd::available() {
            let cells = Demodulator { level, ..Demodulator::new(size) }.demodulate(
                &samples,
                lock,
                &[],
                300,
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
