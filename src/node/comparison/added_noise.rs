//! Turns frames down at the receiver, by adding noise.
//!
//! A sender that turned its samples down would take its amplifier out of compression. More noise is the same as a loss
//! behind the amplifier.

use num_complex::Complex32;

use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::ofdm::Numerology;
use crate::phy::Captured;

/// A frame's estimate counts as at most this many times the mean, as a burst of interference may have hit it.
const OUTLIER: f64 = 3.0;

pub(super) struct AddedNoise {
    /// The mean power of the receiver's own noise, and the frames that it is over.
    own: f64,
    frames: f64,
    rng: Rng,
}

impl AddedNoise {
    pub fn new(seed: u64) -> Self {
        Self { own: 0.0, frames: 0.0, rng: Rng::stream(seed, u64::MAX) }
    }

    /// Makes the `frame` as noisy as one that is sent `power_db` stronger, which is 0 or less.
    pub fn weaken(
        &mut self,
        frame: &mut Captured,
        power_db: f64,
        is_plain: bool,
        numerology: Numerology,
    ) {
        // A plain frame's two training symbols are the same. Peak reduction makes them differ, so another frame only
        // stands in until a plain one has come.
        let scale = f64::from(frame.gain).powi(2);
        if let Some(training) = frame
            .samples
            .get(frame.lock.origin..frame.lock.origin + 2 * numerology.fft)
            .filter(|_| is_plain || self.frames == 0.0)
        {
            let (first, second) = training.split_at(numerology.fft);
            let pairs =
                || first.iter().zip(second).map(|(a, b)| (a - frame.lock.dc, b - frame.lock.dc));
            let turn = Complex32::cis(pairs().map(|(a, b)| b * a.conj()).sum::<Complex32>().arg());
            let power = pairs().map(|(a, b)| f64::from((b - a * turn).norm_sqr())).sum::<f64>()
                / (2 * first.len() - 1) as f64
                / scale;
            self.frames += f64::from(u8::from(is_plain));
            let power = if self.frames > 4.0 { power.min(OUTLIER * self.own) } else { power };
            self.own += (power - self.own) / self.frames.max(1.0);
        }
        self.rng
            .add_noise(&mut frame.samples, (scale * self.own * (from_db(-power_db) - 1.0)) as f32);
    }
}
