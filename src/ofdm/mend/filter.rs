//! A long filter on samples or on their conjugates, by overlapping FFTs.

use num_complex::Complex32;

use crate::base::fft::{self, Fft};
use crate::base::simd::{self, vectorized};
use crate::ofdm::Numerology;

/// A block is this many of the opening's symbols long, and a response may reach a quarter of it each way.
const SYMBOLS: usize = 32;

/// A block's FFT, and its inverse.
#[derive(Clone)]
pub(super) struct Transforms(pub Fft, pub Fft);

impl Transforms {
    pub fn new(numerology: Numerology) -> Self {
        Self(fft::forward(SYMBOLS * numerology.fft), fft::inverse(SYMBOLS * numerology.fft))
    }

    pub fn size(&self) -> usize {
        self.0.len()
    }

    /// Each bin's distance from a `carrier`, in cycles a sample.
    pub fn frequencies(&self, carrier: f64) -> Vec<f32> {
        let distance = |bin: usize| bin as f64 / self.size() as f64 - carrier;
        (0..self.size()).map(distance).map(|cycles| (cycles - cycles.round()) as f32).collect()
    }

    pub fn to_bins(&self, mut samples: Vec<Complex32>) -> Vec<Complex32> {
        self.0.process(&mut samples);
        samples
    }

    pub fn to_samples(&self, bins: impl Iterator<Item = Complex32>) -> Vec<Complex32> {
        let scale = (self.size() as f32).recip();
        let mut samples = Vec::from_iter(bins.map(|bin| bin * scale));
        self.1.process(&mut samples);
        samples
    }
}

/// 1 up to the first of two distances from the carrier, and falling smoothly to 0 at the second.
pub(super) fn roll_off(frequency: f32, [flat, end]: [f32; 2]) -> f32 {
    let left = ((end - frequency.abs()) / (end - flat)).clamp(0.0, 1.0);
    left * left * (3.0 - 2.0 * left)
}

/// It takes from the samples what its response makes of them.
#[derive(Clone)]
pub(crate) struct Filter {
    pub(super) transforms: Transforms,
    /// For each bin.
    pub(super) response: Vec<Complex32>,
    pub(super) takes_conjugates: bool,
}

impl Filter {
    pub(super) fn apply(&self, samples: &mut [Complex32]) {
        let (size, margin) = (self.transforms.size(), self.transforms.size() / 4);
        let mut padded = vec![Complex32::ZERO; margin];
        padded.extend(samples.iter().map(|x| if self.takes_conjugates { x.conj() } else { *x }));
        padded.resize(padded.len() + size, Complex32::ZERO);
        let blocks = padded.windows(size).step_by(size / 2);
        vectorized!(simd::level(), {
            for (samples, block) in samples.chunks_mut(size / 2).zip(blocks) {
                let bins = self.transforms.to_bins(block.to_vec());
                let taken =
                    self.transforms.to_samples(bins.iter().zip(&self.response).map(|(a, b)| a * b));
                samples.iter_mut().zip(&taken[margin..]).for_each(|(x, taken)| *x -= taken);
            }
        });
    }
}
