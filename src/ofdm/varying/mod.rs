//! Equalises a burst whose channel or noise varies in time as well as frequency.
//!
//! It starts from the tracker's estimate of a still channel, and takes one stretch of rows at a time. A
//! stretch that the still channel explains is left as it is, so clean air costs only that test.

mod estimator;
mod evidence;
mod noise_map;
mod polynomials;
mod response;
mod spectrum;
mod steadiness;
pub(super) mod steps;

use std::ops::Range;

use num_complex::Complex32;

pub(crate) use self::estimator::Detail;
use self::estimator::Estimator;
pub(super) use self::evidence::ABSENT;
pub(super) use self::noise_map::NoiseMap;
pub(super) use self::polynomials::Polynomials;
pub(super) use self::steadiness::is_beyond_noise;
use self::steadiness::{MovementTest, has_outliers};
use super::layout::Layout;
use super::residuals::Residuals;
use super::track::Tracker;
use crate::base::simd::{Level, vectorized};

/// The most rows in a stretch. Longer ones would follow only slower movement.
const LONGEST_STRETCH: usize = 96;

/// A burst as the tracker has left it.
#[derive(Clone, Copy)]
pub(super) struct Tracked<'a> {
    pub layout: &'a Layout,
    pub tracker: &'a Tracker,
    /// The active subcarriers of each row.
    pub grid: &'a [Complex32],
    /// The rows of training, and the first row whose data cells are not known.
    pub training: usize,
    pub first_data: usize,
}

/// The means and the variances that a decoder gives the first data cells.
pub(super) type Expected<'a> = (&'a [Complex32], &'a [f32]);

#[derive(Debug)]
pub(super) struct VaryingEqualizer {
    movement: MovementTest,
    estimator: Estimator,
    /// One row's cells, and their noise.
    cells: Vec<Complex32>,
    variances: Vec<f32>,
}

impl VaryingEqualizer {
    pub fn new(layout: &Layout) -> Self {
        Self {
            movement: MovementTest::new(layout),
            estimator: Estimator::new(layout),
            cells: vec![Complex32::ZERO; layout.offsets.len()],
            variances: vec![0.0; layout.offsets.len()],
        }
    }

    /// Writes the data `symbols` and their `noise` in each stretch that is not steady, or in every one if
    /// symbols are `expected`, and any `residuals` too. If it wrote any, it returns the burst's Es/N0 as a ratio.
    pub fn equalize(
        &mut self,
        level: Level,
        burst: Tracked,
        detail: Detail,
        expected: Option<Expected>,
        (symbols, noise, mut residuals): (&mut [Complex32], &mut [f32], Option<&mut Residuals>),
    ) -> Option<f32> {
        let Tracked { layout, tracker, training, first_data, .. } = burst;
        let (mut still_rows, mut signal_sum, mut noise_sum) = (tracker.rows(), 0.0, 0.0);
        for rows in stretches(tracker.rows()).filter(|rows| rows.end > first_data) {
            if expected.is_none() && self.is_steady(level, burst, detail, rows.clone()) {
                continue;
            }
            self.start(level, burst, expected.unwrap_or_default(), rows.clone());
            let (signal, noise_power) = self.estimator.fit(level, layout, detail);
            still_rows -= rows.len();
            signal_sum += signal;
            noise_sum += noise_power;
            for row in rows.start.max(if residuals.is_some() { 0 } else { first_data })..rows.end {
                self.estimator.row(row - rows.start, &mut self.cells, &mut self.variances);
                if let Some(residuals) = &mut residuals {
                    residuals.rewrite(tracker, row, &self.cells, &self.variances);
                }
                if row < first_data {
                    continue;
                }
                let data = layout.numerology.data;
                let span = (row - first_data) * data..(row + 1 - first_data) * data;
                layout.gather_exactly(row - training, &self.cells, &mut symbols[span.clone()]);
                layout.gather_exactly(row - training, &self.variances, &mut noise[span]);
            }
        }
        let snr =
            (signal_sum + still_rows as f32) / (noise_sum + still_rows as f32 / tracker.snr());
        (still_rows < tracker.rows()).then_some(snr)
    }

    fn is_steady(
        &mut self,
        level: Level,
        burst: Tracked,
        detail: Detail,
        rows: Range<usize>,
    ) -> bool {
        let Tracked { layout, tracker, .. } = burst;
        vectorized!(level, simd => {
            !has_outliers(tracker, rows.clone())
                && (detail == Detail::Noise || !self.movement.finds_any(simd, layout, tracker, rows))
        })
    }

    fn start(
        &mut self,
        level: Level,
        burst: Tracked,
        (means, variances): Expected,
        rows: Range<usize>,
    ) {
        let Tracked { layout, tracker, grid, training, first_data } = burst;
        vectorized!(level, { self.estimator.start(layout, tracker, grid, rows.clone()) });
        let data = layout.numerology.data;
        let told = (first_data..).zip(means.chunks(data).zip(variances.chunks(data)));
        for (row, (means, variances)) in told.filter(|(row, _)| rows.contains(row)) {
            for ((subcarrier, &mean), &variance) in
                layout.data_places(row - training).zip(means).zip(variances)
            {
                self.estimator.expect(row - rows.start, subcarrier, mean, variance);
            }
        }
    }
}

/// Cuts a burst's rows into stretches of about equal length.
fn stretches(rows: usize) -> impl Iterator<Item = Range<usize>> {
    let count = rows.div_ceil(LONGEST_STRETCH);
    (0..count).map(move |i| i * rows / count..(i + 1) * rows / count)
}
