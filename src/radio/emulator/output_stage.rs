//! A virtual radio's measured amplifier, on samples that come a piece at a time.

use num_complex::Complex32;

use crate::base::error::Result;
use crate::channel::{DenseAmplifier, Impairments};

/// It works at this many times the radio's rate, at which no third-order product folds into the band.
const FACTOR: usize = 2;

/// Nothing tells whether another piece will follow. So each goes on the air with the tail that silence would give, and
/// a piece that does follow takes that tail back.
pub(super) struct OutputStage {
    amplifier: DenseAmplifier,
    /// The radio's true samples a second, and the time in seconds at which the last piece ended.
    rate: f64,
    end: f64,
    tail: Vec<Complex32>,
}

impl OutputStage {
    /// `None` if the `channel` has no measured amplifier.
    pub fn new(channel: &Impairments, rate: f64) -> Result<Option<Self>> {
        let stage = |amplifier| Self {
            amplifier: DenseAmplifier::new(amplifier, FACTOR),
            rate,
            end: 0.0,
            tail: Vec::new(),
        };
        Ok(channel.amplifier_at(FACTOR as f64 * rate)?.map(stage))
    }

    /// Whether a piece at that `rate` from `start` on follows the last without a break.
    pub fn is_followed_at(&self, start: f64, rate: f64) -> bool {
        rate == self.rate && (start - self.end).abs() * rate < 0.01
    }

    /// What to add to the air for the `samples` from `start` on, and from when.
    pub fn amplify(&mut self, start: f64, samples: &[Complex32]) -> (f64, Vec<Complex32>) {
        let mut output = self.amplifier.process(samples);
        let earlier = std::mem::replace(&mut self.tail, self.amplifier.tail());
        output.extend_from_slice(&self.tail);
        output.iter_mut().zip(earlier).for_each(|(x, sent)| *x -= sent);
        self.end = start + samples.len() as f64 / self.rate;
        (start - DenseAmplifier::DELAY as f64 / self.rate, output)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;

    #[test]
    fn pieces_add_up_to_the_whole() {
        let mut rng = Rng::new(1);
        let samples = Vec::from_iter((0..500).map(|_| rng.gaussian() * 0.4));
        let stage = || OutputStage::new(&Impairments::open("gan").unwrap(), 1.0).unwrap().unwrap();
        let (start, whole) = stage().amplify(0.0, &samples);
        let (mut stage, mut sum) = (stage(), vec![Complex32::ZERO; whole.len()]);
        for piece in [0..200, 200..210, 210..500] {
            assert!(stage.is_followed_at(piece.start as f64, 1.0));
            let (from, output) = stage.amplify(piece.start as f64, &samples[piece]);
            sum[(from - start) as usize..].iter_mut().zip(output).for_each(|(sum, x)| *sum += x);
        }
        assert!(sum.iter().zip(whole).all(|(a, b)| (a - b).norm() < 1e-5));
    }
}
