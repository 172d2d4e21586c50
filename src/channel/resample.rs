//! Reads a signal between its samples, to simulate a clock offset or a fractional delay.

use std::f64::consts::PI;
use std::sync::LazyLock;

use fearless_simd::{f32x16, prelude::*};
use num_complex::Complex32;

use crate::base::math::as_floats;
use crate::base::simd::{self, Level, vectorized};

/// Enough for errors under −55 dB up to 0.43 of the sample rate, the edge of the OFDM band.
pub(crate) const TAPS: usize = 32;
/// The filter is centred this many samples after its first tap.
pub(crate) const CENTRE: usize = TAPS / 2 - 1;
/// The fractions of a sample that are told apart, for a band as wide as the sample rate.
const PHASES: f64 = 1024.0;

static DELAY: LazyLock<Kernel> = LazyLock::new(|| Kernel::new(TAPS, 1.0));

/// A Kaiser-windowed sinc for each fraction of a sample, with each tap twice: for I and for Q.
pub(super) struct Kernel {
    taps: usize,
    phases: usize,
    filters: Vec<f32>,
}

impl Kernel {
    /// `taps` is a multiple of 8. The filter passes the share 1/`stretch` of the band.
    pub fn new(taps: usize, stretch: f64) -> Self {
        let bessel = |x: f64| {
            (1..25).rev().fold(1.0, |sum, k| 1.0 + sum * (x / (2.0 * f64::from(k))).powi(2))
        };
        let kaiser = |t: f64| {
            bessel(6.5 * (1.0 - (2.0 * t / taps as f64).powi(2)).max(0.0).sqrt()) / bessel(6.5)
        };
        let tap = |t: f64| {
            if t == 0.0 { 1.0 / stretch } else { (PI * t / stretch).sin() / (PI * t) * kaiser(t) }
        };
        let phases = (PHASES / stretch).ceil() as usize;
        let filter = |phase: usize| {
            let centre = (taps / 2 - 1) as f64 + phase as f64 / phases as f64;
            (0..taps).flat_map(move |i| [tap(i as f64 - centre) as f32; 2])
        };
        Self { taps, phases, filters: (0..=phases).flat_map(filter).collect() }
    }

    /// The filter is centred this many samples after its first tap.
    pub fn centre(&self) -> usize {
        self.taps / 2 - 1
    }

    /// As [`interpolate`], with this filter's taps and centre.
    pub fn interpolate(
        &self,
        input: &[Complex32],
        positions: impl Iterator<Item = f64>,
        output: &mut Vec<Complex32>,
    ) {
        self.interpolate_with(simd::level(), || self.taps, input, positions, output);
    }

    /// `taps` gives its own number, so that a caller who knows it gets the loop unrolled.
    #[inline(always)]
    fn interpolate_with(
        &self,
        level: Level,
        taps: impl Fn() -> usize,
        input: &[Complex32],
        positions: impl Iterator<Item = f64>,
        output: &mut Vec<Complex32>,
    ) {
        let input = as_floats(input);
        vectorized!(level, simd => {
            for position in positions {
                let whole = position as i64;
                let Some(window) = input.get(2 * whole as usize..2 * (whole as usize + taps())) else { break };
                let phase = ((position - whole as f64) * self.phases as f64 + 0.5) as i32 as usize;
                let filter = &self.filters[2 * taps() * phase..][..2 * taps()];
                let mut sum = f32x16::splat(simd, 0.0);
                for (x, taps) in window.chunks_exact(16).zip(filter.chunks_exact(16)) {
                    sum += f32x16::from_slice(simd, x) * f32x16::from_slice(simd, taps);
                }
                let (low, high) = sum.split();
                let (low, high) = (low + high).split();
                let four = low + high;
                output.push(Complex32::new(four[0] + four[2], four[1] + four[3]));
            }
        });
    }
}

/// Appends the signal at each of `positions`, which count from `input[CENTRE]`. Position p needs
/// `input[⌊p⌋..⌊p⌋ + TAPS]`; the first that lacks it ends the output.
pub(crate) fn interpolate(
    input: &[Complex32],
    positions: impl Iterator<Item = f64>,
    output: &mut Vec<Complex32>,
) {
    DELAY.interpolate_with(simd::level(), || TAPS, input, positions, output);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_path_follows_a_tone_at_the_edge_of_the_band() {
        let tone = |t: f64| Complex32::cis((2.0 * PI * (0.425 * t).fract()) as f32);
        let input: Vec<_> = (0..400).map(|n| tone(f64::from(n))).collect();
        let position = |n: usize| 1.013 * n as f64;
        for (path, level) in simd::available() {
            let mut output = Vec::new();
            DELAY.interpolate_with(level, || TAPS, &input, (0..).map(position), &mut output);
            assert_eq!(output.len(), 365);
            for (n, y) in output.iter().enumerate() {
                assert!((y - tone(position(n) + CENTRE as f64)).norm() < 2e-3, "{path} at {n}");
            }
        }
    }
}
