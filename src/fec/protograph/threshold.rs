//! Density evolution on a protograph, by the reciprocal channel approximation (Chung, 2000).
//!
//! Each message is taken as the output of a binary Gaussian channel, and described by the mean μ of its
//! LLR. Means add at a variable. At a check their reciprocals add, where a channel's reciprocal is the
//! one whose capacity is 1 less its own.

use std::f64::consts::LN_2;
use std::sync::LazyLock;

use super::base::{BaseShape, ones};

/// The table of reciprocals has 2⁶ entries an octave, and is indexed by a float's own bits.
const SHIFT: u32 = 23 - 6;
const LEAST_MEAN: f32 = 1.0 / (1u64 << 40) as f32;
const MOST_MEAN: f32 = 96.0;
/// A bit counts as decoded at this mean, where it is wrong once in 10⁸ times.
const DECODED: f32 = 64.0;

/// Means from [`LEAST_MEAN`] up, each with the logarithm of its entropy over its capacity, which falls.
static LOGITS: LazyLock<Vec<(f32, f64)>> = LazyLock::new(|| {
    let indices = LEAST_MEAN.to_bits() >> SHIFT..=(MOST_MEAN.to_bits() >> SHIFT) + 1;
    indices
        .map(|index| f32::from_bits(index << SHIFT))
        .map(|mean| (mean, logit(mean.into())))
        .collect()
});
static RECIPROCALS: LazyLock<Vec<f32>> =
    LazyLock::new(|| LOGITS.iter().map(|(_, logit)| mean_at(-logit)).collect());

fn logit(mean: f64) -> f64 {
    let entropy = entropy(mean);
    let capacity = if mean < 1e-4 { mean / 4.0 / LN_2 } else { 1.0 - entropy };
    (entropy / capacity).ln()
}

/// H(bit | LLR) for an LLR with this mean and twice that variance.
fn entropy(mean: f64) -> f64 {
    const STEP: f64 = 0.1;
    let term = |i: i32| {
        let z = f64::from(i) * STEP;
        (-z * z / 2.0).exp() * (-mean - z * (2.0 * mean).sqrt()).exp().ln_1p()
    };
    (-140..=80).map(term).sum::<f64>() * STEP / std::f64::consts::TAU.sqrt() / LN_2
}

fn mean_at(logit: f64) -> f32 {
    let above = LOGITS.partition_point(|entry| entry.1 > logit).clamp(1, LOGITS.len() - 1);
    let (low, high) = (LOGITS[above - 1], LOGITS[above]);
    low.0 + (high.0 - low.0) * ((logit - low.1) / (high.1 - low.1)).clamp(0.0, 1.0) as f32
}

/// The mean of the Gaussian channel that stands for a bit with this conditional entropy.
pub(super) fn surrogate_mean(entropy: f64) -> f32 {
    let entropy = entropy.clamp(1e-12, 1.0 - 1e-12);
    mean_at((entropy / (1.0 - entropy)).ln())
}

#[inline(always)]
fn reciprocal(table: &[f32], mean: f32) -> f32 {
    let place = mean.clamp(LEAST_MEAN, MOST_MEAN).to_bits() - LEAST_MEAN.to_bits();
    let index = (place >> SHIFT) as usize;
    let share = (place & ((1 << SHIFT) - 1)) as f32 / (1 << SHIFT) as f32;
    table[index] + (table[index + 1] - table[index]) * share
}

/// Whether a layered decoder decodes the data within `iterations`, from each column's `channel` mean.
pub(super) fn converges(
    shape: BaseShape,
    rows: &[u64],
    channel: &[f32; 64],
    iterations: usize,
) -> bool {
    let table = RECIPROCALS.as_slice();
    let mut posterior = *channel;
    let mut messages = [0.0f32; super::base::MOST_EDGES];
    let mut inputs = [0.0f32; 64];
    for _ in 0..iterations {
        let mut rest = &mut messages[..];
        for &row in rows {
            let own;
            (own, rest) = rest.split_at_mut(row.count_ones() as usize);
            let mut sum = 0.0f64;
            for ((column, message), input) in ones(row).zip(&*own).zip(&mut inputs) {
                posterior[column] -= message;
                *input = reciprocal(table, posterior[column]);
                sum += f64::from(*input);
            }
            for ((column, message), &input) in ones(row).zip(own).zip(&inputs) {
                *message = reciprocal(table, (sum - f64::from(input)) as f32);
                posterior[column] += *message;
            }
        }
        if posterior[..shape.systematic].iter().all(|&mean| mean > DECODED) {
            return true;
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::math::from_db;

    /// Richardson and Urbanke (2001) give Eb/N0 = 1.11 dB by exact density evolution.
    #[test]
    fn the_regular_3_6_ensemble_has_its_published_threshold() {
        let shape = BaseShape { systematic: 3, rows: 3, punctured: 0, core: 0 };
        let at = |ebn0_db: f64| {
            converges(shape, &[0b11_1111; 3], &[2.0 * from_db(ebn0_db) as f32; 64], 1000)
        };
        assert!(at(1.15) && !at(1.05));
    }

    /// Binary signalling carries half a bit at Eb/N0 = 0.187 dB.
    #[test]
    fn half_a_bit_is_its_own_reciprocal() {
        let mean = surrogate_mean(0.5);
        assert!((f64::from(mean) - 2.0 * from_db(0.187)).abs() < 2e-3);
        assert!((reciprocal(&RECIPROCALS, mean) - mean).abs() < 2e-3);
    }
}
