//! Smooths a channel estimate across subcarriers.
//!
//! Once its mean delay is taken out, a response is a slowly turning curve, which a few orthogonal
//! polynomials describe. Keeping M of them leaves M/subcarriers of the noise. Mallows' rule picks
//! M afresh for each burst: one or two on a cable, twenty when echoes fill the cyclic prefix.

use std::f32::consts::TAU;

use fearless_simd::{f32x16, prelude::*};
use num_complex::Complex32;

use super::layout::Layout;
use crate::base::math::cis;

/// Degrees whose coefficients are summed side by side.
const GROUP: usize = 16;

#[derive(Debug)]
pub(super) struct Smoother {
    /// Orthonormal polynomials on the active subcarriers, by rising degree.
    by_degree: Vec<Vec<f32>>,
    /// Those polynomials again, in groups of degrees, each group by subcarrier.
    by_subcarrier: Vec<Vec<[f32; GROUP]>>,
    coefficients: Vec<Complex32>,
}

impl Smoother {
    pub fn new(layout: &Layout) -> Self {
        let count = layout.offsets.len();
        let mut basis: Vec<Vec<f64>> = Vec::new();
        let mut next = vec![1.0; count];
        for _ in 0..(3 * layout.numerology.prefix + 4).min(2 * count / 3) {
            for earlier in &basis {
                let overlap: f64 = earlier.iter().zip(&next).map(|(a, b)| a * b).sum();
                next.iter_mut().zip(earlier).for_each(|(x, e)| *x -= overlap * e);
            }
            let norm = next.iter().map(|x| x * x).sum::<f64>().sqrt();
            basis.push(next.iter().map(|x| x / norm).collect());
            next.iter_mut().zip(&layout.offsets).for_each(|(x, &k)| *x *= f64::from(k) / norm);
        }
        Self {
            by_subcarrier: basis
                .chunks(GROUP)
                .map(|group| {
                    (0..count)
                        .map(|a| std::array::from_fn(|i| group.get(i).map_or(0.0, |p| p[a] as f32)))
                        .collect()
                })
                .collect(),
            coefficients: vec![Complex32::ZERO; basis.len()],
            by_degree: basis.iter().map(|p| p.iter().map(|&x| x as f32).collect()).collect(),
        }
    }

    /// Smooths `response` in place, and returns the number of polynomials kept.
    #[inline(always)]
    pub fn smooth<S: Simd>(
        &mut self,
        simd: S,
        layout: &Layout,
        response: &mut [Complex32],
    ) -> usize {
        let slope = phase_slope(response);
        let coefficients = &mut self.coefficients;
        response.iter_mut().zip(&layout.offsets).for_each(|(h, k)| *h *= cis(-slope * k));
        for (coefficients, group) in coefficients.chunks_mut(GROUP).zip(&self.by_subcarrier) {
            let [mut re, mut im] = [f32x16::splat(simd, 0.0); 2];
            for (h, values) in response.iter().zip(group) {
                let values = f32x16::load_array_ref(simd, values);
                (re, im) = (values.mul_add(h.re, re), values.mul_add(h.im, im));
            }
            coefficients
                .iter_mut()
                .zip(0..GROUP)
                .for_each(|(c, i)| *c = Complex32::new(re[i], im[i]));
        }
        // What even the highest degree cannot describe is noise.
        let energy = |values: &[Complex32]| values.iter().map(Complex32::norm_sqr).sum::<f32>();
        let noise = (energy(response) - energy(coefficients)).max(0.0)
            / (response.len() - coefficients.len()) as f32;
        let mut gain = 0.0;
        let mut best = (f32::MIN, 1);
        for (degree, c) in coefficients.iter().enumerate() {
            gain += c.norm_sqr() - 2.0 * noise;
            if gain > best.0 {
                best = (gain, degree + 1);
            }
        }
        response.fill(Complex32::ZERO);
        for (c, values) in coefficients.iter().zip(&self.by_degree).take(best.1) {
            response.iter_mut().zip(values).for_each(|(h, value)| *h += c * value);
        }
        response.iter_mut().zip(&layout.offsets).for_each(|(h, k)| *h *= cis(slope * k));
        best.1
    }
}

/// The phase step between subcarriers, in turns: estimated from neighbours, and refined on
/// subcarriers four apart.
#[inline(always)]
fn phase_slope(response: &[Complex32]) -> f32 {
    let mut slope = 0.0;
    for lag in [1, 4] {
        // Each side of the unused DC subcarrier on its own.
        let pairs =
            response.chunks(response.len() / 2).flat_map(|side| side[lag..].iter().zip(side));
        let sum: Complex32 = pairs.map(|(a, b)| a * b.conj()).sum();
        slope += (sum * cis(-slope * lag as f32)).arg() / TAU / lag as f32;
    }
    slope
}
