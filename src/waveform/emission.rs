//! What a recording would put on the air: its spectrum, and the distribution of its peaks.

use num_complex::Complex32;

use super::spectrum::Spectrum;
use crate::base::fir::Interpolator;
use crate::base::math::to_db;
use crate::base::simd;

/// Peaks grow back between the samples, so they are judged at this many times the signal's rate or more.
const PEAK_RATIO: f64 = 3.9;
/// A power's bits above these give its class. There are 64 classes to an octave.
const FRACTION_BITS: u32 = 17;
/// A share of the samples is told only if it holds this many.
const LEAST_COUNT: f64 = 20.0;

pub(crate) struct Emission {
    pub spectrum: Spectrum,
    interpolator: Interpolator,
    /// The samples in each class of power, their number, and their energy.
    classes: Vec<u64>,
    count: f64,
    energy: f64,
}

impl Emission {
    /// For a stream at `ratio` times the signal's rate, with the signal's `centre` that many of its rates off.
    pub fn new(ratio: f64, centre: f64) -> Self {
        Self {
            spectrum: Spectrum::new(ratio, centre),
            interpolator: Interpolator::new((PEAK_RATIO / ratio).ceil().min(4.0) as usize),
            classes: vec![0; 1 << (31 - FRACTION_BITS)],
            count: 0.0,
            energy: 0.0,
        }
    }

    /// Samples that are not numbers, or absurd, count as silence.
    pub fn take(&mut self, samples: &[Complex32]) {
        let sane = |x: &Complex32| if x.norm_sqr() < 1e24 { *x } else { Complex32::ZERO };
        let (samples, mut dense) = (Vec::from_iter(samples.iter().map(sane)), Vec::new());
        self.spectrum.take(&samples);
        self.interpolator.process(simd::level(), &samples, 1.0, &mut dense);
        for power in dense.iter().map(Complex32::norm_sqr) {
            self.classes[(power.to_bits() >> FRACTION_BITS) as usize] += 1;
            self.energy += f64::from(power);
        }
        self.count += dense.len() as f64;
    }

    /// For each level in dB over the mean power, from the highest down to that mean, the share of the time that is
    /// above it. Both count only the share `duty` in which the sender is on.
    pub fn peaks(&self, duty: f64) -> Vec<(f64, f64)> {
        let count = duty * self.count;
        let classes = self.classes.iter().enumerate().rev().filter(|(_, own)| **own > 0);
        let above = classes.scan(0, |above, (class, own)| {
            *above += own;
            let power = f64::from(f32::from_bits((class as u32) << FRACTION_BITS));
            Some((to_db(power * count / self.energy), *above as f64 / count))
        });
        above.take_while(|(db, _)| *db >= 0.0).collect()
    }

    /// The level among those that this `share` of the time is above, if the recording is long enough to tell.
    pub fn peak_db(&self, duty: f64, share: f64) -> Option<f64> {
        let is_long = share == 0.0 || share * duty * self.count >= LEAST_COUNT;
        Some(self.peaks(duty).into_iter().find(|own| own.1 >= share).filter(|_| is_long)?.0)
    }
}
