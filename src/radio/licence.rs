//! What a licence asks of a transmitter.

use crate::base::error::{Result, within};

/// A rest is this much longer than it need be, for the filters' tails.
const SAFETY: f64 = 1.02;
/// More than the samples of the frame with a call sign or a relay's position.
const STATION_SAMPLES: usize = 7000;

/// What every transmission of a radio keeps to. The default asks nothing. Times are in seconds.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Licence {
    /// It is sent in clear with the first transmission, at each interval, and after the last.
    pub call_sign: Option<String>,
    /// By default 600.
    pub call_sign_interval: Option<f64>,
    /// The largest share of the time on the air, from 0.001 to 1. Each burst is followed by the rest that it needs.
    pub duty_cycle: Option<f64>,
    /// The longest time on the air without a pause.
    pub longest_burst: Option<f64>,
}

/// A licence's limits, at one sample rate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Limits {
    pub duty_cycle: f64,
    /// In samples.
    pub burst: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { duty_cycle: 1.0, burst: usize::MAX }
    }
}

impl Limits {
    /// The silence that must follow each unit of time on the air.
    pub fn rest_ratio(self) -> f64 {
        if self.duty_cycle < 1.0 { SAFETY / self.duty_cycle - 1.0 } else { 0.0 }
    }

    /// What is left beside a call sign that comes once in so many `samples`.
    pub fn beside_call_sign(self, samples: f64) -> Self {
        let share = if self.duty_cycle < 1.0 { STATION_SAMPLES as f64 / samples } else { 0.0 };
        Self { duty_cycle: (self.duty_cycle - share).max(self.duty_cycle / 10.0), ..self }
    }

    /// The longest batch, in samples, that a relay with these limits can repeat as one burst. It adds its position and
    /// a little to each frame, and a call sign may be among them.
    pub fn batch(self) -> usize {
        self.burst.saturating_sub(2 * STATION_SAMPLES) / 10 * 9
    }

    /// The silence that must follow so many `samples`.
    pub fn rest_after(self, samples: usize) -> usize {
        (samples as f64 * self.rest_ratio()).ceil() as usize
    }
}

impl Licence {
    /// For so many samples a second.
    pub(crate) fn limits(&self, rate: f64) -> Result<Limits> {
        let longest = self
            .longest_burst
            .map(|seconds| within("max-burst", seconds, 1e-5, 1e6))
            .transpose()?;
        Ok(Limits {
            duty_cycle: within("duty-cycle", self.duty_cycle.unwrap_or(1.0), 0.001, 1.0)?,
            burst: longest.map_or(usize::MAX, |seconds| (seconds * rate) as usize),
        })
    }

    pub(crate) fn interval(&self) -> Result<f64> {
        within("call-sign-interval", self.call_sign_interval.unwrap_or(600.0), 0.01, 1e6)
    }
}
