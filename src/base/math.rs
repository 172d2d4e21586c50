//! Decibels, and elementary functions without branches or calls, so that loops over them vectorise.

use std::f32::consts::{LN_2, LOG2_E, PI};

use num_complex::Complex32;

/// Adding 1.5·2²³ rounds a smaller float to an integer, which lands in the low mantissa bits.
pub(crate) const ROUNDER: f32 = 12_582_912.0;

/// A power ratio from decibels.
pub(crate) fn from_db(db: f64) -> f64 {
    10f64.powf(db / 10.0)
}

/// Decibels from a power ratio.
pub(crate) fn to_db(ratio: f64) -> f64 {
    10.0 * ratio.log10()
}

/// Mean of |x|².
pub(crate) fn mean_power(samples: &[Complex32]) -> f64 {
    samples.iter().map(|x| f64::from(x.norm_sqr())).sum::<f64>() / samples.len().max(1) as f64
}

/// The best sum of two unbiased estimates in independent noise of those variances, and its own variance.
#[inline(always)]
pub(crate) fn maximal_ratio([y1, y2]: [Complex32; 2], [v1, v2]: [f32; 2]) -> (Complex32, f32) {
    let scale = (v1 + v2).recip();
    (y1 * (v2 * scale) + y2 * (v1 * scale), v1 * scale * v2)
}

/// Complex samples as I, Q, I, Q, …
pub(crate) fn as_floats(samples: &[Complex32]) -> &[f32] {
    bytemuck::cast_slice(samples)
}

/// `x` limited to `low..=high`. Unlike `f32::clamp`, it turns NaN into `low`.
#[inline(always)]
pub(crate) fn limit(x: f32, low: f32, high: f32) -> f32 {
    let x = if x > low { x } else { low };
    if x < high { x } else { high }
}

/// The nearest integer, for |x| < 2²².
#[inline(always)]
pub(crate) fn round(x: f32) -> i32 {
    (x + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits()) as i32
}

/// Horner's rule; coefficients from the constant term up.
#[inline(always)]
fn polynomial<const N: usize>(x: f32, coefficients: [f32; N]) -> f32 {
    let mut sum = coefficients[N - 1];
    for i in (0..N - 1).rev() {
        sum = sum * x + coefficients[i];
    }
    sum
}

/// eˣ to a relative 1e-5, with `x` limited to ±80.
#[inline(always)]
pub(crate) fn exp(x: f32) -> f32 {
    let x = limit(x, -80.0, 80.0);
    let octave = round(x * LOG2_E);
    let rest = x - octave as f32 * LN_2;
    let taylor = polynomial(rest, [1.0, 1.0, 0.5, 1.0 / 6.0, 1.0 / 24.0, 1.0 / 120.0]);
    taylor * f32::from_bits(((octave + 127) as u32) << 23)
}

#[inline(always)]
pub(crate) fn tanh(x: f32) -> f32 {
    1.0 - 2.0 / (1.0 + exp(2.0 * x))
}

/// ln x to 1e-6, for a positive normal `x`.
#[inline(always)]
pub(crate) fn ln(x: f32) -> f32 {
    // Split x into 2^octave · m with m in [√½, √2), then ln m = 2 artanh((m − 1)/(m + 1)).
    let root_half = std::f32::consts::FRAC_1_SQRT_2.to_bits();
    let octave = x.to_bits().wrapping_sub(root_half) as i32 >> 23;
    let m = f32::from_bits(x.to_bits().wrapping_sub((octave << 23) as u32));
    let s = (m - 1.0) / (m + 1.0);
    s * polynomial(s * s, [2.0, 2.0 / 3.0, 2.0 / 5.0, 2.0 / 7.0]) + octave as f32 * LN_2
}

/// e^(2πj·turns) to 1e-6, for |turns| < 2²².
#[inline(always)]
pub(crate) fn cis(turns: f32) -> Complex32 {
    // Taylor series of the half angle, which lies within ±π/2, then the double-angle rules.
    let half = PI * (turns - round(turns) as f32);
    let square = half * half;
    let odd = [1.0, -1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0, -1.0 / 39_916_800.0];
    let even = [1.0, -0.5, 1.0 / 24.0, -1.0 / 720.0, 1.0 / 40_320.0, -1.0 / 3_628_800.0];
    let sin = half * polynomial(square, odd);
    let cos = polynomial(square, even);
    Complex32::new(1.0 - 2.0 * sin * sin, 2.0 * sin * cos)
}

/// Writes `(input − offset) · e^(2πj(start + step·n))`. Phases are in turns.
#[inline(always)]
pub(crate) fn rotate(
    input: &[Complex32],
    offset: Complex32,
    (start, step): (f64, f64),
    output: &mut [Complex32],
) {
    // Restart from an f64 phase often enough that f32 rounding stays below −100 dB.
    const RUN: usize = 128;
    for (run, (input, output)) in input.chunks(RUN).zip(output.chunks_mut(RUN)).enumerate() {
        let start = (start + step * (run * RUN) as f64).fract() as f32;
        for (n, (x, y)) in input.iter().zip(output).enumerate() {
            *y = (x - offset) * cis(start + step as f32 * n as i32 as f32);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fast_functions_match_the_standard_library() {
        for i in -4000..4000 {
            let x = i as f32 * 0.0173;
            assert!((exp(x) / x.exp() - 1.0).abs() < 1e-5, "exp {x}");
            assert!((ln(x.exp()) - x).abs() < 1e-6 * (1.0 + x.abs()), "ln at e^{x}");
            let (sin, cos) = (f64::from(x) * std::f64::consts::TAU).sin_cos();
            assert!((cis(x) - Complex32::new(cos as f32, sin as f32)).norm() < 2e-6, "cis {x}");
        }
    }
}
