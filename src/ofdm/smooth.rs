//! Smooths a channel estimate across subcarriers.
//!
//! A response is a sum of a few paths, e^(−2πj·k·d/N) for the delay d. The basis is such paths,
//! orthonormalised in order outwards from the mean delay. Keeping the first M leaves M/subcarriers of
//! the noise. Mallows' rule picks M afresh for each burst: one on a cable, ten in a room, twenty when
//! echoes fill the cyclic prefix.
//!
//! A path's value at −k is the conjugate of that at k. So the basis is real for a response that is
//! folded into its even and odd parts, which halves the work.

use std::f32::consts::{FRAC_1_SQRT_2, TAU};

use fearless_simd::{f32x16, prelude::*};
use num_complex::{Complex32, Complex64};

use super::Numerology;
use super::layout::Layout;
use crate::base::math::cis;
use crate::base::vectors::{correlation, energy, turn};

/// Basis vectors whose coefficients are summed side by side.
const GROUP: usize = 16;
/// The distance between the basis's delays, over the band's resolution. Under 1, so that a few of them
/// make up a path that lies between two.
const SPACING: f64 = 0.73;
/// Echoes follow the strongest path, so the basis takes this many later delays for each earlier one.
const LATER: usize = 3;
/// A vector must explain this many times its own noise. Mallows' 2 keeps too many by chance.
const PENALTY: f32 = 2.5;

#[derive(Debug)]
pub(super) struct Smoother {
    /// The orthonormal basis, folded.
    vectors: Vec<Vec<f32>>,
    /// The same again in groups of vectors, each group by entry.
    groups: Vec<Vec<[f32; GROUP]>>,
    folded: Vec<Complex32>,
    coefficients: Vec<Complex32>,
}

impl Smoother {
    pub fn new(layout: &Layout) -> Self {
        let vectors = basis(layout.numerology);
        let group = |group: &[Vec<f32>]| {
            (0..layout.offsets.len())
                .map(|a| std::array::from_fn(|i| group.get(i).map_or(0.0, |vector| vector[a])))
                .collect()
        };
        Self {
            groups: vectors.chunks(GROUP).map(group).collect(),
            folded: Vec::new(),
            coefficients: vec![Complex32::ZERO; vectors.len()],
            vectors,
        }
    }

    /// Smooths `response` in place, and returns the number of basis vectors kept.
    #[inline(always)]
    pub fn smooth<S: Simd>(
        &mut self,
        simd: S,
        layout: &Layout,
        response: &mut [Complex32],
    ) -> usize {
        let Self { vectors, groups, folded, coefficients } = self;
        let slope = remove_slope(simd, layout, response);
        fold(response, folded);
        for (coefficients, group) in coefficients.chunks_mut(GROUP).zip(&*groups) {
            let [mut re, mut im] = [f32x16::splat(simd, 0.0); 2];
            for (h, values) in folded.iter().zip(group) {
                let values = f32x16::load_array_ref(simd, values);
                (re, im) = (values.mul_add(h.re, re), values.mul_add(h.im, im));
            }
            coefficients
                .iter_mut()
                .zip(0..GROUP)
                .for_each(|(c, i)| *c = Complex32::new(re[i], im[i]));
        }
        // What even the whole basis cannot describe is noise.
        let noise = (energy(simd, folded) - energy(simd, coefficients)).max(0.0)
            / (folded.len() - coefficients.len()) as f32;
        let mut gain = 0.0;
        let mut best = (f32::MIN, 1);
        for (i, c) in coefficients.iter().enumerate() {
            gain += c.norm_sqr() - PENALTY * noise;
            if gain > best.0 {
                best = (gain, i + 1);
            }
        }
        folded.fill(Complex32::ZERO);
        for (c, values) in coefficients.iter().zip(&*vectors).take(best.1) {
            folded.iter_mut().zip(values).for_each(|(h, value)| *h += c * value);
        }
        unfold(folded, response);
        turn(simd, response, slope, &layout.offsets);
        best.1
    }
}

/// Each vector is I and Q in turn on the subcarriers above DC.
///
/// The next path on either side is the last vector on that side, delayed by one more step (Arnoldi's
/// method). The paths themselves are too nearly dependent to orthonormalise.
fn basis(numerology: Numerology) -> Vec<Vec<f32>> {
    let active = numerology.active();
    let turns_per_subcarrier = SPACING / active as f64;
    let steps_in_prefix =
        (numerology.prefix + 2) as f64 / numerology.fft as f64 / turns_per_subcarrier;
    let mut vectors = vec![vec![Complex64::from((2.0 / active as f64).sqrt()); active / 2]];
    // For the later side and the earlier: the steps taken, and its last vector.
    let mut sides = [(0, 0); 2];
    for index in 1..(3 * numerology.prefix + 4).min(2 * active / 3) {
        let [(later, _), (earlier, _)] = sides;
        let lead = if (later as f64) < steps_in_prefix { LATER } else { 1 };
        let side = usize::from(later > lead * earlier);
        let step = [-1.0, 1.0][side] * std::f64::consts::TAU * turns_per_subcarrier;
        let delayed = vectors[sides[side].1].iter().zip(1..);
        let mut next: Vec<_> =
            delayed.map(|(x, k)| x * Complex64::cis(step * f64::from(k))).collect();
        // Twice, or rounding errors grow from each vector to the next.
        for vector in vectors.iter().chain(&vectors) {
            let overlap: f64 = vector.iter().zip(&next).map(|(a, b)| (a * b.conj()).re).sum();
            next.iter_mut().zip(vector).for_each(|(x, v)| *x -= v * overlap);
        }
        let norm = next.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt();
        vectors.push(next.iter().map(|x| x / norm).collect());
        sides[side] = (sides[side].0 + 1, index);
    }
    let floats =
        |vector: &Vec<Complex64>| vector.iter().flat_map(|x| [x.re as f32, x.im as f32]).collect();
    vectors.iter().map(floats).collect()
}

/// The same vectors on all active subcarriers.
pub(super) fn unfolded_basis(numerology: Numerology) -> impl Iterator<Item = Vec<Complex32>> {
    basis(numerology).into_iter().map(|vector| {
        let mut response = vec![Complex32::ZERO; vector.len()];
        unfold(&Vec::from_iter(vector.into_iter().map(Complex32::from)), &mut response);
        response
    })
}

/// For each k above DC, writes (H(k) + H(−k))/√2 and (H(k) − H(−k))/(j√2).
#[inline(always)]
fn fold(response: &[Complex32], folded: &mut Vec<Complex32>) {
    let (below, above) = response.split_at(response.len() / 2);
    folded.resize(response.len(), Complex32::ZERO);
    for ((pair, a), b) in folded.as_chunks_mut().0.iter_mut().zip(above).zip(below.iter().rev()) {
        *pair = [a + b, (b - a) * Complex32::I].map(|x| x * FRAC_1_SQRT_2);
    }
}

#[inline(always)]
fn unfold(folded: &[Complex32], response: &mut [Complex32]) {
    let (below, above) = response.split_at_mut(folded.len() / 2);
    for (([even, odd], a), b) in folded.as_chunks().0.iter().zip(above).zip(below.iter_mut().rev())
    {
        *a = (even + odd * Complex32::I) * FRAC_1_SQRT_2;
        *b = (even - odd * Complex32::I) * FRAC_1_SQRT_2;
    }
}

/// Takes out the phase step between subcarriers that the mean delay causes, and returns it in turns.
#[inline(always)]
pub(super) fn remove_slope<S: Simd>(simd: S, layout: &Layout, response: &mut [Complex32]) -> f32 {
    let mut slope = 0.0;
    for lag in [1, 4] {
        // Each side of the unused DC subcarrier on its own.
        let (below, above) = response.split_at(response.len() / 2);
        let sum = correlation(simd, &below[lag..], below) + correlation(simd, &above[lag..], above);
        slope += (sum * cis(-slope * lag as f32)).arg() / TAU / lag as f32;
    }
    turn(simd, response, -slope, &layout.offsets);

    // A step of Newton's method towards the nearest path. If that is alone, one vector then describes it.
    let sum: Complex32 = response.iter().sum();
    let moment: Complex32 = response.iter().zip(&layout.offsets).map(|(h, k)| h * k).sum();
    let spread: f32 = layout.offsets.iter().map(|k| k * k).sum();
    let step =
        (moment * sum.conj()).im / energy(simd, response).max(f32::MIN_POSITIVE) / spread / TAU;
    turn(simd, response, -step, &layout.offsets);
    slope + step
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;
    use crate::base::simd::{self, vectorized};

    /// For `paths` of a delay and a gain: the error left with each instruction set, in units of `noise`.
    fn errors(
        layout: &Layout,
        smoother: &mut Smoother,
        paths: &[(f32, f32)],
        noise: f32,
    ) -> Vec<f32> {
        let numerology = layout.numerology;
        let path =
            |k: f32, (delay, gain): (f32, f32)| cis(-k * delay / numerology.fft as f32) * gain;
        let truth: Vec<Complex32> =
            layout.offsets.iter().map(|&k| paths.iter().map(|&p| path(k, p)).sum()).collect();
        let mut error = |level, seed| {
            let mut response = truth.clone();
            Rng::new(seed).add_noise(&mut response, noise);
            vectorized!(level, simd => smoother.smooth(simd, layout, &mut response));
            response.iter().zip(&truth).map(|(a, b)| (a - b).norm_sqr()).sum::<f32>() / noise
        };
        let mean = |(_, level)| (0..40).map(|seed| error(level, seed)).sum::<f32>() / 40.0;
        simd::available().into_iter().map(mean).collect()
    }

    /// Its gain, phase and delay are three real unknowns, which no estimator gets for less than 1.5.
    #[test]
    fn a_lone_path_keeps_little_more_noise_than_it_must() {
        let layout = Layout::new(Numerology::default());
        for error in errors(&layout, &mut Smoother::new(&layout), &[(4.3, 1.0)], 0.01) {
            assert!((1.2..2.6).contains(&error), "{error}");
        }
    }

    #[test]
    fn an_echo_anywhere_in_the_prefix_is_kept_at_40_db() {
        // With a long prefix on few subcarriers, the basis runs out before the earliest delays.
        for (fft, prefix, data, earliest) in
            [(64, 8, 50, -0.95), (64, 16, 36, -0.5), (64, 4, 54, -0.95), (1024, 128, 800, -0.95)]
        {
            let numerology = Numerology::new(fft, Some(prefix), Some(data)).unwrap();
            let layout = Layout::new(numerology);
            let mut smoother = Smoother::new(&layout);
            for share in [earliest, -0.4, 0.3, 0.95] {
                let paths = [(0.0, 1.0), (share * prefix as f32, 0.3)];
                for error in errors(&layout, &mut smoother, &paths, 1e-4) {
                    assert!(error < 0.75 * data as f32, "{numerology:?}, {share}: {error}");
                }
            }
        }
    }
}
