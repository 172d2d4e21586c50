//! Fits the spectrum of one interferer, over the rows that it is on in.
//!
//! The spectrum is a sum of a few flat pieces, each with the skirts that the FFT's rectangular window
//! gives it. So a strong interferer's leakage is known on subcarriers where no pilot shows it.

use std::f32::consts::PI;
use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};

use super::super::lanes::{BANDS, Lanes, load, spread_reals, zeros};
use super::evidence::Evidence;
use crate::base::buffers::Refill;
use crate::base::math::round;

const SCORING_STEPS: usize = 3;
/// Passes of coordinate descent over the pieces in each of those.
const PASSES: usize = 4;
/// An interferer may have skirts of its own. A last piece stands for them: the leakage of its whole band,
/// cut off at this level.
const SKIRT: f32 = 0.05;

#[derive(Debug)]
pub(super) struct SpectrumFit {
    /// The share of a subcarrier's width of noise that lands up to each distance from it, from −fft on.
    leakage: Vec<f32>,
    /// Each piece's spectrum at unit density, as a row.
    pieces: Vec<Lanes>,
    shares: Vec<f32>,
    weights: Vec<[Lanes; 2]>,
}

impl SpectrumFit {
    pub fn new(fft: usize) -> Self {
        let n = fft as f32;
        // Fejér's kernel, averaged over the width of a subcarrier.
        let fejer = |d: f32| ((PI * d).sin() / (n * (PI * d / n).sin())).powi(2);
        let share =
            |d: i32| (0..8).map(|i| fejer(d as f32 + (i as f32 - 3.5) / 8.0) / 8.0).sum::<f32>();
        let totals = (-(fft as i32)..=fft as i32).scan(0.0, |total, d| {
            *total += f64::from(share(d));
            Some((*total - 1.0) as f32)
        });
        Self {
            leakage: totals.collect(),
            pieces: Vec::new(),
            shares: Vec::new(),
            weights: Vec::new(),
        }
    }

    /// Writes the `spectrum` that suits the `rows` best, of pieces this `width` that cover these
    /// `subcarriers`. `guess` is the density on some of them. Returns the number of pieces in use.
    #[inline(always)]
    pub fn fit<S: Simd>(
        &mut self,
        simd: S,
        (offsets, evidence): (&[f32], &Evidence),
        rows: &Range<usize>,
        (subcarriers, width): (Range<usize>, usize),
        guess: (&Range<usize>, f32),
        spectrum: &mut Vec<Lanes>,
    ) -> usize {
        let depth = evidence.depth;
        let mut densities = [0.0; BANDS];
        self.pieces.clear();
        for (density, first) in densities.iter_mut().zip(subcarriers.clone().step_by(width)) {
            self.add_piece(offsets, depth, first..(first + width).min(subcarriers.end));
            *density = if guess.0.contains(&first) { guess.1 } else { 0.0 };
        }
        if subcarriers.len() < offsets.len() {
            self.add_piece(offsets, depth, guess.0.start..guess.0.end.min(subcarriers.end));
            let skirts = self.pieces.iter_mut().rev().take(depth).flatten();
            skirts.for_each(|share| *share = share.min(SKIRT));
        }
        let densities = &mut densities[..self.pieces.len() / depth];
        for _ in 0..SCORING_STEPS {
            self.combine(simd, densities, spectrum);
            self.weights.clear();
            for (place, now) in spectrum.iter().enumerate() {
                let now = load(simd, now);
                let [weights, sums] = evidence.excess(simd, rows, place, now);
                self.weights.push([*weights, *(sums - weights * now)]);
            }
            self.descend(simd, densities);
        }
        self.combine(simd, densities, spectrum);
        densities.iter().filter(|&&density| density > 0.0).count()
    }

    #[inline(always)]
    fn add_piece(&mut self, offsets: &[f32], depth: usize, subcarriers: Range<usize>) {
        let (fft, first) = ((depth * BANDS) as i32, self.pieces.len());
        let [low, high] = [subcarriers.start, subcarriers.end - 1].map(|a| round(offsets[a]) - fft);
        self.pieces.resize(first + depth, [0.0; BANDS]);
        // Noise that fills the band fills the guard bands too, and has no edges.
        self.shares.refill(std::iter::repeat_n(1.0, offsets.len()));
        // On each side of DC the subcarriers lie side by side.
        let half = offsets.partition_point(|&k| k < 0.0);
        for side in [0..half, half..offsets.len()] {
            let Some(&k) = offsets.get(side.start).filter(|_| subcarriers.len() < offsets.len())
            else {
                continue;
            };
            let [upper, lower] =
                [low, high + 1].map(|edge| &self.leakage[(round(k) - edge) as usize..]);
            for ((share, upper), lower) in self.shares[side].iter_mut().zip(upper).zip(lower) {
                *share = (upper - lower).max(0.0);
            }
        }
        spread_reals(&self.shares, &mut self.pieces[first..]);
    }

    #[inline(always)]
    fn combine<S: Simd>(&self, simd: S, densities: &[f32], spectrum: &mut Vec<Lanes>) {
        let depth = self.pieces.len() / densities.len();
        spectrum.refill(std::iter::repeat_n([0.0; BANDS], depth));
        for (piece, &density) in self.pieces.chunks(depth).zip(densities) {
            for (sum, piece) in spectrum.iter_mut().zip(piece) {
                *sum = *load(simd, piece).mul_add(density, load(simd, sum));
            }
        }
    }

    /// Weighted least squares with no density below zero. `weights` holds each subcarrier's weight and
    /// its weighted residual.
    #[inline(always)]
    fn descend<S: Simd>(&mut self, simd: S, densities: &mut [f32]) {
        let depth = self.weights.len();
        for _ in 0..PASSES.min(densities.len()) {
            for (piece, density) in self.pieces.chunks(depth).zip(&mut *densities) {
                let [mut curvature, mut slope] = [zeros(simd); 2];
                for (piece, [weights, residuals]) in piece.iter().zip(&self.weights) {
                    let piece = load(simd, piece);
                    curvature += piece * piece * load(simd, weights);
                    slope += piece * load(simd, residuals);
                }
                let step = (slope.reduce_sum() / curvature.reduce_sum().max(1e-30)).max(-*density);
                *density += step;
                let step = f32x16::splat(simd, step);
                for (piece, [weights, residuals]) in piece.iter().zip(&mut self.weights) {
                    *residuals =
                        *(load(simd, residuals) - load(simd, piece) * load(simd, weights) * step);
                }
            }
        }
    }
}
