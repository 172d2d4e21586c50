//! Smooths a response whose subcarriers are known unequally well, as beside an interferer.
//!
//! It is least squares on the [smoother's](super::smooth) basis, with a weight for each subcarrier.
//! Cholesky's method takes the vectors one at a time, and so tells what each adds to the likelihood.

use fearless_simd::Simd;
use num_complex::Complex32;

use super::lanes::{BANDS, Complexes, Lanes, Pair, collect, load, places, spread};
use super::layout::Layout;
use super::smooth::{remove_slope, unfolded_basis};
use crate::base::buffers::Refill;
use crate::base::vectors::turn;

/// What a vector must gain, in nats.
const PENALTY: f32 = 2.0;
/// This share of the mean weight pulls each coefficient to zero, which tames those that only
/// subcarriers with no weight depend on.
const RIDGE: f32 = 1e-4;
/// The search ends once the vectors after the best fit have this much less than their penalties, and what
/// no vector has explained yet is no more than noise.
const GIVE_UP: f32 = 5.0;

/// A smooth response, beside none at all.
#[derive(Clone, Copy, Default)]
pub(super) struct Fit {
    pub vectors: usize,
    /// What it gains beyond their penalties, in nats.
    pub surplus: f32,
}

impl Fit {
    /// Noise passes this test about once in twenty times.
    pub fn is_significant(self) -> bool {
        self.surplus > 4.0
    }
}

#[derive(Debug)]
pub(super) struct WeightedSmoother {
    depth: usize,
    /// Each vector as a row.
    basis: Vec<Pair>,
    /// Rows: the slopes, the weights, and one vector times the weights.
    slopes: Vec<Pair>,
    weights: Vec<Lanes>,
    weighted: Vec<Pair>,
    /// Cholesky's lower triangle, row after row, with the inverse of each entry on its diagonal.
    triangle: Vec<Complex32>,
    coefficients: Vec<Complex32>,
}

impl WeightedSmoother {
    pub fn new(layout: &Layout) -> Self {
        let depth = layout.numerology.fft / BANDS;
        let row = vec![Pair::default(); depth];
        let as_row = |vector: Vec<Complex32>| {
            let mut row = row.clone();
            spread(&vector, &mut row);
            row
        };
        let basis = Vec::from_iter(unfolded_basis(layout.numerology).flat_map(as_row));
        let count = basis.len() / depth;
        Self {
            depth,
            basis,
            slopes: row.clone(),
            weights: vec![Lanes::default(); depth],
            weighted: row,
            triangle: Vec::with_capacity(count * count),
            coefficients: Vec::with_capacity(count),
        }
    }

    /// Replaces the `slopes` by the smooth H of the greatest log-likelihood Σ 2·Re(slope·H*) − weight·|H|².
    #[inline(always)]
    pub fn fit<S: Simd>(
        &mut self,
        simd: S,
        layout: &Layout,
        slopes: &mut [Complex32],
        weights: &[f32],
    ) -> Fit {
        let ridge = (RIDGE * weights.iter().sum::<f32>() / weights.len() as f32).max(1e-30);
        // Noise alone gives each subcarrier 1 of this.
        let all: f32 =
            slopes.iter().zip(weights).map(|(slope, w)| slope.norm_sqr() / (w + ridge)).sum();
        let delay = remove_slope(simd, layout, slopes);
        spread(slopes, &mut self.slopes);
        places(self.depth)
            .zip(weights)
            .for_each(|((i, lane), &weight)| self.weights[i][lane] = weight);

        self.triangle.clear();
        self.coefficients.clear();
        let (mut best, mut gained) = (Fit { vectors: 1, surplus: f32::MIN }, 0.0);
        for vectors in 1..=self.basis.len() / self.depth {
            gained += self.take_next(simd, ridge);
            let surplus = gained - PENALTY * vectors as f32;
            let left = (weights.len() - vectors) as f32;
            if surplus > best.surplus {
                best = Fit { vectors, surplus };
            } else if surplus < best.surplus - GIVE_UP && all - gained < left + 2.5 * left.sqrt() {
                break;
            }
        }
        self.combine(simd, best.vectors);
        collect(&self.weighted, slopes);
        turn(simd, slopes, delay, &layout.offsets);
        best
    }

    /// Adds a row to the triangle, and returns what its vector gains.
    #[inline(always)]
    fn take_next<S: Simd>(&mut self, simd: S, ridge: f32) -> f32 {
        let Self { depth, basis, slopes, weights, weighted, triangle, coefficients } = self;
        let index = coefficients.len();
        let vector = &basis[index * *depth..][..*depth];
        for ((product, own), weight) in weighted.iter_mut().zip(vector).zip(&*weights) {
            *product = Complexes::load(simd, own).scaled(load(simd, weight)).pair();
        }
        let first = triangle.len();
        let mut left = inner(simd, slopes, vector);
        let mut energy = inner(simd, weighted, vector).re + ridge;
        for (j, (earlier, coefficient)) in basis.chunks(*depth).zip(&*coefficients).enumerate() {
            let row = &triangle[j * (j + 1) / 2..][..=j];
            let known: Complex32 =
                triangle[first..].iter().zip(row).map(|(a, b)| a * b.conj()).sum();
            let entry = (inner(simd, earlier, weighted) - known) * row[j].re;
            left -= entry * coefficient;
            energy -= entry.norm_sqr();
            triangle.push(entry);
        }
        let inverse = energy.max(ridge).sqrt().recip();
        triangle.push(inverse.into());
        coefficients.push(left * inverse);
        (left * inverse).norm_sqr()
    }

    /// Solves for the first `count` vectors' coefficients, and leaves their sum in `weighted`.
    #[inline(always)]
    fn combine<S: Simd>(&mut self, simd: S, count: usize) {
        self.weighted.refill(std::iter::repeat_n(Pair::default(), self.depth));
        for (j, vector) in self.basis.chunks(self.depth).enumerate().take(count).rev() {
            let row = &self.triangle[j * (j + 1) / 2..][..=j];
            let own = self.coefficients[j] * row[j].re;
            self.coefficients
                .iter_mut()
                .zip(&row[..j])
                .for_each(|(c, entry)| *c -= entry.conj() * own);
            for (sum, vector) in self.weighted.iter_mut().zip(vector) {
                let part = Complexes::load(simd, vector) * Complexes::splat(simd, own);
                *sum = (Complexes::load(simd, sum) + part).pair();
            }
        }
    }
}

/// Σ a·b* over a row.
#[inline(always)]
fn inner<S: Simd>(simd: S, a: &[Pair], b: &[Pair]) -> Complex32 {
    let mut sum = Complexes::splat(simd, Complex32::ZERO);
    for (a, b) in a.iter().zip(b) {
        sum = sum + Complexes::load(simd, a).times_conj(Complexes::load(simd, b));
    }
    sum.sum()
}

#[cfg(test)]
mod tests {
    use super::super::Numerology;
    use super::*;
    use crate::base::math::cis;
    use crate::base::rng::Rng;
    use crate::base::simd::{self, vectorized};

    #[test]
    fn every_path_carries_a_response_across_subcarriers_that_are_jammed() {
        let layout = Layout::new(Numerology::default());
        let truth = |a: usize| {
            cis(-layout.offsets[a] / 16.0) * (cis(-layout.offsets[a] / 32.0) * 0.5 + 1.0)
        };
        let weights =
            Vec::from_iter((0..54).map(|a| if (10..16).contains(&a) { 0.2 } else { 2e3 }));
        let mut rng = Rng::new(1);
        let slopes = Vec::from_iter(
            (0..54).map(|a| truth(a) * weights[a] + rng.gaussian() * f32::sqrt(weights[a])),
        );
        for (path, level) in simd::available() {
            let mut response = slopes.clone();
            let mut smoother = WeightedSmoother::new(&layout);
            let fit =
                vectorized!(level, simd => smoother.fit(simd, &layout, &mut response, &weights));
            let worst = (0..54).map(|a| (response[a] - truth(a)).norm()).fold(0.0, f32::max);
            assert!(fit.is_significant() && fit.vectors < 12 && worst < 0.05, "{path}: {worst}");
        }
    }
}
