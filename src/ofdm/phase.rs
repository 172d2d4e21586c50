//! Follows the carrier's phase through a burst.
//!
//! Four pilots measure a symbol's phase too noisily to use alone. The phase is taken to be a straight
//! line plus a random walk, whose speed is chosen for each burst as the likeliest of a few. With good
//! oscillators that is none, and the whole burst is averaged.
//!
//! A belief about a phase φ is a complex number c, which stands for the density exp(2·Re(c·e^(−jφ))).
//! Independent beliefs add, and a step of the walk shrinks one (Colavolpe, Barbieri and Caire, 2005).

use std::f32::consts::TAU;

use fearless_simd::Simd;
use num_complex::Complex32;

use crate::base::math::{cis, limit, ln};
use crate::base::vectors::{correlation, turn};

/// The variances tried for the walk's step from row to row, over that of the phase of one row's pilots.
const WALKS: [f32; 8] = [0.0, 2e-4, 1.2e-3, 6e-3, 0.03, 0.15, 0.75, 4.0];
/// A walk must be this much likelier than none, in nats.
const WALK_PENALTY: f32 = 1.0;

/// Replaces each row's Σ z·H*/N0 over its known cells by a unit phasor. That sum is about `typical` for
/// a row of pilots, and `times` are in samples. Returns the carrier offset that was left in the rows,
/// in cycles a sample, and the variance of the walk's step in rad².
#[inline(always)]
pub(super) fn follow<S: Simd>(
    simd: S,
    rows: &mut [Complex32],
    typical: f32,
    times: &[f32],
    symbol: usize,
    earlier: &mut Vec<Complex32>,
) -> (f32, f32) {
    let frequency = remove_frequency(simd, rows, times, symbol);
    let walks = WALKS.map(|walk| walk / typical.max(1e-6));
    let walk = likeliest(rows, walks);
    let step = |belief: Complex32| {
        if walk == 0.0 { belief } else { belief * (1.0 / (1.0 + walk * belief.norm_sqr().sqrt())) }
    };
    earlier.clear();
    let mut belief = Complex32::ZERO;
    for row in rows.iter() {
        earlier.push(belief);
        belief = step(belief + row);
    }
    belief = Complex32::ZERO;
    for (row, earlier) in rows.iter_mut().zip(&*earlier).rev() {
        let onwards = belief + *row;
        *row = earlier + onwards + 1e-9;
        belief = step(onwards);
    }
    rows.iter_mut().for_each(|row| *row *= 1.0 / row.norm_sqr().sqrt());
    turn(simd, rows, frequency, times);
    (frequency, walk / 2.0)
}

/// Takes the rows' steady rotation out of them, and returns it.
#[inline(always)]
fn remove_frequency<S: Simd>(simd: S, rows: &mut [Complex32], times: &[f32], symbol: usize) -> f32 {
    // Each doubling of the lag halves the error, and the last estimate settles its ambiguity.
    let mut frequency = 0.0;
    let mut lag = 1;
    while 3 * lag <= 2 * rows.len() {
        let sum = correlation(simd, &rows[lag..], rows);
        let span = (lag * symbol) as f32;
        frequency += (sum * cis(-frequency * span)).arg() / TAU / span;
        lag *= 2;
    }
    turn(simd, rows, -frequency, times);

    // One step of Newton's method on the likelihood then gives each row its due weight.
    let mean = rows.iter().sum::<Complex32>().conj();
    let mean = mean / mean.norm_sqr().sqrt().max(1e-18);
    let mut sums = [0.0; 4];
    for (row, &time) in rows.iter().zip(times) {
        let Complex32 { re, im } = row * mean;
        let terms = [re, re * time, re * time * time, im * time];
        sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    }
    let [weight, moment, square, error] = sums;
    let curvature = square - moment * (moment / weight);
    let most = 0.25 / (rows.len() * symbol) as f32;
    let step = if curvature > 0.0 { limit(error / curvature / TAU, -most, most) } else { 0.0 };
    turn(simd, rows, -step, times);
    frequency + step
}

/// The walk under which each row is best predicted by those before it.
///
/// A row r that meets the belief c has the likelihood I₀(2|c + r|)/I₀(2|c|). By Amos's (1974) bound on
/// I₁/I₀, ln I₀(2x) is close to 2s − ½·ln(s + ¼) and a constant, where s² = x² + 9/16.
#[inline(always)]
fn likeliest(rows: &[Complex32], walks: [f32; WALKS.len()]) -> f32 {
    let [mut re, mut im, mut scores] = [[0.0f32; WALKS.len()]; 3];
    // A logarithm is taken of the product of several rows' ratios. Each lies within 10^±9.
    for rows in rows.chunks(4) {
        let mut ratios = [1.0; WALKS.len()];
        for row in rows {
            let size = row.norm_sqr().sqrt();
            for w in 0..WALKS.len() {
                let before = (re[w] * re[w] + im[w] * im[w] + 0.5625).sqrt();
                let growth = 2.0 * (re[w] * row.re + im[w] * row.im) + size * size;
                re[w] += row.re;
                im[w] += row.im;
                let square = re[w] * re[w] + im[w] * im[w];
                let after = (square + 0.5625).sqrt();
                // This form of after − before, less what every walk gains, keeps its digits at a high SNR.
                scores[w] += 2.0 * (growth / (after + before) - size);
                ratios[w] *= (after + 0.25) / (before + 0.25);
                let shrink = 1.0 / (1.0 + walks[w] * square.sqrt());
                re[w] *= shrink;
                im[w] *= shrink;
            }
        }
        scores.iter_mut().zip(ratios).for_each(|(score, ratio)| *score -= 0.5 * ln(ratio));
    }
    scores[0] += WALK_PENALTY;
    walks[(0..WALKS.len()).fold(0, |best, w| if scores[w] > scores[best] { w } else { best })]
}
