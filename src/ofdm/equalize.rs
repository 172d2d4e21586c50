//! OFDM demodulation: takes a synchronised burst's samples through the FFT, channel estimation and
//! equalisation, and gives its data cells, each with its noise variance. A cell is one subcarrier of
//! one OFDM symbol, and a row is the cells of one symbol.

use fearless_simd::Simd;
use num_complex::Complex32;

use super::imbalance::Imbalance;
use super::layout::{Layout, RUN, TRAINING_SYMBOLS, gather_into};
use super::loudness::Loudness;
use super::residuals::{Residual, Residuals, unbiased};
use super::track::{MAX_DRIFT, Tracker};
use super::varying::{Detail, Expected, Tracked, VaryingEqualizer};
use super::windows::{Part, Windows};
use super::{Lock, Numerology};
use crate::base::buffers::Refill;
use crate::base::math::{cis, round, to_db};
use crate::base::simd::{self, Level, vectorized};
use crate::base::vectors::{Quad, WIDTH, turn};

/// Symbols read before the drift is first measured: too few for it to turn the band's edge far.
/// Each later stage doubles the length.
const FIRST_STAGE: usize = 40;

/// Rows between two exact computations of the equaliser's weights. In between, each row's weights
/// are the last row's, rotated.
const FRESH_WEIGHTS: usize = 64;

/// The training symbols and one copy of a header take at most this many rows.
const OPENING_ROWS: usize = 5;
/// An Es/N0 of 9 dB.
const STRONG: f32 = 8.0;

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

impl Cells {
    pub(super) fn resize(&mut self, count: usize) {
        self.symbols.resize(count, Complex32::ZERO);
        self.noise.resize(count, 0.0);
    }
}

pub(super) struct Demodulator {
    layout: Layout,
    level: Level,
    windows: Windows,
    loudness: Loudness,
    tracker: Tracker,
    varying: VaryingEqualizer,
    imbalance: Imbalance,
    /// Whether it measures the known cells' errors, which the combining of antennas needs.
    pub keeps_residuals: bool,
    residuals: Residuals,

    /// Rows from a long preamble, which come before the training symbols.
    early: usize,
    /// The first row that holds data cells which are not known.
    first_data: usize,
    /// The active subcarriers of each row. What lies past those read so far is stale, and is kept so that it
    /// need not be zeroed again.
    grid: Vec<Complex32>,
    /// The first rows again, from the conjugates of the samples.
    images: Vec<Complex32>,
    scratch: Vec<Complex32>,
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
        Self {
            level: simd::level(),
            loudness: Loudness::default(),
            tracker: Tracker::new(&layout),
            windows: Windows::new(numerology.fft),
            varying: VaryingEqualizer::new(&layout),
            imbalance: Imbalance::default(),
            keeps_residuals: false,
            residuals: Residuals::default(),

            early: 0,
            first_data: 0,
            grid: Vec::new(),
            images: Vec::new(),
            scratch: Vec::new(),

            weights: Vec::new(),
            steps: Vec::new(),
            variances: vec![0.0; numerology.active() + RUN],
            row: vec![Complex32::ZERO; numerology.active() + RUN],
            layout,
        }
    }

    /// Samples after a lock's origin that a burst of `symbols` OFDM symbols can reach.
    pub fn extent(&self, symbols: usize) -> usize {
        let nominal = self.layout.time(TRAINING_SYMBOLS + symbols - 1) + self.layout.numerology.fft;
        nominal + (nominal as f64 * MAX_DRIFT).ceil() as usize
    }

    /// Reads a burst of `symbols`, of which the first whole ones are `known` to hold those cells
    /// (at unit energy), and writes the others' to `cells`. Samples past the end count as silence.
    /// It takes the channel to be still, but for its phase and timing.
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
            self.windows.start(simd, lock);
            self.early = if lock.long { self.layout.steady_symbols() } else { 0 };
            let training = self.early + TRAINING_SYMBOLS;
            self.first_data = training + known.len() / self.layout.numerology.data;
            self.read_opening(simd, samples, known);
            self.track(simd, samples, known, symbols);
            if self.imbalance.sender != Complex32::ZERO || lock.sender_skew != Complex32::ZERO {
                let slope = lock.sender_skew / self.layout.numerology.fft as f32;
                self.imbalance.undo_sender((&self.layout, slope), &self.tracker, &mut self.grid, &mut self.row);
                self.tracker.observe_again(&self.grid);
                self.tracker.refine(simd, &self.layout);
            }
            self.equalize(simd, blind, cells);
            if self.keeps_residuals {
                self.residuals.measure(&self.tracker);
            }
            cells.quality = self.quality(lock);
        });

        cells.resize(self.data_cells());
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The noise variance of each active subcarrier in the last burst, if its channel is taken to be still.
    pub fn variances(&self) -> &[f32] {
        &self.variances[..self.layout.offsets.len()]
    }

    /// The last burst's channel on each active subcarrier. Its mean power is the burst's level, and the delay
    /// that comes from opening each window half way through the prefix is taken out.
    pub fn channel(&self) -> impl Iterator<Item = Complex32> {
        let Numerology { fft, prefix, .. } = self.layout.numerology;
        let scale = (self.layout.offsets.len() as f32).sqrt() / fft as f32;
        let turns = (prefix / 2) as f32 / fft as f32;
        self.tracker
            .response
            .iter()
            .zip(&self.layout.offsets)
            .map(move |(h, k)| h * cis(k * turns) * scale)
    }

    /// The last burst's rows, and what the tracker has made of them.
    pub fn tracked(&self) -> Tracked<'_> {
        let Self { ref layout, ref tracker, ref grid, first_data, .. } = *self;
        Tracked { layout, tracker, grid, training: self.early + TRAINING_SYMBOLS, first_data }
    }

    /// The errors of the last burst's known cells, if it [keeps them](Self::keeps_residuals).
    pub fn residuals(&self) -> &[Residual] {
        &self.residuals.cells
    }

    /// The OFDM symbol that the last burst's cells begin with, counted from the training symbols' end.
    pub fn first_data_symbol(&self) -> usize {
        self.first_data - self.early - TRAINING_SYMBOLS
    }

    /// The share of the last burst's rows of data that no burst of noise has hit.
    pub fn spared_share(&self) -> f64 {
        let rows = self.first_data..self.tracker.rows();
        rows.clone().filter(|&row| !self.tracker.is_set_aside(row)).count() as f64
            / rows.len() as f64
    }

    /// Equalises the last burst's `cells` again wherever its channel or its noise changes. Returns whether
    /// they do anywhere.
    pub fn follow_changes(&mut self, detail: Detail, cells: &mut Cells) -> bool {
        self.equalize_varying(detail, None, cells)
    }

    /// Estimates the last burst's channel again, with the means and variances that a decoder gives its first
    /// data cells. It writes all the data cells anew.
    pub fn reestimate(&mut self, means: &[Complex32], variances: &[f32], cells: &mut Cells) {
        cells.resize(self.data_cells());
        self.equalize_varying(Detail::NoiseAndChannel, Some((means, variances)), cells);
    }

    fn data_cells(&self) -> usize {
        (self.tracker.rows() - self.first_data) * self.layout.numerology.data
    }

    /// Reads the training symbols, and measures the IQ imbalance on them and the header if that is `known`.
    /// A frame with a long preamble is too weak for an image to matter.
    #[inline(always)]
    fn read_opening<S: Simd>(&mut self, simd: S, samples: &[Complex32], known: &[Complex32]) {
        self.imbalance = Imbalance::default();
        // A second measurement takes out what the first one's channel estimate had absorbed.
        for measurements in 0..=2 {
            self.tracker.clear();
            let is_measured = !known.is_empty() && self.early == 0;
            let rows = if is_measured {
                self.first_data.min(OPENING_ROWS)
            } else {
                self.early + TRAINING_SYMBOLS
            };
            self.read_rows(simd, samples, known, rows);
            self.tracker.start(simd, &self.layout);
            if !is_measured || measurements == 2 {
                return;
            }
            self.images.resize(rows * self.layout.offsets.len(), Complex32::ZERO);
            let starts = (0..self.tracker.rows()).map(|row| self.layout.time(row) as isize);
            self.windows.read(simd, &self.layout, samples, starts, Part::Image, &mut self.images);
            let found = Imbalance::measure(
                simd,
                &self.tracker,
                &self.grid,
                &self.images,
                &mut self.scratch,
            );
            self.imbalance =
                Imbalance { receiver: self.imbalance.receiver + found.receiver, ..found };
            if found.receiver == Complex32::ZERO {
                return;
            }
        }
    }

    /// Reads the rest of a burst of `symbols` in stages, and fits the channel to it.
    #[inline(always)]
    fn track<S: Simd>(
        &mut self,
        simd: S,
        samples: &[Complex32],
        known: &[Complex32],
        symbols: usize,
    ) {
        let training = self.early + TRAINING_SYMBOLS;
        let mut stage = FIRST_STAGE;
        // A strong burst's first estimate of the response is good enough for a header, or for a first stage.
        if self.tracker.snr() > STRONG && (known.is_empty() || symbols > FIRST_STAGE) {
            self.read_rows(simd, samples, known, training + symbols.min(stage));
            self.tracker.fit_phase(simd, &self.layout);
            if training + symbols <= OPENING_ROWS {
                return;
            }
            self.tracker.fit_drift(simd, &self.layout);
            stage *= 2;
        }
        let mut finished = false;
        while !finished {
            let again = self.tracker.rows() == training + symbols;
            self.read_rows(simd, samples, known, training + symbols.min(stage));
            let settled = self.tracker.refine(simd, &self.layout);
            // The first round starts from the opening alone.
            finished =
                again || (settled && stage >= symbols && (stage > FIRST_STAGE || known.is_empty()));
            stage *= 2;
        }
    }

    fn equalize_varying(
        &mut self,
        detail: Detail,
        expected: Option<Expected>,
        cells: &mut Cells,
    ) -> bool {
        let Self { ref layout, ref tracker, ref grid, first_data, .. } = *self;
        let burst =
            Tracked { layout, tracker, grid, training: self.early + TRAINING_SYMBOLS, first_data };
        let residuals = self.keeps_residuals.then_some(&mut self.residuals);
        let output = (&mut cells.symbols[..], &mut cells.noise[..], residuals);
        let Some(snr) = self.varying.equalize(self.level, burst, detail, expected, output) else {
            return false;
        };
        cells.quality.snr_db = to_db(snr.into());
        true
    }

    /// Transforms rows up to `end`, moving each window with the drift, and shows them to the tracker.
    #[inline(always)]
    fn read_rows<S: Simd>(
        &mut self,
        simd: S,
        samples: &[Complex32],
        known: &[Complex32],
        end: usize,
    ) {
        let Self { layout, tracker, windows, grid, loudness, early, row: sent, .. } = self;
        let numerology = layout.numerology;
        let (rows, drift) = (tracker.rows()..end, tracker.drift);
        let place = |row: usize| {
            let time = match row.checked_sub(*early) {
                Some(row) => layout.time(row) as isize,
                None => -((numerology.lead() + (*early - row) * numerology.fft) as isize),
            };
            (time, round((drift * time as f64) as f32) as isize)
        };
        let starts = rows.clone().map(place).map(|(time, slip)| time + slip);
        let active = numerology.active();
        // The equaliser's last vector reaches past the last row.
        grid.resize(grid.len().max(end * active + WIDTH), Complex32::ZERO);
        let new = &mut grid[rows.start * active..];
        windows.read(simd, layout, samples, starts, Part::Signal(self.imbalance.receiver), new);
        let grid = &grid[..end * active];
        if rows.start == 0 {
            *loudness = Loudness::new(simd, grid.chunks(numerology.active()));
        }

        for (row, received) in grid.chunks(numerology.active()).enumerate().skip(rows.start) {
            let (time, slip) = place(row);
            let symbol = row.checked_sub(*early + TRAINING_SYMBOLS);
            let cells =
                |symbol| known.get(symbol * numerology.data..(symbol + 1) * numerology.data);
            let whole = match symbol.map(|symbol| (symbol, cells(symbol))) {
                None => layout.training_values(row < *early),
                Some((symbol, Some(cells))) => {
                    layout.scatter(symbol, cells, &mut sent[..numerology.active()]);
                    &sent[..numerology.active()]
                }
                Some((symbol, None)) => {
                    match loudness.is_hit(simd, received) {
                        true => tracker.add_aside(time, slip, layout.pilots(symbol)),
                        false => tracker.add(time, slip, received, layout.pilots(symbol)),
                    }
                    continue;
                }
            };
            match loudness.is_hit(simd, received) {
                true => tracker.add_aside(time, slip, whole.iter().copied().enumerate()),
                false => tracker.add_whole(time, slip, received, whole),
            }
        }
    }

    #[inline(always)]
    fn equalize<S: Simd>(
        &mut self,
        simd: S,
        blind: bool,
        Cells { symbols, noise, .. }: &mut Cells,
    ) {
        let Self { layout, tracker, early, weights, steps, variances, row: cells, .. } = self;
        let numerology = layout.numerology;
        let level = Complex32::from(tracker.power().sqrt());
        let gains = || {
            let channel = tracker.response.iter().zip(&tracker.noise);
            channel.map(|(&h, &n0)| unbiased(if blind { level } else { h }, n0))
        };
        variances.iter_mut().zip(gains()).for_each(|(variance, (_, own))| *variance = own);
        let per_symbol = (tracker.drift * numerology.symbol() as f64) as f32;
        // The last vector of a row reaches into the next, which does no harm.
        let padded = numerology.active().next_multiple_of(WIDTH);
        weights.resize(padded, Complex32::ZERO);
        steps.refill(std::iter::repeat_n(Complex32::ONE, padded));
        let (active, fft) = (numerology.active(), numerology.fft as f32);
        turn(simd, &mut steps[..active], per_symbol / fft, &layout.offsets);

        let first = self.first_data;
        let first_symbol = first - *early - TRAINING_SYMBOLS;
        let count = (tracker.rows() - first) * numerology.data;
        symbols.resize(count + RUN, Complex32::ZERO);
        noise.resize(count + RUN, 0.0);
        for (i, row) in (first..tracker.rows()).enumerate() {
            let lateness = tracker.lateness(row);
            // A window that has slipped makes the lateness jump.
            if i % FRESH_WEIGHTS == 0 || (lateness - tracker.lateness(row - 1)).abs() > 0.5 {
                weights.iter_mut().zip(gains()).for_each(|(weight, (gain, _))| *weight = gain);
                turn(simd, &mut weights[..active], lateness / fft, &layout.offsets);
            }
            let steady = || cis(tracker.frequency * layout.time(row - *early) as f32);
            let phasor = if blind { steady() } else { tracker.phasors[row] }.conj();
            let phasor = Quad::splat(simd, phasor);
            let heard = self.grid[row * numerology.active()..][..padded].as_chunks().0;
            let turning = weights.as_chunks_mut().0.iter_mut().zip(steps.as_chunks().0);
            for ((cell, y), (stored, step)) in
                cells.as_chunks_mut().0.iter_mut().zip(heard).zip(turning)
            {
                let weight = Quad::load(simd, stored);
                (Quad::load(simd, y) * phasor * weight).store(cell);
                (Quad::load(simd, step) * weight).store(stored);
            }
            let pilots = layout.pilot_places(first_symbol + i);
            gather_into(pilots, cells, &mut symbols[i * numerology.data..]);
            gather_into(pilots, variances, &mut noise[i * numerology.data..]);
        }
    }

    fn quality(&self, lock: Lock) -> Quality {
        let numerology = self.layout.numerology;
        let tracker = &self.tracker;
        let power = f64::from(tracker.power()).max(1e-30);
        Quality {
            snr_db: to_db(tracker.snr().into()),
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

    #[test]
    fn every_path_reports_its_true_error_under_movement_and_a_burst() {
        let numerology = Numerology::default();
        let mut rng = Rng::new(1);
        let sent: Vec<_> = (0..50 * 150).map(|_| rng.gaussian()).collect();
        let burst = Modulator::new(numerology, 0.05).modulate(&sent);
        let echo = |n: usize| burst[n] + burst[n.saturating_sub(3)] * cis(6e-5 * n as f32) * 0.4;
        let mut samples: Vec<_> = (0..burst.len()).map(echo).collect();
        rng.add_noise(&mut samples, 0.001);
        rng.add_noise(&mut samples[3000..3400], 0.2);
        let lock = Lock { origin: numerology.lead() - 2, ..Lock::default() };
        let equalized = |level| {
            let mut cells = Cells::default();
            let mut demodulator = Demodulator { level, ..Demodulator::new(numerology) };
            demodulator.demodulate(&samples, lock, &[], (150, false), &mut cells);
            assert!(demodulator.follow_changes(Detail::NoiseAndChannel, &mut cells));
            cells
        };
        let scalar = equalized(Level::fallback());
        let errors = scalar
            .symbols
            .iter()
            .zip(&sent)
            .zip(&scalar.noise)
            .map(|((y, x), n0)| (y - x) / n0.sqrt());
        let ratio = mean_power(&Vec::from_iter(errors));
        assert!((0.8..1.25).contains(&ratio), "{ratio}");
        // Outside the burst the noise is 0.017, and the echo costs nothing.
        assert!(scalar.noise.iter().filter(|&&n0| n0 < 0.06).count() > 6800);
        for (path, level) in simd::available() {
            let differences =
                equalized(level).symbols.into_iter().zip(&scalar.symbols).map(|(a, b)| a - b);
            assert!(mean_power(&Vec::from_iter(differences)) < 1e-6, "{path}");
        }
    }
}
