//! Finds where a few samples have been lost or doubled, from the step that this makes in the pilots' delay.

use num_complex::Complex32;

use super::remedies::{Cure, Remedy, Trouble};
use crate::base::math::cis;
use crate::base::simd::{self, vectorized};

/// Delays are tried in this many steps for each sample.
const STEPS: i64 = 4;
/// The largest slip in samples, unless a quarter of a symbol is less.
const LARGEST: usize = 32;
const MOST_ROWS: usize = 1200;
/// A slip must raise the pilots' agreement by what this many rows have, and by this share.
const WORTH: (f32, f32) = (0.8, 0.02);
/// A row that agrees less than this share of the usual has the slip in it.
const STRADDLES: f32 = 0.9;

/// The pilots of consecutive rows, against the channel and the timing that came before those.
pub(crate) struct PilotRows {
    /// For each pilot: its frequency in cycles a sample, and y·(H·x)*.
    pub(in crate::ofdm) rows: Vec<Vec<(f32, Complex32)>>,
    /// The time of the first row's window, and the samples in a window and in a whole symbol.
    pub(in crate::ofdm) start: i64,
    pub(in crate::ofdm) fft: usize,
    pub(in crate::ofdm) symbol: usize,
    /// The most that the clocks may drift apart unknown, as a ratio.
    pub(in crate::ofdm) drift: f64,
}

impl PilotRows {
    /// For each row and each delay up to `reach` steps each way, how well its pilots agree with that, up to 1.
    fn correlations(&self, reach: i64) -> Vec<Vec<Complex32>> {
        let of_row = |pilots: &Vec<(f32, Complex32)>| {
            let mut sums = vec![Complex32::ZERO; 2 * reach as usize + 1];
            let energy =
                pilots.iter().map(|(_, z)| z.norm_sqr()).sum::<f32>() * pilots.len() as f32;
            vectorized!(simd::level(), {
                for (frequency, z) in pilots {
                    let (z, slope) = (z / energy.sqrt().max(1e-20), frequency / STEPS as f32);
                    for (i, sum) in sums.iter_mut().enumerate() {
                        *sum += z * cis(slope * (i as i32 - reach as i32) as f32);
                    }
                }
            });
            sums
        };
        self.rows.iter().map(of_row).collect()
    }

    /// The remedy for the likeliest slip, if there is one. Its times are `offset` more than these.
    pub fn slip(&self, offset: i64) -> Option<Remedy> {
        let count = Some(self.rows.len()).filter(|count| (2..=MOST_ROWS).contains(count))?;
        let largest = (self.fft / 4).min(LARGEST) as i64;
        let wander = (self.drift * (count * self.symbol) as f64 * STEPS as f64).round() as i64;
        let reach = STEPS * largest + wander;
        let alone = self.correlations(reach);
        // One row's comb of pilots fits several delays. It hops, so neighbours agree only on the true one.
        let with_neighbours = |row: usize| {
            let [before, own, after] =
                [row.max(1) - 1, row, (row + 1).min(count - 1)].map(|row| &alone[row]);
            let sums = before.iter().zip(own).zip(after);
            Vec::from_iter(sums.map(|((a, b), c)| (a + 2.0 * b + c).norm_sqr().sqrt() / 4.0))
        };
        let scores = Vec::from_iter((0..count).map(with_neighbours));
        let place = |row: usize, drift: i64, late: i64| {
            (reach + drift * (row as i64 + 1) / count as i64 + STEPS * late) as usize
        };

        let (mut steady, mut best) = (0.0f32, (0.0, [0; 2], 0));
        for drift in -wander..=wander {
            let base: f32 = (0..count).map(|row| scores[row][place(row, drift, 0)]).sum();
            steady = steady.max(base);
            for late in (-largest..=largest).filter(|late| *late != 0) {
                let mut total = base;
                for row in (0..count).rev() {
                    total +=
                        scores[row][place(row, drift, late)] - scores[row][place(row, drift, 0)];
                    best = if total > best.0 { (total, [drift, late], row) } else { best };
                }
            }
        }
        let (total, [drift, late], first) = best;
        let usual = total / count as f32;
        if total - steady < (WORTH.0 * usual).max(WORTH.1 * total) {
            return None;
        }

        let both = |row: usize| [0, late].map(|late| alone[row][place(row, drift, late)].norm());
        let better = |row: usize| both(row)[0].max(both(row)[1]);
        let row = if first > 0 && better(first - 1) < better(first) { first - 1 } else { first };
        let [before, after] = both(row);
        let time = match better(row) < STRADDLES * usual {
            true => {
                (row * self.symbol) as i64 + (self.fft as f32 * before / (before + after)) as i64
            }
            false => (first * self.symbol) as i64 - (self.symbol - self.fft) as i64 / 2,
        };
        let cure = Cure::Slip { at: offset + self.start + time, lost: -late };
        Some(Remedy { trouble: Trouble::Slip { lost: -late }, cure })
    }
}
