//! Fits a channel that changes through a stretch of rows.
//!
//! The channel is c(t)·B(k, t). The row's gain c is the carrier's phase and any steps in gain, and
//!
//! B(k, t) = Σ P_d(t)·H_d(k)
//!
//! over polynomials P of degree d. Each H is smoothed across the subcarriers around its own mean delay,
//! so one echo that moves costs a few numbers, wherever it lies. A degree is kept only if the cells
//! support it. Each part is fitted by weighted least squares, given the others.

use fearless_simd::{f32x16, prelude::*};
use num_complex::Complex32;

use super::super::lanes::{BANDS, Complexes, Lanes, Pair, collect, load, places, spread, zeros};
use super::super::layout::Layout;
use super::super::phase;
use super::super::weighted::WeightedSmoother;
use super::polynomials::Polynomials;
use super::steps;
use crate::base::buffers::Refill;
use crate::base::math::limit;

/// These follow about 1.3 cycles of Doppler shift in a stretch.
const MOST_DEGREES: usize = 10;
/// A degree needs this many rows.
const ROWS_A_DEGREE: usize = 6;
/// The search ends after this many degrees in a row that are not supported.
const MISSES: usize = 2;
/// The parts are fitted in turn until a pass changes them by less than this, in nats.
const SETTLED: f32 = 30.0;
const MOST_PASSES: usize = 5;

#[derive(Debug)]
pub(super) struct Response {
    depth: usize,
    /// B on each cell, and c on each row.
    pub cells: Vec<Pair>,
    pub gains: Vec<Complex32>,
    /// A cell y with the expected symbol x and the variance v about it has y·x*/v and |x|²/v here.
    pub matched: Vec<Pair>,
    pub weights: Vec<Lanes>,
    /// The complex numbers that were fitted.
    pub parameters: usize,
    smoother: WeightedSmoother,
    polynomials: Polynomials,
    /// Each degree's H.
    terms: Vec<Vec<Complex32>>,
    scratch: Scratch,
}

#[derive(Debug, Default)]
struct Scratch {
    // For each row.
    sums: Vec<Complex32>,
    phasors: Vec<Complex32>,
    beliefs: Vec<Complex32>,
    row_weights: Vec<f32>,
    reals: Vec<f32>,
    amplitudes: Vec<f32>,
    // One row, as vectors and by subcarrier.
    row: Vec<Pair>,
    row_curvatures: Vec<Lanes>,
    slopes: Vec<Complex32>,
    curvatures: Vec<f32>,
    term: Vec<Complex32>,
}

impl Response {
    pub fn new(layout: &Layout) -> Self {
        let (active, depth) = (layout.offsets.len(), layout.numerology.fft / BANDS);
        Self {
            depth,
            cells: Vec::new(),
            gains: Vec::new(),
            matched: Vec::new(),
            weights: Vec::new(),
            parameters: 0,
            smoother: WeightedSmoother::new(layout),
            polynomials: Polynomials::default(),
            terms: vec![vec![Complex32::ZERO; active]; MOST_DEGREES],
            scratch: Scratch {
                row: vec![Pair::default(); depth],
                row_curvatures: vec![Lanes::default(); depth],
                slopes: vec![Complex32::ZERO; active],
                ..Scratch::default()
            },
        }
    }

    /// Starts from a response that is still, and each row's phase.
    pub fn start(&mut self, still: impl Iterator<Item = Complex32>, phasors: &[Complex32]) {
        self.terms[0].refill(still);
        self.gains.refill(phasors.iter().copied());
        self.hold_still();
    }

    fn hold_still(&mut self) {
        self.terms[1..].iter_mut().for_each(|term| term.fill(Complex32::ZERO));
        self.scratch.row.fill(Pair::default());
        spread(&self.terms[0], &mut self.scratch.row);
        self.cells.clear();
        self.gains.iter().for_each(|_| self.cells.extend_from_slice(&self.scratch.row));
    }

    /// Fits it to `matched` and `weights`, for rows at these `times` in samples.
    #[inline(always)]
    pub fn fit<S: Simd>(&mut self, simd: S, layout: &Layout, times: &[f32]) {
        self.hold_still();
        for pass in 0..MOST_PASSES {
            self.sum_rows(simd);
            if pass == 0 {
                self.polynomials.start(times, &self.scratch.row_weights);
            }
            self.fit_gains(simd, layout, times);
            let (mut misses, mut moves, mut change) = (0, false, 0.0);
            self.parameters = 0;
            for degree in 0..(times.len() / ROWS_A_DEGREE).clamp(1, MOST_DEGREES) {
                let (kept, own_change) = self.fit_term(simd, layout, degree);
                change += own_change;
                self.parameters += kept;
                moves |= degree > 0 && kept > 0;
                misses = if kept > 0 { 0 } else { misses + 1 };
                if misses == MISSES {
                    break;
                }
            }
            if !moves || (pass > 0 && change < SETTLED) {
                return;
            }
        }
    }

    #[inline(always)]
    fn sum_rows<S: Simd>(&mut self, simd: S) {
        let Scratch { sums, row_weights, .. } = &mut self.scratch;
        sums.clear();
        row_weights.clear();
        for first in (0..self.cells.len()).step_by(self.depth) {
            let (mut sum, mut weight) = (Complexes::splat(simd, Complex32::ZERO), zeros(simd));
            for i in first..first + self.depth {
                let response = Complexes::load(simd, &self.cells[i]);
                sum = sum + Complexes::load(simd, &self.matched[i]).times_conj(response);
                weight += load(simd, &self.weights[i]) * response.norm_sqr();
            }
            sums.push(sum.sum());
            row_weights.push(weight.reduce_sum());
        }
    }

    #[inline(always)]
    fn fit_gains<S: Simd>(&mut self, simd: S, layout: &Layout, times: &[f32]) {
        let Scratch { sums, phasors, beliefs, row_weights, reals, amplitudes, .. } =
            &mut self.scratch;
        // Four pilots cannot tell some delays apart. So an echo that has not been fitted yet scatters the rows
        // more than noise does, and they must count for less, or the phase and the gain would follow it.
        let trust = (1.5 / scatter(sums, row_weights, reals)).min(1.0);
        sums.iter_mut().for_each(|sum| *sum *= trust);
        row_weights.iter_mut().for_each(|weight| *weight *= trust);
        reals.clone_from(row_weights);
        let typical = *reals.select_nth_unstable_by_key(sums.len() / 2, |w| w.to_bits()).1;
        phasors
            .refill(sums.iter().zip(&self.gains).map(|(sum, gain)| sum * gain.norm_sqr().sqrt()));
        phase::follow(simd, phasors, typical, times, layout.numerology.symbol(), beliefs);

        reals.refill(sums.iter().zip(&*phasors).map(|(sum, phasor)| (sum * phasor.conj()).re));
        amplitudes.resize(sums.len(), 1.0);
        steps::fit(reals, row_weights, (&mut self.polynomials, 1.0), amplitudes);
        self.gains.refill(phasors.iter().zip(&*amplitudes).map(|(phasor, gain)| phasor * gain));
    }

    /// Fits one degree's H, and returns the complex numbers in it and the weighted square of its change.
    #[inline(always)]
    fn fit_term<S: Simd>(&mut self, simd: S, layout: &Layout, degree: usize) -> (usize, f32) {
        let Self { depth, cells, gains, matched, weights, smoother, terms, scratch, .. } = self;
        let Scratch { row, row_curvatures, slopes, curvatures, term, .. } = scratch;
        let polynomial = self.polynomials.of_degree(degree);
        for place in 0..*depth {
            let (mut slope, mut curvature) = (Complexes::splat(simd, Complex32::ZERO), zeros(simd));
            for ((gain, &value), i) in gains.iter().zip(polynomial).zip((place..).step_by(*depth)) {
                let weight = load(simd, &weights[i]) * (gain.norm_sqr() * value);
                let seen = Complexes::load(simd, &matched[i])
                    * Complexes::splat(simd, gain.conj() * value);
                slope = slope + seen - Complexes::load(simd, &cells[i]).scaled(weight);
                curvature = weight.mul_add(value, curvature);
            }
            (row[place], row_curvatures[place]) = (slope.pair(), *curvature);
        }
        let old = &mut terms[degree];
        collect(row, slopes);
        curvatures.refill(places(*depth).take(old.len()).map(|(i, lane)| row_curvatures[i][lane]));
        // From here on the slopes are those at H = 0.
        slopes.iter_mut().zip(&*curvatures).zip(&*old).for_each(|((slope, w), h)| *slope += h * w);

        term.clone_from(slopes);
        let fit = smoother.fit(simd, layout, term, curvatures);
        let kept = if degree == 0 || fit.is_significant() { fit.vectors } else { 0 };
        if kept == 0 {
            term.fill(Complex32::ZERO);
        }
        if term == old {
            return (kept, 0.0);
        }

        slopes
            .iter_mut()
            .zip(&*term)
            .zip(&*old)
            .for_each(|((change, new), old)| *change = new - old);
        std::mem::swap(term, old);
        row.fill(Pair::default());
        spread(slopes, row);
        for (cells, &value) in cells.chunks_mut(*depth).zip(polynomial) {
            for (cell, change) in cells.iter_mut().zip(&*row) {
                let change = Complexes::load(simd, change).scaled(f32x16::splat(simd, value));
                *cell = (Complexes::load(simd, cell) + change).pair();
            }
        }
        (kept, slopes.iter().zip(&*curvatures).map(|(change, w)| w * change.norm_sqr()).sum())
    }
}

/// How much the rows' amplitudes differ from their neighbours', over what their weights lead one to expect.
/// It is a median, which a step does not move.
#[inline(always)]
fn scatter(sums: &[Complex32], weights: &[f32], scratch: &mut Vec<f32>) -> f32 {
    // The median of a χ² with one degree of freedom.
    const MEDIAN: f32 = 0.455;
    let amplitude = |row: usize| sums[row].norm_sqr().sqrt() / weights[row];
    let square = |row: usize| {
        2.0 * (amplitude(row) - amplitude(row - 1)).powi(2)
            / (weights[row].recip() + weights[row - 1].recip())
    };
    scratch.refill((1..sums.len()).map(square).map(|square| limit(square, 1e-6, 1e12)));
    *scratch.select_nth_unstable_by_key(sums.len() / 2 - 1, |square| square.to_bits()).1 / MEDIAN
}
