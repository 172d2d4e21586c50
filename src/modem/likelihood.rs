//! The cost −ln p(y | label) of every label, up to a constant, for many labels' symbols side by side.

use fearless_simd::{f32x16, prelude::*};
use num_complex::Complex32;

use super::Constellation;
use crate::base::math::{limit, ln};

/// Received labels worked on side by side. With more, the costs of 256 points would not fit in the first-level cache.
pub(super) const LANES: usize = 16;
pub(super) type Lanes = [f32; LANES];

/// Lays out I, Q and 1/N0 of each symbol of a label, with a lane for each label received.
#[inline(always)]
pub(super) fn load_planes((symbols, noise): (&[Complex32], &[f32]), planes: &mut [[Lanes; 3]]) {
    let sane = |y: Complex32, n0: f32| {
        (limit(y.re, -1e6, 1e6), limit(y.im, -1e6, 1e6), 1.0 / limit(n0, 1e-12, 1e12))
    };
    // Single symbols have a loop of their own, which vectorises.
    if let [[re, im, precision]] = planes {
        return (0..symbols.len().min(noise.len()).min(LANES))
            .for_each(|i| (re[i], im[i], precision[i]) = sane(symbols[i], noise[i]));
    }
    let n = planes.len();
    for (lane, (symbols, noise)) in symbols.chunks_exact(n).zip(noise.chunks_exact(n)).enumerate() {
        for (([re, im, precision], &y), &n0) in planes.iter_mut().zip(symbols).zip(noise) {
            (re[lane], im[lane], precision[lane]) = sane(y, n0);
        }
    }
}

/// Fills a row of `costs` for each label, and returns their number.
#[inline(always)]
pub(super) fn costs<S: Simd>(
    simd: S,
    words: &Constellation,
    planes: &[[Lanes; 3]],
    costs: &mut [Lanes],
) -> usize {
    if words.is_blind() {
        blind(simd, words, planes, costs)
    } else {
        coherent(simd, words, planes, costs)
    }
    costs.len()
}

/// Fills a row of `costs` for each of the `levels` of I or of Q alone.
#[inline(always)]
pub(super) fn on_axis(levels: &[f32], [y, precision]: [&Lanes; 2], costs: &mut [Lanes]) -> usize {
    for (cost, x) in costs.iter_mut().zip(levels) {
        (0..LANES).for_each(|i| cost[i] = (y[i] - x) * (y[i] - x) * precision[i]);
    }
    levels.len()
}

/// Σ |y − x|²/N0.
#[inline(always)]
fn coherent<S: Simd>(simd: S, words: &Constellation, planes: &[[Lanes; 3]], costs: &mut [Lanes]) {
    for (cost, word) in costs.iter_mut().zip(words.codewords()) {
        let mut sum = f32x16::splat(simd, 0.0);
        for (x, [re, im, precision]) in word.iter().zip(planes) {
            let (di, dq) = (load(simd, re) - x.re, load(simd, im) - x.im);
            sum = di.mul_add(di, dq * dq).mul_add(load(simd, precision), sum);
        }
        sum.store_array(cost);
    }
}

/// With y = h·x + noise, a flat prior on h and Jeffreys' prior on N0, both integrate out:
/// p(y | x) ∝ (1 − |xᴴy|²/(‖x‖²‖y‖²))^(1 − n)/‖x‖². So it needs no estimate of either.
#[inline(always)]
fn blind<S: Simd>(simd: S, words: &Constellation, planes: &[[Lanes; 3]], costs: &mut [Lanes]) {
    let mut power = [1e-30; LANES];
    for [re, im, _] in planes {
        (0..LANES).for_each(|i| power[i] += re[i] * re[i] + im[i] * im[i]);
    }
    let scale = power.map(f32::recip);
    let freedom = (words.length() - 1) as f32;
    for (cost, word) in costs.iter_mut().zip(words.codewords()) {
        let ([mut real, mut imaginary], mut energy) = ([f32x16::splat(simd, 0.0); 2], 1e-12);
        for (x, [re, im, _]) in word.iter().zip(planes) {
            let (re, im) = (load(simd, re), load(simd, im));
            real += re.mul_add(x.re, im * x.im);
            imaginary += im.mul_add(x.re, re * -x.im);
            energy += x.norm_sqr();
        }
        (real.mul_add(real, imaginary * imaginary) * energy.recip()).store_array(cost);
        let offset = ln(energy);
        for (cost, scale) in cost.iter_mut().zip(scale) {
            *cost = freedom * ln(limit(1.0 - *cost * scale, 1e-6, 1.0)) + offset;
        }
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, lanes: &Lanes) -> f32x16<S> {
    f32x16::load_array_ref(simd, lanes)
}
