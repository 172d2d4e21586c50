//! What each cell says about the noise on it.
//!
//! Its error is the squared distance from what the channel and the expected symbol would give. That is
//! taken to be exponential, and its mean is the noise plus the power of what is not known of the symbol.
//! So a pilot shows the noise itself, and a data cell shows only noise that rivals the signal.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2};

use fearless_simd::{f32x16, i32x16, prelude::*};

use super::super::lanes::{Lanes, load, zeros};

/// An error counts as no more than this many times its mean, so that what belongs to another
/// interferer does not spoil a fit.
pub(super) const OUTLIER: f32 = 6.0;
/// What is not known of a lane with no subcarrier, so that it tells nothing.
pub(in crate::ofdm) const ABSENT: f32 = 1e10;
/// No cell scores more, in nats. Otherwise one interferer's span would stretch over clean cells to take in
/// another's.
const MOST_SCORE: f32 = 4.0;

#[derive(Debug, Default)]
pub(in crate::ofdm) struct Evidence {
    pub depth: usize,
    pub errors: Vec<Lanes>,
    /// The power of what is not known of each cell's symbol. It is huge in lanes with no subcarrier.
    pub unknown: Vec<Lanes>,
    /// The noise is the floor, and on each cell the interference found so far.
    pub floor: f32,
    pub interference: Vec<Lanes>,
}

impl Evidence {
    pub fn rows(&self) -> usize {
        self.errors.len() / self.depth
    }

    #[inline(always)]
    fn mean<S: Simd>(&self, simd: S, i: usize) -> f32x16<S> {
        load(simd, &self.unknown[i]) + load(simd, &self.interference[i]) + self.floor
    }

    /// For each band of a row: how much likelier it is, in nats, with more interference. Each of the
    /// `levels` times the `spectrum` is tried.
    #[inline(always)]
    pub fn scores<S: Simd, const N: usize>(
        &self,
        simd: S,
        row: usize,
        spectrum: &[Lanes],
        levels: [f32; N],
    ) -> [Lanes; N] {
        let mut scores = [zeros(simd); N];
        for (i, shape) in (row * self.depth..).zip(spectrum) {
            let mean = self.mean(simd, i);
            let surprise = load(simd, &self.errors[i]) / mean;
            for level in 0..N {
                let kept = mean / load(simd, shape).mul_add(levels[level], mean);
                scores[level] +=
                    (rough_ln(simd, kept) + surprise - surprise * kept).min(MOST_SCORE);
            }
        }
        let mut lanes = [Lanes::default(); N];
        for level in 0..N {
            lanes[level] = *scores[level];
        }
        lanes
    }

    /// One step of Fisher's scoring for interference that is added to some `rows`, and whose power on
    /// the vector at this `place` of each is now `guess`. Returns the weights and the weighted sums, whose
    /// ratio is a better guess.
    #[inline(always)]
    pub fn excess<S: Simd>(
        &self,
        simd: S,
        rows: &std::ops::Range<usize>,
        place: usize,
        guess: f32x16<S>,
    ) -> [f32x16<S>; 2] {
        let [mut weights, mut sums] = [zeros(simd); 2];
        for i in rows.clone().map(|row| row * self.depth + place) {
            let without = self.mean(simd, i);
            let with = without + guess;
            let weight = f32x16::splat(simd, 1.0) / (with * with);
            weights += weight;
            sums += weight * (load(simd, &self.errors[i]).min(with * OUTLIER) - without);
        }
        [weights, sums]
    }
}

/// ln x for x up to 1: to 2e-3, and near 1 to a relative 1e-2. It takes no division.
#[inline(always)]
fn rough_ln<S: Simd>(simd: S, x: f32x16<S>) -> f32x16<S> {
    // Split x into 2^octave · m with m in [√½, √2).
    let bits: i32x16<S> = x.bitcast();
    let octave = (bits - FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa: f32x16<S> = (bits - (octave << 23)).bitcast();
    let u = mantissa - 1.0;
    let series =
        u.mul_add(0.3004, f32x16::splat(simd, -0.5248)).mul_add(u, f32x16::splat(simd, 1.0));
    octave.to_float::<f32x16<S>>().mul_add(LN_2, series * u)
}
