//! Recognises many late echoes together, which hide a frame's preamble and its symbols' rhythm.
//!
//! OFDM is nearly white, so the correlation of what is received is that of the channel. For scattered paths
//! its squares add up to about a half over all lags, and it dies away. That of a narrow signal adds up to far
//! more at the first lags, and that of a tone never dies away.

use num_complex::Complex32;

use crate::ofdm::{Numerology, autocorrelation};

/// Another system's preamble repeats itself, so this many samples at the start of a burst are left out.
const PREAMBLE_SAMPLES: usize = 800;
/// Echoes are sought up to this lag. The last half of as many again shows what noise and tones add to each.
const LAGS: usize = 512;
/// The share of the late correlation that a prefix should cover.
const COVERED: f64 = 0.8;

#[derive(Clone, Copy, Debug)]
pub(super) struct Scatter {
    /// The sum of the squared correlations at the lags beyond the prefix.
    pub power: f64,
    /// The lag that most of that lies within, in samples.
    pub spread: usize,
}

/// What `stretches` of unit power show beyond the prefix, unless a narrow band would explain it.
pub(super) fn scatter(stretches: &[Vec<Complex32>], numerology: Numerology) -> Option<Scatter> {
    let bodies = stretches.iter().filter_map(|stretch| stretch.get(PREAMBLE_SAMPLES..));
    let bodies: Vec<_> = bodies.filter(|body| body.len() >= 4 * LAGS).collect();
    let total = bodies.iter().map(|body| body.len()).sum::<usize>() as f64;
    let mut powers = [0.0; 2 * LAGS];
    for body in bodies {
        let length = body.len() as f64;
        for (lag, (power, r)) in powers.iter_mut().zip(autocorrelation(body, 2 * LAGS)).enumerate()
        {
            let overlap = 1.0 - lag as f64 / length;
            *power += length / total * f64::from(r.norm_sqr()) / (overlap * overlap);
        }
    }
    let floor = powers[3 * LAGS / 2..].iter().sum::<f64>() / (LAGS / 2) as f64;
    // The prefix itself repeats one symbol later.
    let late = (numerology.prefix + 1..LAGS).filter(|lag| lag.abs_diff(numerology.fft) > 1);
    let power: f64 = late.clone().map(|lag| powers[lag] - floor).sum();
    let early: f64 = powers[1..=numerology.prefix].iter().map(|power| power - floor).sum();
    let mut sum = 0.0;
    let spread = late.into_iter().find(|&lag| {
        sum += powers[lag] - floor;
        sum > COVERED * power
    })?;
    // A tone's floor is uneven enough to pass for echoes.
    let is_clear = power > early / 2.0 && power > floor * LAGS as f64 / 4.0;
    is_clear.then_some(Scatter { power, spread })
}
