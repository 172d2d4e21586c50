//! Counts of errors, and the rates and confidence intervals that follow from them.

use serde::{Deserialize, Serialize};

use crate::base::interval::wilson;

/// What was sent, and how much of it came out wrong.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tally {
    /// Blocks sent.
    pub blocks: u64,
    /// Blocks with at least one wrong information bit.
    pub block_errors: u64,
    /// Information bits sent.
    pub bits: u64,
    /// Information bits that were wrong.
    pub bit_errors: u64,
    /// The sum over blocks of their bit errors squared, which tells how bursty the errors are.
    pub(crate) bit_errors_squared: u64,
}

impl Tally {
    /// Counts the errors in blocks of `bits` bits each.
    pub(super) fn of(sent: &[u8], decided: &[u8], bits: usize) -> Self {
        let mut tally = Self::default();
        for (sent, decided) in sent.chunks(bits).zip(decided.chunks(bits)) {
            let errors =
                u64::from(sent.iter().zip(decided).map(|(a, b)| u32::from(a ^ b)).sum::<u32>());
            tally += Self::of_block(bits, errors);
        }
        tally
    }

    /// One block of `bits`, of which `errors` are wrong.
    pub(super) fn of_block(bits: usize, errors: u64) -> Self {
        Self {
            blocks: 1,
            block_errors: (errors > 0).into(),
            bits: bits as u64,
            bit_errors: errors,
            bit_errors_squared: errors * errors,
        }
    }
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.blocks = self.blocks.saturating_add(other.blocks);
        self.block_errors = self.block_errors.saturating_add(other.block_errors);
        self.bits = self.bits.saturating_add(other.bits);
        self.bit_errors = self.bit_errors.saturating_add(other.bit_errors);
        self.bit_errors_squared = self.bit_errors_squared.saturating_add(other.bit_errors_squared);
    }
}

/// The error rates at one SNR. It serialises as a point of `mynah sim --json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Point {
    /// Es/N0 in dB.
    pub snr_db: f64,
    /// Eb/N0 in dB.
    pub ebn0_db: f64,
    /// The bit error rate.
    pub ber: f64,
    /// The block error rate.
    pub bler: f64,
    /// The 95% confidence interval of `ber`. It allows for errors that come in bursts.
    pub ber_interval: [f64; 2],
    /// The 95% confidence interval of `bler`, by Wilson's score.
    pub bler_interval: [f64; 2],
    /// The counts behind the rates.
    #[serde(flatten)]
    pub tally: Tally,
    /// The wall-clock time that the point took.
    pub seconds: f64,
    /// The seeds of the runs that are pooled in it.
    pub(crate) seeds: Vec<u64>,
}

impl Point {
    /// Whether a simulation could have given it.
    pub(super) fn is_possible(&self) -> bool {
        let Tally { blocks, block_errors, bits, bit_errors, .. } = self.tally;
        block_errors <= blocks.min(bit_errors)
            && bit_errors <= bits
            && self.snr_db.abs().max(self.ebn0_db.abs()) < 1e3
    }

    pub(super) fn new(
        [snr_db, ebn0_db]: [f64; 2],
        tally: Tally,
        seconds: f64,
        seeds: Vec<u64>,
    ) -> Self {
        let blocks = tally.blocks.max(1) as f64;
        let bits = tally.bits.max(1) as f64;
        let ber = tally.bit_errors as f64 / bits;
        let bler = tally.block_errors as f64 / blocks;
        // Bit errors come in bursts, so they are worth fewer independent trials than there are bits.
        let burst = (tally.bit_errors_squared as f64 / tally.bit_errors as f64
            - tally.bit_errors as f64 / blocks)
            / (1.0 - ber);
        let trials = if tally.bit_errors == 0 { blocks } else { bits / burst.max(1.0) };
        let tidy = |db: f64| (db * 1e9).round() / 1e9;
        let ber_interval = wilson(ber, trials);
        let bler_interval = wilson(bler, blocks);
        Self {
            snr_db: tidy(snr_db),
            ebn0_db: tidy(ebn0_db),
            ber,
            bler,
            ber_interval,
            bler_interval,
            tally,
            seconds,
            seeds,
        }
    }
}

/// Adds a point to a list that is sorted by SNR, and pools it with any at the same SNR. Fails with
/// the seed if both were run with the same one, as its blocks would count twice.
pub(super) fn merge(points: &mut Vec<Point>, new: Point) -> Result<(), u64> {
    let at = points.partition_point(|point| point.snr_db < new.snr_db - 1e-6);
    match points.get_mut(at).filter(|point| point.snr_db < new.snr_db + 1e-6) {
        None => points
            .insert(at, Point::new([new.snr_db, new.ebn0_db], new.tally, new.seconds, new.seeds)),
        Some(point) => {
            new.seeds
                .iter()
                .find(|seed| point.seeds.contains(seed))
                .map_or(Ok(()), |&seed| Err(seed))?;
            point.tally += new.tally;
            *point = Point::new(
                [point.snr_db, point.ebn0_db],
                point.tally,
                point.seconds + new.seconds,
                [&point.seeds[..], &new.seeds].concat(),
            );
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;

    #[test]
    fn intervals_cover_the_truth_about_19_times_in_20_even_in_bursts() {
        let mut rng = Rng::new(1);
        let mut covered = [0; 2];
        for _ in 0..1000 {
            let mut tally = Tally::default();
            for _ in 0..1000 {
                let errors = if rng.below(20) == 0 { 1 + rng.below(99) as u64 } else { 0 };
                tally += Tally {
                    blocks: 1,
                    block_errors: (errors > 0).into(),
                    bits: 500,
                    bit_errors: errors,
                    bit_errors_squared: errors * errors,
                };
            }
            let point = Point::new([0.0; 2], tally, 0.0, Vec::new());
            for (count, ([low, high], truth)) in
                covered.iter_mut().zip([(point.bler_interval, 0.05), (point.ber_interval, 0.005)])
            {
                *count += u32::from(low < truth && truth < high);
            }
        }
        assert!(covered.iter().all(|count| (925..975).contains(count)), "{covered:?}");
    }
}
