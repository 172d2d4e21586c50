//! Where the signal lies in a file, and moving samples between there and the node's own rate and centre.

use num_complex::Complex32;

use crate::base::error::{Error, Result};
use crate::base::math::rotate;
use crate::base::simd::{self, vectorized};
use crate::base::units::si;
use crate::channel::Resampler;

/// A file's rate is within this factor of the node's.
const MAX_RATIO: f64 = 256.0;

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
        if !(1.0 / MAX_RATIO..=MAX_RATIO).contains(&ratio) {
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
