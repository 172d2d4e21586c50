//! The power at which a scheme reaches the target error rate, and how well that is known.

use serde::Serialize;

use super::curve::{Point, fit};
use super::scores::{Row, Score};

pub(crate) const TARGET_BLER: f64 = 1e-2;
/// The chance that is left outside each end of a 95% interval.
const TAIL: f64 = 0.025;
/// The fit starts at the last point with more errors than this. Those before say little of the target.
const HIGHEST_BLER: f64 = 0.3;
/// A curve may level off lower than that, as when an interferer hits only some blocks. Its fit starts at the last
/// point with this share of its highest error rate.
const KNEE: f64 = 0.6;
/// No point counts for more errors than this, since the curve's shape holds only to about a fifth.
const MOST_ERRORS: f64 = 25.0;
/// A fit whose deviance lies this many standard deviations above the number of points is no fit.
const MISFIT: f64 = 3.0;
/// How many of the other scheme's crossings each one is paired with.
const PAIRINGS: usize = 20;

#[derive(Clone, Debug)]
pub(crate) struct Threshold {
    pub power_db: f64,
    /// Where each curve that fits the counts crosses the target, in dB.
    crossings: Vec<f64>,
}

/// Why a scheme has no threshold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NoCrossing {
    NoFrames,
    /// It may be below the target at the lowest power already.
    StartsBelow,
    /// It may be above the target at the highest power still, as on an error floor.
    StaysAbove,
    /// The counts rise and fall by more than chance explains.
    Irregular,
}

/// How much less power one scheme needs than another, in dB.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Gain {
    pub db: f64,
    /// At 95%.
    pub interval_db: [f64; 2],
}

/// The variance of a point's count of errors: as it was from frame to frame, and as it would be if the blocks
/// of a frame did not share its channel.
fn variances(score: &Score) -> [f64; 2] {
    let errors = score.block_errors as f64;
    [
        score.squared_errors as f64 - errors.powi(2) / f64::from(score.frames_decoded.max(1)),
        errors * (1.0 - errors / score.blocks as f64),
    ]
}

/// One contender's points, by rising power, from the top of its waterfall on.
fn points(rows: &[Row], contender: usize) -> Vec<Point> {
    let measured =
        |row: &Row| Some((row.power_db, row.scores[contender], row.scores[contender].bler()?));
    let mut scores = Vec::from_iter(rows.iter().filter_map(measured));
    scores.sort_by(|a, b| a.0.total_cmp(&b.0));
    let falls = scores.iter().position(|(.., bler)| *bler < TARGET_BLER).unwrap_or(scores.len());
    let highest = scores[..falls].iter().map(|(.., bler)| *bler).fold(0.0, f64::max);
    let knee = HIGHEST_BLER.min(KNEE * highest);
    let top = scores[..falls].iter().rposition(|(.., bler)| *bler > knee).unwrap_or(0);

    // Errors that come in clusters tell less. A point with few of them takes the cluster size of all.
    let cluster = |[by_frame, by_block]: [f64; 2]| (by_frame / by_block.max(1e-9)).max(1.0);
    let all = scores.iter().map(|(_, score, _)| variances(score));
    let usual = cluster(all.fold([0.0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]]));
    let point = |(power_db, score, _): &(f64, Score, f64)| {
        let errors = score.block_errors as f64;
        let weight = usual.max(cluster(variances(score))).max(errors / MOST_ERRORS).recip();
        Point { power_db: *power_db, blocks: score.blocks as f64 * weight, errors: errors * weight }
    };
    scores[top..].iter().map(point).collect()
}

/// Where a falling curve of error `rates` crosses the target. That is infinite outside the span.
fn crossing(rates: impl Fn(f64) -> f64, [mut low, mut high]: [f64; 2]) -> f64 {
    if rates(low) < TARGET_BLER {
        return f64::NEG_INFINITY;
    } else if rates(high) >= TARGET_BLER {
        return f64::INFINITY;
    }
    while high - low > 1e-4 {
        let middle = 0.5 * (low + high);
        *(if rates(middle) < TARGET_BLER { &mut high } else { &mut low }) = middle;
    }
    low
}

/// The ends of the 95% interval of some `values`, with their median between them.
fn quantiles(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    [TAIL, 0.5, 1.0 - TAIL].map(|share| values[(share * values.len() as f64) as usize])
}

impl Threshold {
    /// Where a contender falls through [`TARGET_BLER`], if the sweep shows that it does so once and for all.
    pub(super) fn of(rows: &[Row], contender: usize) -> Result<Self, NoCrossing> {
        let points = points(rows, contender);
        let (first, last) = points.first().zip(points.last()).ok_or(NoCrossing::NoFrames)?;
        let span = [first.power_db, last.power_db];
        let (curves, deviance) = fit(&points);
        let crossings =
            Vec::from_iter(curves.into_iter().map(|curve| crossing(curve.rates(), span)));
        let count = points.len() as f64;
        match quantiles(crossings.clone()) {
            _ if deviance > count + MISFIT * (2.0 * count).sqrt() => Err(NoCrossing::Irregular),
            [_, _, f64::INFINITY] => Err(NoCrossing::StaysAbove),
            [f64::NEG_INFINITY, ..] => Err(NoCrossing::StartsBelow),
            [_, power_db, _] => {
                let crossings =
                    crossings.into_iter().map(|db| db.clamp(span[0], span[1])).collect();
                Ok(Self { power_db, crossings })
            }
        }
    }

    /// For a contender that was so many `db` weaker than its rows say.
    pub(super) fn lowered(self, db: f64) -> Self {
        Self {
            power_db: self.power_db - db,
            crossings: self.crossings.into_iter().map(|own| own - db).collect(),
        }
    }

    pub fn gain_over(&self, other: &Self) -> Gain {
        let stride = other.crossings.len() / PAIRINGS;
        let gains = (0..PAIRINGS).flat_map(|shift| {
            let theirs = other.crossings.iter().cycle().skip(shift * stride);
            self.crossings.iter().zip(theirs).map(|(ours, theirs)| theirs - ours)
        });
        let [low, _, high] = quantiles(gains.collect());
        Gain { db: other.power_db - self.power_db, interval_db: [low, high] }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;

    /// A sweep in steps of `step_db`, over two schemes whose frames fail by the chances that `rates` gives. A
    /// frame that fails has `cluster` wrong blocks, of four times as many if there are several.
    fn sweep(
        rng: &mut Rng,
        (step_db, frames, cluster): (f64, u32, u64),
        rates: impl Fn(f64) -> [f64; 2],
    ) -> Vec<Row> {
        let blocks = if cluster > 1 { 4 * cluster } else { 1 };
        let offset_db = step_db * f64::from(rng.between(0.0, 1.0));
        let row = |power_db: f64| {
            let scores = rates(power_db).map(|rate| {
                let chance = (rate * (blocks / cluster) as f64) as f32;
                let hit = (0..frames).filter(|_| rng.between(0.0, 1.0) < chance).count() as u64;
                Score {
                    frames_decoded: frames,
                    blocks: blocks * u64::from(frames),
                    block_errors: cluster * hit,
                    squared_errors: cluster * cluster * hit,
                    ..Score::default()
                }
            });
            Row { power_db, scores: scores.into(), ..Row::default() }
        };
        (-8..16).map(|i| f64::from(i) * step_db + offset_db).map(row).collect()
    }

    fn gain(rows: &[Row]) -> Result<Gain, NoCrossing> {
        Ok(Threshold::of(rows, 0)?.gain_over(&Threshold::of(rows, 1)?))
    }

    /// A decade in 0.4 dB, through the target at 0 dB.
    fn waterfall(over_db: f64) -> f64 {
        TARGET_BLER * 10f64.powf(-over_db / 0.4)
    }

    #[test]
    fn the_interval_holds_the_true_gain_on_a_waterfall_and_above_a_floor() {
        // The floor is one scheme's, and moves its crossing to where the waterfall is the rest of the target.
        for (plan, floor, widest_db) in [
            ((0.2, 200, 1), 0.0, 0.5),
            ((0.2, 600, 3), 0.0, 0.3),
            ((0.2, 200, 1), 3e-3, 0.7),
            ((1.0, 200, 1), 0.0, 1.5),
        ] {
            let mut rng = Rng::new(1);
            let true_db = 1.0 + 0.4 * f64::log10(1.0 - floor / TARGET_BLER);
            let rates = |db: f64| [waterfall(db) + floor, waterfall(db - 1.0)];
            let gains = (0..100).filter_map(|_| gain(&sweep(&mut rng, plan, rates)).ok());
            let intervals = Vec::from_iter(gains.map(|gain| gain.interval_db));
            let held =
                intervals.iter().filter(|[low, high]| (low..high).contains(&&true_db)).count();
            let [_, width, _] = quantiles(intervals.iter().map(|[low, high]| high - low).collect());
            assert!(held >= 90 && width < widest_db, "{held} of {width} dB for {plan:?}, {floor}");
        }
    }

    #[test]
    fn curves_that_do_not_cross_cleanly_have_no_threshold() {
        let of = |seed, rate: &dyn Fn(f64) -> f64| {
            let rows = sweep(&mut Rng::new(seed), (0.2, 200, 1), |db| [rate(db); 2]);
            Threshold::of(&rows, 0).err()
        };
        for seed in 0..20 {
            assert!(of(seed, &|db| waterfall(db) + 2.0 * TARGET_BLER).is_some(), "seed {seed}");
        }
        assert_eq!(of(1, &|_| 1.0), Some(NoCrossing::StaysAbove));
        assert_eq!(of(1, &|_| 0.0), Some(NoCrossing::StartsBelow));
        // An amplifier that clips brings the errors back.
        assert_eq!(of(1, &|db| waterfall(db) + waterfall(2.4 - db)), Some(NoCrossing::Irregular));
    }
}
