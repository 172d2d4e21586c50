//! Troubles for tests to put on samples, written plainly and apart from the simulated channels.
//!
//! Frequencies are in cycles a sample, and levels in dB against the samples' power while they are on.

use std::f64::consts::TAU;

use num_complex::Complex32;

use crate::base::fft;
use crate::base::math::{cis, from_db, mean_power};
use crate::base::rng::Rng;

pub(crate) type Samples = Vec<Complex32>;

fn turn(cycles: f64) -> Complex32 {
    cis(cycles.fract() as f32)
}

/// Through a filter with this `response` at each frequency.
fn filtered(mut samples: Samples, response: impl Fn(f64) -> Complex32) -> Samples {
    let (length, size) = (samples.len(), (samples.len() + 1000).next_power_of_two());
    samples.resize(size, Complex32::ZERO);
    fft::forward(size).process(&mut samples);
    for (bin, x) in samples.iter_mut().enumerate() {
        let cycles = bin as f64 / size as f64;
        *x *= response(cycles - cycles.round()) / size as f32;
    }
    fft::inverse(size).process(&mut samples);
    samples.truncate(length);
    samples
}

/// With an `other` signal added at a level.
pub(crate) fn beside(samples: Samples, other: Samples, level_db: f64) -> Samples {
    let on = Vec::from_iter(samples.iter().copied().filter(|x| x.norm_sqr() > 1e-9));
    let gain = (from_db(level_db) * mean_power(&on) / mean_power(&other)).sqrt() as f32;
    samples.iter().zip(other).map(|(x, other)| x + other * gain).collect()
}

/// Gaussian noise of a `width`, whose centre `at` gives for each sample.
pub(crate) fn band(count: usize, width: f64, at: impl Fn(usize) -> f64, rng: &mut Rng) -> Samples {
    let white = (0..count).map(|_| rng.gaussian()).collect();
    let narrow = filtered(white, |f| f32::from(2.0 * f.abs() < width).into());
    narrow.into_iter().zip(carrier(count, at)).map(|(x, carrier)| x * carrier).collect()
}

/// A steady envelope, whose frequency `at` gives for each sample.
pub(crate) fn carrier(count: usize, at: impl Fn(usize) -> f64) -> Samples {
    let mut cycles = 0.0;
    Vec::from_iter((0..count).map(|n| {
        cycles += at(n);
        turn(cycles)
    }))
}

/// A sweep over a `width` about a `centre`, as LoRa sends.
pub(crate) fn chirp(count: usize, centre: f64, width: f64) -> Samples {
    carrier(count, |n| centre + width * ((n as f64 * width / 128.0).fract() - 0.5))
}

/// So many `lines`, evenly over the band.
pub(crate) fn comb(count: usize, lines: usize, rng: &mut Rng) -> Samples {
    let shift = f64::from(rng.between(0.1, 0.9));
    let line = |k: usize| {
        (0.84 * (k as f64 + shift) / lines as f64 - 0.42, f64::from(rng.between(0.0, 1.0)))
    };
    let lines = Vec::from_iter((0..lines).map(line));
    (0..count).map(|n| lines.iter().map(|(f, phase)| turn(f * n as f64 + phase)).sum()).collect()
}

/// With a second path, at the same total power.
pub(crate) fn echoed(samples: Samples, delay: f64, level_db: f64) -> Samples {
    let (gain, total) = (from_db(level_db / 2.0) as f32, (1.0 + from_db(level_db)).sqrt() as f32);
    filtered(samples, |f| (1.0 + turn(0.16 - f * delay) * gain) / total)
}

/// With Q that many samples `late`.
pub(crate) fn skewed(samples: Samples, late: f64) -> Samples {
    let q = filtered(samples.iter().map(|x| x.im.into()).collect(), |f| turn(-f * late));
    samples.iter().zip(q).map(|(x, q)| Complex32::new(x.re, q.re)).collect()
}

/// A burst whose carrier starts an `offset` away, which decays with a `time_constant` in samples.
pub(crate) fn settling(burst: Samples, offset: f64, time_constant: f64) -> Samples {
    let cycles = |n: u32| offset * time_constant * (1.0 - (-f64::from(n) / time_constant).exp());
    burst.iter().zip(0..).map(|(x, n)| x * Complex32::cis((TAU * cycles(n)) as f32)).collect()
}

/// With samples `lost` from a `place` on, or if that is negative, doubled.
pub(crate) fn slipped(samples: Samples, place: usize, lost: isize) -> Samples {
    [&samples[..place], &samples[place.wrapping_add_signed(lost)..]].concat()
}
