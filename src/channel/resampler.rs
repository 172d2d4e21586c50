//! Changes the rate of a stream by any ratio, with a polyphase filter.
//!
//! `futuredsp` takes only ratios of small whole numbers, and `rubato` filters I and Q as two real channels.
//! This takes any ratio, and filters both in one pass of the widest vectors.

use num_complex::Complex32;

use super::resample::Kernel;

/// The filter's length at the lower of the two rates. It keeps errors under −55 dB up to 0.455 of that
/// rate, the edge of the widest OFDM band, and lets nothing alias into that band.
const TAPS: f64 = 48.0;

pub(crate) struct Resampler {
    kernel: Kernel,
    /// Input samples for each output sample.
    step: f64,
    /// The input that is still needed, and where in it the next output's window starts.
    held: Vec<Complex32>,
    position: f64,
}

impl Resampler {
    /// Output sample n is the input at n · `step`.
    pub fn new(step: f64) -> Self {
        let stretch = step.max(1.0);
        let kernel = Kernel::new(((TAPS * stretch) as usize).next_multiple_of(8), stretch);
        Self { held: vec![Complex32::ZERO; kernel.centre()], kernel, step, position: 0.0 }
    }

    /// Replaces the next `samples` with their output. After the `last`, the input counts as silent.
    pub fn process(&mut self, samples: &mut Vec<Complex32>, last: bool) {
        self.held.append(samples);
        if last {
            self.held.resize(self.held.len() + self.kernel.centre() + 1, Complex32::ZERO);
        }
        let (start, step) = (self.position, self.step);
        self.kernel.interpolate(&self.held, (0..).map(|n| start + step * f64::from(n)), samples);
        let next = start + step * samples.len() as f64;
        let used = (next as usize).min(self.held.len());
        self.held.drain(..used);
        self.position = next - used as f64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::math::cis;

    /// The largest error in a tone of that `frequency`, in cycles an input sample, that should have `gain`.
    fn error(step: f64, frequency: f64, gain: f32) -> f32 {
        let tone = |t: f64| cis((frequency * t).fract() as f32);
        let length = (1000.0 * step.max(1.0)) as usize;
        let input: Vec<_> = (0..length).map(|n| tone(n as f64)).collect();
        let mut resampler = Resampler::new(step);
        let mut output = Vec::new();
        for piece in input.chunks(77).chain([&[][..]]) {
            let mut samples = piece.to_vec();
            resampler.process(&mut samples, piece.is_empty());
            output.extend(samples);
        }
        assert!((output.len() as f64 - length as f64 / step).abs() <= 1.0);
        let errors =
            output.iter().enumerate().map(|(n, y)| (y - tone(n as f64 * step) * gain).norm());
        errors.skip(output.len() / 4).take(output.len() / 2).fold(0.0, f32::max)
    }

    #[test]
    fn the_band_passes_and_nothing_aliases_into_it() {
        for step in [0.24, 0.9997, 1.25, 25.0 / 6.0, 83.3] {
            assert!(error(step, 0.45 / step.max(1.0), 1.0) < 2e-3, "{step}");
        }
        for step in [1.25, 25.0 / 6.0, 83.3] {
            assert!(error(step, 0.55 / step, 0.0) < 2e-3, "{step}");
        }
    }
}
