//! Where the signal lies in a file, and moving samples between there and the node's own rate and centre.

use num_complex::Complex32;

use crate::base::error::{Error, Result};
use crate::base::math::rotate;
use crate::base::simd::{self, vectorized};
use crate::base::units::si;
use crate::channel::Resampler;

/// A file's rate is within this factor of the node's.
const MAX_RATIO: f64 = 256.0;
/// How far the usual OFDM signal reaches each way from its centre, over its rate: 27 subcarriers of 64.
const REACH: f64 = 0.42;
/// The share of the lower rate's band that resampling passes whole.
const PASSBAND: f64 = 0.91;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Placement {
    /// The file's samples for each of the node's.
    pub ratio: f64,
    /// The signal's centre in the file, in cycles a sample of the file.
    pub shift: f64,
    /// The file has Q before I, which mirrors the spectrum.
    pub swapped: bool,
}

impl Default for Placement {
    fn default() -> Self {
        Self { ratio: 1.0, shift: 0.0, swapped: false }
    }
}

impl Placement {
    /// From the node's `rate`, the file's, and the `shift`, all in Hz.
    pub fn new(rate: f64, file_rate: f64, shift: f64, swapped: bool) -> Result<Self> {
        let ratio = file_rate / rate;
        if !Self::can_resample(rate, file_rate) {
            let remedy =
                format!("give one within a factor of {MAX_RATIO} of --rate, {}", si(rate, "S/s"));
            return Err(Error::setting("file-rate", file_rate, remedy));
        }
        if shift.is_nan() || shift.abs() > file_rate / 2.0 {
            let remedy = format!(
                "a recording at {} reaches {} each way; give less, or its true rate as --file-rate",
                si(file_rate, "S/s"),
                si(file_rate / 2.0, "Hz")
            );
            return Err(Error::setting("shift", shift, remedy));
        }
        Ok(Self { ratio, shift: shift / file_rate, swapped })
    }

    pub fn can_resample(rate: f64, file_rate: f64) -> bool {
        (1.0 / MAX_RATIO..=MAX_RATIO).contains(&(file_rate / rate))
    }

    /// A warning, if the file's band cannot hold all of a signal at the node's `rate` in Hz.
    pub fn misfit(self, rate: f64) -> Option<String> {
        let file_rate = self.ratio * rate;
        let reach = self.shift.abs() * file_rate + REACH * rate;
        let (fate, remedy) = if self.ratio < 2.0 * REACH / PASSBAND {
            ("is cut off", "the file's rate must be at least --rate")
        } else if reach > file_rate / 2.0 {
            ("wraps round to the other edge", "give less --shift, or a higher --file-rate")
        } else {
            return None;
        };
        Some(format!(
            "a file at {} reaches {} each way, and the signal reaches {}, so a part of it {fate}; {remedy}",
            si(file_rate, "S/s"),
            si(file_rate / 2.0, "Hz"),
            si(reach, "Hz")
        ))
    }

    /// For one antenna. `None` if there is nothing to do.
    pub fn converter(self, reads: bool) -> Option<Converter> {
        let step = if reads { self.ratio } else { self.ratio.recip() };
        (self != Self::default()).then(|| Converter {
            placement: self,
            reads,
            phase: 0.0,
            resampler: (step != 1.0).then(|| Resampler::new(step)),
            scratch: Vec::new(),
        })
    }
}

pub(crate) struct Converter {
    placement: Placement,
    /// From the file to the node, or else the other way.
    reads: bool,
    /// Of the shift, in turns.
    phase: f64,
    resampler: Option<Resampler>,
    scratch: Vec<Complex32>,
}

impl Converter {
    /// Converts the next samples of a stream. With the `last`, it gives up what its filter still holds.
    pub fn convert(&mut self, samples: &mut Vec<Complex32>, last: bool) {
        if self.reads {
            self.swap(samples);
            self.shift(samples, -self.placement.shift);
        }
        if let Some(resampler) = &mut self.resampler {
            resampler.process(samples, last);
        }
        if !self.reads {
            self.shift(samples, self.placement.shift);
            self.swap(samples);
        }
    }

    fn swap(&self, samples: &mut [Complex32]) {
        if self.placement.swapped {
            samples.iter_mut().for_each(|x| *x = Complex32::new(x.im, x.re));
        }
    }

    fn shift(&mut self, samples: &mut Vec<Complex32>, step: f64) {
        if step != 0.0 {
            self.scratch.resize(samples.len(), Complex32::ZERO);
            let turns = (self.phase, step);
            vectorized!(simd::level(), {
                rotate(samples, Complex32::ZERO, turns, &mut self.scratch)
            });
            self.phase = (self.phase + step * samples.len() as f64).fract();
            std::mem::swap(samples, &mut self.scratch);
        }
    }
}
