//! Tells another system's bursts from noise and from steady tones.

use num_complex::Complex32;

use super::evidence::{Cause, Diagnosis, found};
use crate::ofdm::distortion::kurtosis;
use crate::ofdm::{
    autocorrelation, is_bursty, loud_stretches, normalized, occupied_band, symbol_periods,
};

/// GFSK has a kurtosis of 1 and Gaussian samples have 2. This leaves room for noise 5 dB down.
const STEADY_ENVELOPE: f64 = 1.45;
/// A tone still correlates with itself after this many samples, and modulation does not.
const TONE_LAG: usize = 100;

fn another_system(signal: &str) -> Option<Diagnosis> {
    found(
        Cause::ForeignSignal,
        format!(
            "Only another system is heard: {signal}, and no frame of Mynah's. Check that the sender runs and that both ends have the same --freq, or move to a quieter channel."
        ),
    )
}

fn stretches(excerpt: &[Complex32]) -> Vec<Vec<Complex32>> {
    let long = loud_stretches(excerpt).into_iter().filter(|stretch| stretch.len() > 2 * TONE_LAG);
    long.filter_map(normalized).collect()
}

/// Frequency modulation, which can pass for a preamble by chance. So it is looked for first.
pub(super) fn narrow(excerpt: &[Complex32]) -> Option<Diagnosis> {
    let stretches = stretches(excerpt);
    let correlation = |lag: usize| {
        let each = stretches.iter().map(|stretch| autocorrelation(stretch, lag + 1)[lag].norm());
        each.sum::<f32>() / stretches.len() as f32
    };
    // OFDM through a hard limiter has a steady envelope too, but stays white.
    let is_narrow = kurtosis(&stretches).0 < STEADY_ENVELOPE && correlation(1) > 0.55;
    another_system("narrow bursts of a steady envelope, as Bluetooth and Zigbee send")
        .filter(|_| is_narrow && correlation(TONE_LAG) < 0.6)
}

/// Any other signal, in an `excerpt` that is known to hold no preamble.
pub(super) fn other(excerpt: &[Complex32]) -> Option<Diagnosis> {
    let is_tone = occupied_band(excerpt).is_some_and(|(_, width)| width < 0.02);
    if is_tone {
        None
    } else if is_bursty(excerpt) {
        another_system("bursts such as Wi-Fi or Bluetooth send")
    } else if occupied_band(excerpt).is_some_and(|(_, width)| width > 0.3)
        && !symbol_periods(excerpt, 0.0).is_empty()
    {
        another_system("OFDM such as Wi-Fi sends")
    } else {
        None
    }
}
