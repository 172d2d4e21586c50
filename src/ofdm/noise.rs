//! Estimates the noise on each subcarrier from a handful of residuals.
//!
//! Taken alone, such estimates scatter enough to cost tenths of a decibel. So a subcarrier departs
//! from the common floor only as far as the evidence goes: wholly for a spur, and partly (by James
//! and Stein's shrinkage) for noise that varies smoothly across the band.

use crate::base::buffers::Refill;

/// Subcarriers each side that count as neighbours.
const NEIGHBOURS: usize = 2;

/// The estimator's working memory.
#[derive(Debug, Default)]
pub(super) struct Scratch {
    means: Vec<f32>,
    totals: Vec<(f32, f32)>,
}

/// Writes each subcarrier's variance, from the sum of its squared residuals and their number.
/// Returns the common floor.
#[inline(always)]
pub(super) fn estimate(
    sums: &[f32],
    counts: &[f32],
    variances: &mut [f32],
    Scratch { means, totals }: &mut Scratch,
) -> f32 {
    means.refill(sums.iter().zip(counts).map(|(sum, count)| sum / count));
    variances.copy_from_slice(means);
    // None is negative, so their bits are in the same order.
    let median = *means.select_nth_unstable_by_key(sums.len() / 2, |mean| mean.to_bits()).1;

    // Running totals over the subcarriers that are not spurs. Noise alone passes for one in about
    // 1 case of 1,000.
    totals.resize(sums.len() + 1, (0.0, 0.0));
    let is_spur = |mean: f32, count: f32| mean > median * (1.0 + 4.0 / count.sqrt() + 4.0 / count);
    let mut total = (0.0, 0.0);
    for ((entry, &mean), (&sum, &count)) in
        totals[1..].iter_mut().zip(&*variances).zip(sums.iter().zip(counts))
    {
        let kept = f32::from(!is_spur(mean, count));
        total = (total.0 + kept * sum, total.1 + kept * count);
        *entry = total;
    }
    let floor = total.0 / total.1;

    let mut spread = f32::MIN_POSITIVE;
    let mut by_chance = 0.0;
    for (a, local) in means.iter_mut().enumerate() {
        let from = totals[a.saturating_sub(NEIGHBOURS)];
        let to = totals[(a + NEIGHBOURS + 1).min(sums.len())];
        // One imagined residual at the floor keeps this defined among spurs.
        let count = to.1 - from.1 + 1.0;
        *local = (to.0 - from.0 + floor) / count / floor.max(f32::MIN_POSITIVE) - 1.0;
        spread += *local * *local;
        by_chance += 1.0 / count;
    }
    let belief = (1.0 - 1.5 * by_chance / spread).max(0.0);
    for ((variance, local), &count) in variances.iter_mut().zip(&*means).zip(counts) {
        if !is_spur(*variance, count) {
            *variance = floor * (1.0 + belief * local);
        }
    }
    floor
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;

    fn estimated(truth: impl Fn(usize) -> f32) -> Vec<f32> {
        let mut rng = Rng::new(4);
        let sum = |a| (0..10).map(|_| truth(a) * rng.gaussian().norm_sqr()).sum();
        let mut variances = vec![0.0; 54];
        estimate(
            &(0..54).map(sum).collect::<Vec<_>>(),
            &[10.0; 54],
            &mut variances,
            &mut Scratch::default(),
        );
        variances
    }

    #[test]
    fn a_spur_stands_out_of_a_flat_floor() {
        for (a, variance) in estimated(|a| if a == 20 { 50.0 } else { 1.0 }).into_iter().enumerate()
        {
            assert!(
                if a == 20 { variance > 20.0 } else { (0.8..1.2).contains(&variance) },
                "{a}: {variance}"
            );
        }
    }

    #[test]
    fn a_tilt_is_followed() {
        let variances = estimated(|a| 1.0 + a as f32 / 18.0);
        assert!(variances[50] > 2.0 * variances[3]);
    }
}
