//! One antenna's rows: their FFT windows, their timing, and the cells of those that are being worked on.

use std::ops::Range;

use fearless_simd::Simd;
use num_complex::Complex32;

use super::super::windows::Part;
use super::muting::Muting;
use super::numerology::LeanNumerology;
use crate::base::buffers::Refill;
use crate::base::math::{cis, rotate};
use crate::base::vectors::{Quad, energy};

/// A window with less than this share of the usual energy has been blanked, as samples that are not numbers are.
const BLANK: f32 = 0.01;

/// One antenna's samples of a part of a burst.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub samples: &'a [Complex32],
    /// Where among them the training symbol's prefix starts, by the opening's timing. It may lie before them.
    pub start: i64,
    pub dc: Complex32,
    /// The carrier offset that the opening has shown, in cycles a sample.
    pub frequency: f64,
    /// See [`Lock::sender_skew`](crate::ofdm::Lock::sender_skew).
    pub sender_skew: Complex32,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Row {
    /// The samples by which its window has followed the clock's drift.
    pub slip: f32,
    /// Its samples never came, or are blank.
    pub is_lost: bool,
    /// The noise that a burst in a part of it has added to each cell.
    pub extra_noise: f32,
    /// The phase and gain that are common to its cells.
    pub gain: Complex32,
    /// Σ y·(H·x)*/N0 and Σ |H·x|²/N0 over its known cells, without the magnitude of that gain.
    pub sum: Complex32,
    pub weight: f32,
}

#[derive(Debug, Default)]
pub(super) struct Rows {
    pub numerology: LeanNumerology,
    /// Every row of the burst so far.
    pub all: Vec<Row>,
    /// The first of those that are held, and their cells. These are freed of the opening's carrier offset.
    pub first: usize,
    heard: Vec<Complex32>,
    /// The samples from a row's start to its window.
    pub opening: i64,
    /// How late a row is, in samples: `delay`, and `drift` for each sample since the training symbol.
    pub delay: f64,
    pub drift: f64,
    /// What brings the cells to a mean power of about 1.
    pub scale: f32,
    /// The receiver's IQ image over its signal.
    pub image: Complex32,
    /// Undoes the carrier offset within a window.
    ramp: Vec<Complex32>,
    window: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// The usual energy of a window.
    energy: f32,
    pub muting: Muting,
}

impl Rows {
    pub fn begin(&mut self, numerology: LeanNumerology, image: Complex32) {
        // A path may come a little before the one that the opening was timed by, and far behind it.
        self.opening = (numerology.prefix() - (numerology.prefix() / 2).min(8)) as i64;
        (self.numerology, self.image) = (numerology, image);
        (self.delay, self.drift, self.scale) = (0.0, 0.0, 1.0);
        self.forget();
    }

    /// Drops every row.
    pub fn forget(&mut self) {
        self.all.clear();
        self.heard.clear();
        (self.first, self.energy) = (0, 0.0);
        self.muting.begin();
    }

    pub fn held(&self) -> Range<usize> {
        self.first..self.all.len()
    }

    /// The cells of a row that is held.
    #[inline(always)]
    pub fn cells(&self, row: usize) -> &[Complex32] {
        let active = self.numerology.active();
        &self.heard[(row - self.first) * active..][..active]
    }

    /// In samples since the training symbol.
    #[inline(always)]
    pub fn time(&self, row: usize) -> f32 {
        (row * self.numerology.symbol()) as f32
    }

    /// The turns for each subcarrier from DC that undo a row's lateness in its window.
    #[inline(always)]
    pub fn slope(&self, row: usize) -> f32 {
        let lateness = (self.delay + self.drift * f64::from(self.time(row))) as f32;
        (lateness - self.all[row].slip) / self.numerology.fft() as f32
    }

    /// Takes this carrier offset out of each window from now on, about the window's middle.
    #[inline(always)]
    pub fn tune(&mut self, frequency: f64) {
        let fft = self.numerology.fft();
        self.window.refill(std::iter::repeat_n(Complex32::ONE, fft));
        self.ramp.resize(fft, Complex32::ZERO);
        let start = frequency * (fft / 2) as f64;
        rotate(&self.window, Complex32::ZERO, (start, -frequency), &mut self.ramp);
    }

    /// Lets go of the rows before `first`.
    pub fn release(&mut self, first: usize) {
        let first = first.clamp(self.first, self.all.len());
        self.heard.drain(..(first - self.first) * self.numerology.active());
        self.first = first;
        self.muting.release(first);
    }

    /// Takes back the rows from `end` on, which must be held.
    pub fn truncate(&mut self, end: usize) {
        self.all.truncate(end);
        self.heard.truncate((end - self.first) * self.numerology.active());
        self.muting.truncate(end);
    }

    /// Reads the rows up to `end`.
    #[inline(always)]
    pub fn read<S: Simd>(&mut self, simd: S, source: Source, end: usize) {
        for number in self.all.len()..end {
            let slip = (self.delay + self.drift * f64::from(self.time(number))).round() as f32;
            let gain = self.all.last().map_or(Complex32::ONE, |last| last.gain);
            self.all.push(Row { slip, gain, ..Row::default() });
            let is_there = self.cut(simd, source, number, Part::Signal(self.image));
            let energy = energy(simd, &self.window);
            let is_lost = !is_there || energy < BLANK * self.energy;
            self.energy +=
                if is_lost { 0.0 } else { 0.25 * (energy.min(4.0 * self.energy) - self.energy) };
            if number == 0 {
                self.energy = energy;
            }
            let kept = if is_lost { 1.0 } else { self.muting.mute(simd, &mut self.window) };
            let mut heard = std::mem::take(&mut self.heard);
            self.transform(source, number, kept.recip(), &mut heard);
            self.heard = heard;
            // Muting a part of a symbol spreads that part's power over all subcarriers.
            let level = self.muting.usual_power() * self.power_gain() / gain.norm_sqr();
            let extra_noise = level * (kept.recip() - 1.0);
            self.all[number] = Row { is_lost, extra_noise, ..self.all[number] };
            if kept < 1.0 {
                let active = self.numerology.active();
                self.muting.keep(number, &self.heard[self.heard.len() - active..], extra_noise);
            }
        }
    }

    /// From the power of a burst's samples to that of its cells.
    pub fn power_gain(&self) -> f32 {
        (self.scale * self.numerology.fft() as f32).powi(2) / self.numerology.active() as f32
    }

    /// Sets `cells` to a row as the conjugates of its samples give it, which is what a receiver's image is made of.
    #[inline(always)]
    pub fn read_image<S: Simd>(
        &mut self,
        simd: S,
        source: Source,
        row: usize,
        cells: &mut Vec<Complex32>,
    ) {
        cells.clear();
        self.cut(simd, source, row, Part::Image);
        self.transform(source, row, 1.0, cells);
    }

    /// The samples from the training symbol's start to a row's window.
    fn window_start(&self, row: usize) -> i64 {
        (row * self.numerology.symbol()) as i64 + self.opening + self.all[row].slip as i64
    }

    /// Fills the window of a row, or leaves it silent and returns false if its samples are not all there.
    #[inline(always)]
    fn cut<S: Simd>(&mut self, simd: S, source: Source, row: usize, part: Part) -> bool {
        let first = usize::try_from(source.start + self.window_start(row)).ok();
        let Some(samples) = first.and_then(|at| source.samples.get(at..at + self.ramp.len()))
        else {
            self.window.fill(Complex32::ZERO);
            return false;
        };
        let dc = Quad::splat(simd, source.dc);
        let inputs = samples.as_chunks().0.iter().zip(self.ramp.as_chunks().0);
        for (y, (x, ramp)) in self.window.as_chunks_mut().0.iter_mut().zip(inputs) {
            (part.of(simd, Quad::load(simd, x) - dc) * Quad::load(simd, ramp)).store(y);
        }
        true
    }

    /// Appends the window's active subcarriers to `cells`, times `factor`.
    #[inline(always)]
    fn transform(&mut self, source: Source, row: usize, factor: f32, cells: &mut Vec<Complex32>) {
        let (tables, half) = (self.numerology.tables(), self.numerology.active() / 2);
        self.scratch.resize(tables.scratch, Complex32::ZERO);
        tables.forward.process_with_scratch(&mut self.window, &mut self.scratch);
        let turns = (source.frequency * self.window_start(row) as f64).fract() as f32;
        let phasor = cis(-turns) * (self.scale * factor);
        let first = cells.len();
        cells.extend_from_slice(&self.window[self.window.len() - half..]);
        cells.extend_from_slice(&self.window[1..=half]);
        cells[first..].iter_mut().for_each(|cell| *cell *= phasor);
    }

    /// Gives back what muting has taken from each row, as far as these `cells` tell: for each its row, its place, and
    /// the mean of what was sent there times the channel.
    pub fn restore_muted(
        &mut self,
        cells: impl Iterator<Item = (usize, usize, Complex32)> + Clone,
    ) {
        let (tables, active) = (self.numerology.tables(), self.numerology.active());
        let (fft, half) = (self.numerology.fft(), active / 2);
        let bin = |place: usize| if place < half { fft - half + place } else { place + 1 - half };
        for muted in self.muting.rows() {
            let (gain, slope) = (self.all[muted.number].gain, self.slope(muted.number));
            let mut power = 0.0;
            self.window.fill(Complex32::ZERO);
            for (_, place, mean) in cells.clone().filter(|cell| cell.0 == muted.number) {
                self.window[bin(place)] = mean * gain * cis(-slope * tables.offsets[place]);
                power += mean.norm_sqr() / active as f32;
            }
            tables.inverse.process_with_scratch(&mut self.window, &mut self.scratch);
            let spread = muted.keep_spread(&mut self.window);
            tables.forward.process_with_scratch(&mut self.window, &mut self.scratch);
            let heard = &mut self.heard[(muted.number - self.first) * active..][..active];
            for (place, (cell, original)) in heard.iter_mut().zip(&muted.cells).enumerate() {
                *cell = original - self.window[bin(place)] / fft as f32;
            }
            self.all[muted.number].extra_noise =
                (muted.extra_noise - spread * power).max(0.1 * muted.extra_noise);
        }
    }
}
