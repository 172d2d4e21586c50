//! Follows what is common to a row's cells: the carrier's phase, and steps in the gain.

use fearless_simd::Simd;
use num_complex::Complex32;

use super::super::phase;
use super::super::varying::{Polynomials, steps};
use super::known::Known;
use super::rows::{Row, Rows};
use crate::base::buffers::Refill;

/// The earlier rows that steady the phase of those that are held, and that a step is told from.
const PHASE_MEMORY: usize = 48;
const STEP_MEMORY: usize = 12;
/// A step changes the amplitude by at least this ratio. Less is left to the channel's own fit.
const LEAST_STEP: f32 = 1.08;
/// A parabola explains at most four fifths of a step, and nearly all of a fade.
const SMOOTH_SHARE: f32 = 0.8;
/// The standard deviations by which a row's errors may exceed their mean before the row counts less.
const DEVIATIONS: f32 = 2.0;

#[derive(Debug, Default)]
pub(super) struct Gains {
    /// The carrier offset that the opening has left, in cycles a sample.
    pub frequency: f32,
    /// The variances of the phase's step from row to row, and of one row's own measure of it, in rad².
    pub walk: f32,
    scatter: f32,
    phasors: Vec<Complex32>,
    times: Vec<f32>,
    earlier: Vec<Complex32>,
    sums: Vec<f32>,
    weights: Vec<f32>,
    sizes: Vec<f32>,
    polynomials: Polynomials,
}

impl Gains {
    /// Gives each row that is held its gain, under the channel that the `known` cells have.
    #[inline(always)]
    pub fn fit<S: Simd>(&mut self, simd: S, rows: &mut Rows, known: &[Known]) {
        let first = rows.first;
        rows.all[first..].iter_mut().for_each(|row| (row.sum, row.weight) = Default::default());
        for cells in known.chunk_by(|a, b| a.row == b.row) {
            let row = &mut rows.all[cells[0].row];
            let (mut sum, mut weight, mut energy) = (Complex32::ZERO, 1e-30, 0.0);
            for cell in cells {
                let expected = cell.channel * cell.sent;
                sum += cell.heard * expected.conj() * cell.weight;
                weight += expected.norm_sqr() * cell.weight;
                energy += cell.heard.norm_sqr() * cell.weight;
            }
            // What no gain explains shows an interferer that is not mapped yet. It must not pass for a step.
            let (left, count) = (energy - sum.norm_sqr() / weight, cells.len() as f32);
            let usual = (count + DEVIATIONS * count.sqrt()) * row.gain.norm_sqr();
            let trust = (usual / left.max(usual)).min(1.0);
            (row.sum, row.weight) = (row.sum + sum * trust, row.weight + weight * trust);
        }
        rows.all[first..].iter_mut().for_each(|row| row.sum /= row.gain.norm_sqr().sqrt());

        let from = first.saturating_sub(PHASE_MEMORY);
        let payload = &rows.all[from.max(1).min(rows.all.len() - 1)..];
        let typical = payload.iter().map(|row| row.weight).sum::<f32>() / payload.len() as f32;
        self.phasors.refill(rows.all[from..].iter().map(|row| row.sum));
        self.times.refill((0..self.phasors.len()).map(|row| rows.time(row)));
        let symbol = rows.numerology.symbol();
        (self.frequency, self.walk) =
            phase::follow(simd, &mut self.phasors, typical, &self.times, symbol, &mut self.earlier);
        self.scatter = 0.5 / typical.max(1e-6);

        let before = first.checked_sub(1).map_or(1.0, |last| rows.all[last].gain.norm_sqr().sqrt());
        let kept = first.min(STEP_MEMORY);
        self.find_steps(rows, (first - kept, from), before);
        let anchor = self.sizes[kept.saturating_sub(1)];
        let fitted = self.phasors[first - from..].iter().zip(&self.sizes[kept..]);
        for (row, (phasor, size)) in rows.all[first..].iter_mut().zip(fitted) {
            let size = (before * size / anchor).clamp(1e-3, 1e3);
            row.sum *= row.gain.norm_sqr().sqrt() / size;
            row.gain = if phasor.is_finite() { phasor * size } else { size.into() };
        }
    }

    /// Leaves in `sizes` the amplitudes of the rows from `start` on, where `phasors` begin with row `from`. The last
    /// row that is no longer held had the amplitude `before`.
    #[inline(always)]
    fn find_steps(&mut self, rows: &Rows, (start, from): (usize, usize), before: f32) {
        let own = rows.all[start..].iter().zip(&self.phasors[start - from..]).zip(start..);
        self.sums.refill(own.map(|((row, phasor), number)| {
            // The channel has since been fitted to the rows that are no longer held.
            let size = row.gain.norm_sqr().sqrt() / before;
            if number < rows.first { row.weight } else { (row.sum * phasor.conj()).re * size }
        }));
        self.weights.refill(rows.all[start..].iter().map(|row| row.weight));
        self.sizes.refill(std::iter::repeat_n(1.0, self.sums.len()));
        if self.sums.len() > 3 {
            self.polynomials.start(&self.times[..self.sums.len()], &self.weights);
            steps::fit(
                &self.sums,
                &self.weights,
                (&mut self.polynomials, SMOOTH_SHARE),
                &mut self.sizes,
            );
        }
        let is_step = |two: &[f32]| two[0].max(two[1]) > LEAST_STEP * two[0].min(two[1]);
        if !self.sizes.windows(2).any(is_step) {
            self.sizes.fill(1.0);
        }
    }

    /// The share of a row's own pilots in its phase, by the steady state of Kalman's smoother.
    pub fn freedom(&self) -> f32 {
        (self.walk / (self.walk + 4.0 * self.scatter)).sqrt()
    }

    /// The variance of the phase's step from row to row, in rad². A fast walk is read from the rows' second
    /// differences, since the smoother tries none that is much wider than their scatter.
    pub fn measured_walk(&self, rows: &Rows) -> f32 {
        let triples = rows.all[rows.first.max(1).min(rows.all.len())..].windows(3);
        let bend = |rows: &[Row]| {
            let steps = [rows[1].sum * rows[0].sum.conj(), rows[2].sum * rows[1].sum.conj()];
            (steps[1].arg() - steps[0].arg()).sin().powi(2)
        };
        let mean = triples.clone().map(bend).sum::<f32>() / triples.len().max(1) as f32;
        if self.walk > self.scatter / 2.0 {
            self.walk.max(mean - 6.0 * self.scatter)
        } else {
            self.walk
        }
    }
}
