//! Cheap tests of whether a still channel in steady noise explains a stretch's known cells.

use std::ops::Range;

use fearless_simd::Simd;
use num_complex::Complex32;

use super::super::lanes::BANDS;
use super::super::layout::Layout;
use super::super::track::Tracker;
use super::super::weighted::WeightedSmoother;
use crate::base::math::limit;

/// A squared residual of this many times the noise is far out.
const FAR_OUT: f32 = 5.0;
/// The standard deviations by which a test's sum may depart from what noise gives.
const DEVIATIONS: f32 = 3.5;
/// What a trend must gain, in nats. Less costs under 0.1 dB.
const TREND: f32 = 7.0;
/// The share of each residual in its band's running mean.
const SHARE: f32 = 0.2;

/// Whether a row has been hit, or more of the residuals lie far out than noise would put there.
#[inline(always)]
pub(super) fn has_outliers(tracker: &Tracker, rows: Range<usize>) -> bool {
    let far_out = FAR_OUT * tracker.floor;
    let (mut beyond, mut count) = (0.0, 0);
    for (_, places, cells) in tracker.fitted(rows) {
        if places.is_empty() {
            return true;
        }
        count += places.len();
        for (z, &a) in cells.iter().zip(places) {
            beyond += limit((z - tracker.response[a]).norm_sqr() - far_out, 0.0, f32::MAX);
        }
    }
    is_too_far(beyond / tracker.floor, count)
}

/// Whether more of these squared `residuals`, each over the noise, lie far out than noise would put there.
#[inline(always)]
pub(in crate::ofdm) fn is_beyond_noise(residuals: impl ExactSizeIterator<Item = f32>) -> bool {
    let count = residuals.len();
    is_too_far(residuals.map(|own| limit(own - FAR_OUT, 0.0, f32::MAX)).sum(), count)
}

/// Whether `count` residuals that pass [`FAR_OUT`] by this `excess` in all are more than noise.
#[inline(always)]
fn is_too_far(excess: f32, count: usize) -> bool {
    let usual = count as f32 * (-FAR_OUT).exp();
    excess > usual + 2.0 + DEVIATIONS * (2.0 * usual).sqrt()
}

#[derive(Debug)]
pub(super) struct MovementTest {
    smoother: WeightedSmoother,
    slopes: Vec<Complex32>,
    weights: Vec<f32>,
}

impl MovementTest {
    pub fn new(layout: &Layout) -> Self {
        let active = layout.offsets.len();
        Self {
            smoother: WeightedSmoother::new(layout),
            slopes: vec![Complex32::ZERO; active],
            weights: vec![0.0; active],
        }
    }

    /// Whether the residuals in a band foretell the next, as fast movement makes them, or have a trend in time.
    #[inline(always)]
    pub fn finds_any<S: Simd>(
        &mut self,
        simd: S,
        layout: &Layout,
        tracker: &Tracker,
        rows: Range<usize>,
    ) -> bool {
        let rows = tracker.fitted(rows);
        let count = rows.clone().map(|(_, places, _)| places.len() as f32).sum::<f32>();
        let middle =
            rows.clone().map(|(time, places, _)| places.len() as f32 * time).sum::<f32>() / count;
        let scale = tracker.floor.sqrt().recip();
        let band_shift = (layout.numerology.fft / BANDS).trailing_zeros();
        self.slopes.fill(Complex32::ZERO);
        self.weights.fill(0.0);
        let mut recent = [Complex32::ZERO; BANDS];
        let (mut foretold, mut by_chance) = (0.0, 0.0);
        for (time, places, cells) in rows {
            let elapsed = (time - middle) / layout.numerology.symbol() as f32;
            // Rows that are known throughout lie too close together to show fast movement.
            if places.len() == self.slopes.len() {
                for ((slope, z), h) in self.slopes.iter_mut().zip(cells).zip(&tracker.response) {
                    *slope += (z - h) * (scale * elapsed);
                }
                self.weights.iter_mut().for_each(|weight| *weight += elapsed * elapsed);
                continue;
            }
            for (z, &a) in cells.iter().zip(places) {
                let residual = (z - tracker.response[a]) * scale;
                self.slopes[a] += residual * elapsed;
                self.weights[a] += elapsed * elapsed;
                let recent = &mut recent[(a >> band_shift) % BANDS];
                foretold += (residual * recent.conj()).re;
                by_chance += 0.5 * recent.norm_sqr();
                *recent += (residual - *recent) * SHARE;
            }
        }
        foretold > DEVIATIONS * by_chance.sqrt()
            || self.smoother.fit(simd, layout, &mut self.slopes, &self.weights).surplus > TREND
    }
}
