//! Finds the SNR at which an error rate meets a target.

use super::Point;
use crate::base::error::{Result, within};

/// A step aims at most this factor lower in error rate, so that it does not land where errors are
/// too rare to count.
const STRIDE: f64 = 12.0;
/// The search ends on a fully counted point whose error rate is within the factor `NEAR` of the
/// target, and whose SNR is within `NEAR_DB` of the crossing.
const NEAR: f64 = 1.8;
const NEAR_DB: f64 = 0.2;
const MOST_POINTS: usize = 60;

/// An error rate to search for, from 1e-9 to 0.3.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Target {
    /// A bit error rate.
    Ber(f64),
    /// A block error rate.
    Bler(f64),
}

impl Target {
    pub(super) fn check(self) -> Result<()> {
        let (name, rate) = match self {
            Self::Ber(rate) => ("target-ber", rate),
            Self::Bler(rate) => ("target-bler", rate),
        };
        within(name, rate, 1e-9, 0.3).map(drop)
    }

    /// ln(rate/target). Half an error stands in for none.
    fn excess(self, point: &Point) -> f64 {
        match self {
            Self::Ber(target) => (point.ber.max(0.5 / point.tally.bits as f64) / target).ln(),
            Self::Bler(target) => (point.bler.max(0.5 / point.tally.blocks as f64) / target).ln(),
        }
    }

    /// Blocks for each block error at the target, going by the bursts at an earlier point.
    fn blocks_per_error(self, earlier: Option<&Point>) -> f64 {
        match self {
            Self::Bler(target) => 1.0 / target,
            Self::Ber(target) => earlier.map_or(0.01, |point| point.ber / point.bler) / target,
        }
    }
}

/// `measure` takes an Es/N0, the block errors to stop at, and the most blocks; `None` ends the
/// search. Points on the way count fewer errors. Returns the Es/N0 in dB, if it was found.
pub(super) fn search(
    target: Target,
    start_db: f64,
    errors: u64,
    mut measure: impl FnMut(f64, u64, u64) -> Option<Point>,
) -> Option<f64> {
    let mut snr_db = start_db;
    let mut points = Vec::<Point>::new();
    let mut full = false;
    while points.len() < MOST_POINTS {
        let wanted = if full { errors } else { (errors / 4).max(20) };
        let blocks = 3.0
            * wanted as f64
            * target.blocks_per_error(points.iter().rfind(|point| point.bler > 0.0));
        let point = measure(snr_db, wanted, blocks.max(100.0) as u64)?;
        let excess = target.excess(&point);
        // The slope in nats a decibel, from the latest point that differs by more than chance.
        let variance = |point: &Point| 1.0 / point.tally.block_errors.max(1) as f64;
        let slopes = points.iter().rev().filter(|other| {
            let chance = 3.0 * (variance(other) + variance(&point)).sqrt();
            other.bler > 0.0 && (target.excess(other) - excess).abs() > chance.min(1.0)
        });
        let slope = slopes
            .map(|other| (target.excess(other) - excess) / (snr_db - other.snr_db))
            .find(|&slope| slope > 0.0);
        let counted = point.tally.block_errors >= errors;
        let on_plateau = point.bler > 0.9 && excess > 2.0;
        let spread = variance(&point).sqrt();
        points.push(point);
        let near = |slope: &f64| excess.abs() < (NEAR_DB * slope).max(spread).min(NEAR.ln());
        if let Some(slope) = slope.filter(|slope| counted && near(slope)) {
            return Some(snr_db + excess / slope);
        }
        let fall = excess.min(STRIDE.ln());
        full = fall == excess && slope.is_some();
        // A waterfall steepens, so a slope from its shoulder would overshoot.
        let step = match slope {
            Some(slope) if !on_plateau => fall / slope * if full { 1.0 } else { 0.7 },
            // On a flat curve, ever wider steps across the target give a slope.
            _ => {
                let near = points.iter().filter(|point| target.excess(point).abs() < 1.0).count();
                (0.5 * near.max(1) as f64).copysign(excess)
            }
        };
        snr_db = ((snr_db + step.clamp(-2.0, 2.0)) * 1000.0).round() / 1000.0;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::super::Tally;
    use super::*;

    #[test]
    fn it_finds_the_crossing_of_steep_and_flat_curves_from_either_side() {
        for (steepness, start) in
            [(0.05, -3.0), (0.05, 30.0), (0.01, 26.0), (8.0, -3.0), (8.0, 9.0)]
        {
            let bler = |db: f64| (-steepness * db.max(0.0).powi(2)).exp();
            let found = search(Target::Bler(1e-3), start, 100, |db, errors, most| {
                let blocks = ((errors as f64 / bler(db)).ceil() as u64).min(most);
                let tally = Tally {
                    blocks,
                    block_errors: (blocks as f64 * bler(db)).round() as u64,
                    ..Tally::default()
                };
                Some(Point::new([db; 2], tally, 0.0, Vec::new()))
            });
            assert!(
                (bler(found.unwrap()) / 1e-3 - 1.0).abs() < 0.2,
                "{steepness} from {start}: {found:?}"
            );
        }
    }
}
