//! Finds steps in the gain, by binary segmentation.
//!
//! A row gives a sum r and a weight n, and has the log-likelihood 2·g·r − g²·n under the gain g.

use super::polynomials::Polynomials;
use crate::base::math::limit;

/// What a step must gain, in nats. Noise passes it in about 1 frame of 100.
const THRESHOLD: f32 = 6.0;
/// What each step gains by being free to lie anywhere, beyond what a polynomial's term does.
const FREEDOM: f32 = 2.0;
/// The gain is followed this far each way.
const RANGE: f32 = 4.0;

/// Writes each row's gain. They are all 1 unless a parabola explains less than this `share` of what steps do.
pub(in crate::ofdm) fn fit(
    sums: &[f32],
    weights: &[f32],
    (smooth, share): (&mut Polynomials, f32),
    gains: &mut [f32],
) {
    let gained = split(sums, weights, gains);
    let total = weights.iter().sum::<f32>();
    let mean = sums.iter().sum::<f32>() / total;
    let mut explained = |degree| {
        let departures = sums.iter().zip(weights).map(|(r, n)| r - mean * n);
        departures.zip(smooth.of_degree(degree)).map(|(r, value)| r * value).sum::<f32>().powi(2)
            / total
    };
    let is_better = gained > 0.0 && share * gained > explained(1) + explained(2);
    for gain in gains {
        *gain = if is_better { limit(*gain, RANGE.recip(), RANGE) } else { 1.0 };
    }
}

/// Returns what its steps gain, less their freedom.
fn split(sums: &[f32], weights: &[f32], gains: &mut [f32]) -> f32 {
    let total = weights.iter().sum::<f32>().max(1e-30);
    let mean = sums.iter().sum::<f32>() / total;
    let (mut departure, mut weight) = (0.0, 0.0);
    let mut best = (THRESHOLD, 0);
    for row in 1..sums.len() {
        departure += sums[row - 1] - mean * weights[row - 1];
        weight += weights[row - 1];
        let gained =
            departure * departure * total / (weight * (total - weight)).max(1e-6 * total * total);
        if gained > best.0 {
            best = (gained, row);
        }
    }
    let (gained, at @ 1..) = best else {
        gains.fill(mean);
        return 0.0;
    };
    let (before, after) = gains.split_at_mut(at);
    gained - FREEDOM
        + split(&sums[..at], &weights[..at], before)
        + split(&sums[at..], &weights[at..], after)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fitted(gain: impl Fn(usize) -> f32) -> Vec<f32> {
        let times: Vec<_> = (0..60).map(|row| row as f32).collect();
        let weights = [70.0; 60];
        let mut smooth = Polynomials::default();
        smooth.start(&times, &weights);
        let mut gains = vec![0.0; 60];
        fit(
            &Vec::from_iter((0..60).map(|row| 70.0 * gain(row))),
            &weights,
            (&mut smooth, 1.0),
            &mut gains,
        );
        gains
    }

    #[test]
    fn steps_are_found_and_a_ramp_is_left_alone() {
        let stepped = |row| if (20..45).contains(&row) { 1.25 } else { 1.0 };
        assert!(
            fitted(stepped).into_iter().enumerate().all(|(row, g)| (g - stepped(row)).abs() < 1e-3)
        );
        assert_eq!(fitted(|row| 1.0 + 0.01 * row as f32), [1.0; 60]);
    }
}
