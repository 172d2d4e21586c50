//! Tracks the receiver's DC offset.
//!
//! A carrier offset moves data subcarriers onto DC, so a notch wide enough to settle quickly would
//! hurt them. This is a long average instead, in which quiet blocks weigh more than loud ones, and
//! which starts afresh when the offset jumps.

use num_complex::Complex32;

/// The longest memory, in blocks.
const MEMORY: f32 = 512.0;
/// The memory of the short average that notices small jumps, in blocks.
const RECENT: f32 = 32.0;
/// A squared deviation of this many variances is a jump.
const JUMP: f32 = 36.0;

#[derive(Clone, Debug, Default)]
pub(crate) struct DcTracker {
    pub estimate: Complex32,
    /// The estimate's variance, once there is one.
    variance: Option<f32>,
    /// The short average of the blocks' deviations, in standard deviations.
    drift: Complex32,
}

impl DcTracker {
    /// Takes a block's mean, as its distance from `estimate`, and the variance of that mean.
    pub fn update(&mut self, deviation: Complex32, variance: f32) {
        let variance = variance.max(1e-12 * deviation.norm_sqr()).max(1e-30);
        let prior = self.variance.map(|prior| prior.max(variance / MEMORY));
        let surprise = deviation / (variance + prior.unwrap_or(0.0)).sqrt();
        self.drift += (surprise - self.drift) / RECENT;
        let jumped = surprise.norm_sqr() > JUMP || 2.0 * RECENT * self.drift.norm_sqr() > JUMP;
        let gain = match prior {
            Some(prior) if !jumped => prior / (prior + variance),
            _ => {
                self.drift = Complex32::ZERO;
                1.0
            }
        };
        self.estimate += deviation * gain;
        self.variance = Some(variance * gain);
    }
}
