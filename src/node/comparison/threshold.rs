//! The power at which a scheme reaches the target error rate, and how well that is known.

use serde::Serialize;

use super::scorer::{Row, Score};

pub(crate) const TARGET_BLER: f64 = 1e-2;
/// Standard deviations in a 95% interval.
const Z_95: f64 = 1.96;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Threshold {
    pub power_db: f64,
    /// In dB².
    variance: f64,
}

/// How much less power one scheme needs than another, in dB.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Gain {
    pub db: f64,
    /// At 95%.
    pub interval_db: [f64; 2],
}

/// ln(BLER / target), and its variance. Half an error stands in for none.
fn level(score: &Score) -> Option<(f64, f64)> {
    score.bler()?;
    let errors = (score.block_errors as f64).max(0.5);
    // Frames are independent, but the blocks of a frame share its channel.
    let by_frame =
        score.squared_errors as f64 - errors.powi(2) / f64::from(score.frames_decoded.max(1));
    let by_block = errors * (1.0 - errors / score.blocks as f64);
    Some((
        (errors / score.blocks as f64 / TARGET_BLER).ln(),
        by_frame.max(by_block) / errors.powi(2),
    ))
}

impl Threshold {
    /// Where a contender last falls through [`TARGET_BLER`], between two points of the sweep.
    pub(super) fn of(rows: &[Row], contender: usize) -> Option<Self> {
        let mut rows = rows.to_vec();
        rows.sort_by(|a, b| a.power_db.total_cmp(&b.power_db));
        rows.windows(2).rev().find_map(|pair| {
            let (above, above_variance) = level(&pair[0].scores[contender])?;
            let (below, below_variance) = level(&pair[1].scores[contender])?;
            let step = pair[1].power_db - pair[0].power_db;
            // The variance is the interpolation's to first order.
            (above >= 0.0 && below < 0.0).then(|| Self {
                power_db: pair[0].power_db + step * above / (above - below),
                variance: step.powi(2)
                    * (below.powi(2) * above_variance + above.powi(2) * below_variance)
                    / (above - below).powi(4),
            })
        })
    }

    pub fn gain_over(self, other: Self) -> Gain {
        let db = other.power_db - self.power_db;
        let margin = Z_95 * (self.variance + other.variance).sqrt();
        Gain { db, interval_db: [db - margin, db + margin] }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;

    /// Two waterfalls of a decade in 0.4 dB, 1 dB apart, whose errors come three to a frame.
    #[test]
    fn nineteen_intervals_in_twenty_hold_the_true_gain() {
        let mut rng = Rng::new(1);
        let mut score = |over_db: f64| {
            let chance = (4.0 * TARGET_BLER * 10f64.powf(-over_db / 0.4)) as f32;
            let hit = (0..600).filter(|_| rng.between(0.0, 1.0) < chance).count() as u64;
            Score {
                frames_decoded: 600,
                blocks: 12 * 600,
                block_errors: 3 * hit,
                squared_errors: 9 * hit,
                ..Score::default()
            }
        };
        let held = (0..400).filter(|_| {
            let rows = Vec::from_iter((-3..9).map(|i| f64::from(i) / 5.0).map(|power_db| {
                let scores = vec![score(power_db - 0.07), score(power_db - 1.07)];
                Row { power_db, snr_db: None, scores }
            }));
            let [ours, theirs] = [0, 1].map(|side| Threshold::of(&rows, side).unwrap());
            let [low, high] = ours.gain_over(theirs).interval_db;
            (low..high).contains(&1.0)
        });
        let held = held.count();
        assert!((364..=396).contains(&held), "{held} of 400");
    }
}
