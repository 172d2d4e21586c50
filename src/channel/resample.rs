//! Reads a signal between its samples, to simulate a clock offset or a fractional delay.

use std::sync::{LazyLock, OnceLock};

use fearless_simd::{f32x16, prelude::*};
use num_complex::Complex32;

use crate::base::fir::windowed_sinc;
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
        let tap = |time| windowed_sinc(time, stretch, taps as f64 / 2.0, 6.5) / stretch;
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

/// As [`interpolate`], with a filter that keeps only what a much lower rate can hold.
pub(super) struct Narrowing(&'static Kernel);

impl Narrowing {
    /// For positions about a whole `step` apart. Beyond 8, some of the rest folds into the band.
    pub fn for_step(step: f64) -> Self {
        static KERNELS: [OnceLock<Kernel>; 8] = [const { OnceLock::new() }; 8];
        let stretch = ((step + 0.01) as usize).clamp(1, KERNELS.len());
        Self(KERNELS[stretch - 1].get_or_init(|| Kernel::new(TAPS * stretch, stretch as f64)))
    }

    /// What must be added to positions, since this filter hears of a signal sooner.
    pub fn lead(&self) -> f64 {
        (self.0.taps / 2 + CENTRE + 1 - TAPS) as f64
    }

    /// The `input` has [`TAPS`] zeros at each end. The positions rise.
    pub fn interpolate(
        &self,
        input: &[Complex32],
        positions: impl Iterator<Item = f64> + Clone,
        output: &mut Vec<Complex32>,
    ) {
        let Some((first, last)) = positions.clone().next().zip(positions.clone().last()) else {
            return;
        };
        let more = self.0.taps - TAPS;
        let span = first as usize..(last as usize + self.0.taps + 1).min(input.len() + 2 * more);
        let at = |n: usize| input.get(n.wrapping_sub(more)).copied().unwrap_or_default();
        let from = span.start as f64;
        self.0.interpolate(
            &Vec::from_iter(span.map(at)),
            positions.map(|position| position - from),
            output,
        );
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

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
