//! Mutual information between bits and their LLRs, and the capacity of noisy symbols.

use num_complex::Complex32;

use super::math::{exp, limit, ln};
use super::rng::Rng;
use super::simd::{self, vectorized};

/// The fit to J by Brännström, Rasmussen and Grant (2005), good to 0.001.
const H: [f64; 3] = [0.3073, 0.8935, 1.1064];
const LANES: usize = 16;
/// The terms that are multiplied before a logarithm is taken. Each lies within 10^±9, so that a float holds that.
const FACTORS: usize = 4;

/// The mean of log₂(1 + 1/N0) over symbols with these `noise` variances, in bits.
pub(crate) fn capacity(noise: &[f32]) -> f64 {
    let sane = |n0: f32| limit(n0, 1e-9, 1e9);
    let (blocks, rest) = noise.as_chunks::<{ FACTORS * LANES }>();
    let sums = vectorized!(simd::level(), {
        let mut sums = [0.0; LANES];
        for block in blocks {
            // 1 + 1/N0 = (1 + N0)/N0, so the factors share one division.
            let [mut above, mut below] = [[1.0; LANES]; 2];
            for row in block.as_chunks::<LANES>().0 {
                for i in 0..LANES {
                    above[i] *= 1.0 + sane(row[i]);
                    below[i] *= sane(row[i]);
                }
            }
            for i in 0..LANES {
                sums[i] += ln(above[i] / below[i]);
            }
        }
        sums
    });
    let rest = rest.iter().map(|&n0| ln(1.0 + sane(n0).recip()));
    let total: f32 = sums.into_iter().chain(rest).sum();
    f64::from(total) / noise.len().max(1) as f64 * std::f64::consts::LOG2_E
}

/// J(σ): the mutual information in bits between a bit and its LLR, for LLRs drawn from N(±σ²/2, σ²).
pub(crate) fn j(sigma: f64) -> f64 {
    (1.0 - (-H[0] * sigma.powf(2.0 * H[1])).exp2()).powf(H[2])
}

pub(crate) fn inverse_j(information: f64) -> f64 {
    (-(1.0 - information.clamp(0.0, 1.0 - 1e-9).powf(1.0 / H[2])).log2() / H[0])
        .abs()
        .powf(0.5 / H[1])
}

/// Gaussian LLRs for `bits`, with the given mutual `information`.
pub(crate) fn gaussian_priors(bits: &[u8], information: f64, rng: &mut Rng) -> Vec<f32> {
    let variance = inverse_j(information).powi(2) as f32;
    let mut noise = vec![Complex32::ZERO; bits.len().div_ceil(2)];
    rng.add_noise(&mut noise, 2.0 * variance);
    bits.iter()
        .zip(super::math::as_floats(&noise))
        .map(|(&bit, noise)| variance * (0.5 - f32::from(bit)) + noise)
        .collect()
}

/// The LLRs of other bits, which differ wherever `bits` has a 1.
pub(crate) fn scrambled(llrs: &[f32], bits: &[u8]) -> Vec<f32> {
    llrs.iter().zip(bits).map(|(&llr, &bit)| if bit == 0 { llr } else { -llr }).collect()
}

/// The cross-entropy −log₂ P(bit) that an LLR gives the bit that was sent.
#[inline(always)]
pub(crate) fn bit_loss(llr: f32, bit: u8) -> f32 {
    let against = if bit == 0 { -llr } else { llr };
    (against.max(0.0) + ln(1.0 + exp(-against.abs()))) * std::f32::consts::LOG2_E
}

/// The [`bit_loss`] of each.
pub(crate) fn bit_losses(llrs: &[f32], bits: &[u8]) -> Vec<f32> {
    let mut losses = vec![0.0; llrs.len().min(bits.len())];
    vectorized!(simd::level(), {
        for ((loss, &llr), &bit) in losses.iter_mut().zip(llrs).zip(bits) {
            *loss = bit_loss(llr, bit);
        }
    });
    losses
}

/// The information in each LLR, on average: equation (18) of Cammerer et al. (2020).
pub(crate) fn llr_information(llrs: &[f32], bits: &[u8]) -> f64 {
    let loss: f64 = bit_losses(llrs, bits).into_iter().map(f64::from).sum();
    1.0 - loss / llrs.len().min(bits.len()).max(1) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn priors_hold_the_information_that_was_asked_for() {
        let mut rng = Rng::new(1);
        let bits = rng.bits(400_001);
        for information in [0.0, 0.1, 0.5, 0.9, 1.0] {
            let measured = llr_information(&gaussian_priors(&bits, information, &mut rng), &bits);
            assert!(
                (measured - information).abs() < 0.004
                    && (j(inverse_j(information)) - information).abs() < 1e-6
            );
        }
    }
}
