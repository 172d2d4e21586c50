//! Low-pass filters by Kaiser's window, and changes of the sample rate by a whole factor.

use std::f64::consts::PI;

use fearless_simd::{f32x16, prelude::*};
use num_complex::Complex32;

use super::math::as_floats;
use super::simd::{Level, vectorized};

/// The taps of each phase. With [`BETA`] they pass up to 0.443 of the lower rate, and take 60 dB off from 0.557 on.
const TAPS: usize = 32;
const BETA: f64 = 5.65;
/// The samples that are filtered side by side: four vectors, which hides the latency of their sums.
const RUN: usize = 32;

/// A low-pass filter's tap at `time`, as a share of its middle one. Its zeros lie `period` apart, and Kaiser's window
/// with that `beta` ends at ±`reach`.
pub(crate) fn windowed_sinc(time: f64, period: f64, reach: f64, beta: f64) -> f64 {
    let bessel =
        |x: f64| (1..25).rev().fold(1.0, |sum, k| 1.0 + sum * (x / f64::from(2 * k)).powi(2));
    let window = bessel(beta * (1.0 - (time / reach).powi(2)).max(0.0).sqrt()) / bessel(beta);
    let angle = PI * time / period;
    if time == 0.0 { 1.0 } else { angle.sin() / angle * window }
}

/// For each phase p of a `factor`, the taps at the times `time(p, tap)`, in samples of the lower rate.
fn phases(factor: usize, gain: f64, time: impl Fn(f64, f64) -> f64) -> Vec<[f32; TAPS]> {
    let tap = |time| (gain * windowed_sinc(time, 1.0, TAPS as f64 / 2.0, BETA)) as f32;
    let phase = |p: usize| std::array::from_fn(|j| tap(time(p as f64 / factor as f64, j as f64)));
    (0..factor).map(phase).collect()
}

/// Adds the filtered `input` to `sums`, whose length is a multiple of [`RUN`]. The input is `TAPS − 1` longer.
fn convolve(level: Level, taps: &[f32; TAPS], input: &[Complex32], sums: &mut [Complex32]) {
    let input = as_floats(input);
    let runs = bytemuck::cast_slice_mut::<_, [[f32; 16]; 4]>(sums);
    vectorized!(level, simd => {
        for (run, first) in runs.iter_mut().zip((0..).step_by(2 * RUN)) {
            let around = &input[first..first + 2 * (RUN + TAPS - 1)];
            let mut sums = [f32x16::splat(simd, 0.0); 4];
            for (j, &tap) in taps.iter().enumerate() {
                for (i, sum) in sums.iter_mut().enumerate() {
                    *sum = f32x16::from_slice(simd, &around[2 * j + 16 * i..][..16]).mul_add(tap, *sum);
                }
            }
            for (stored, sum) in run.iter_mut().zip(sums) {
                *stored = *(f32x16::load_array_ref(simd, stored) + sum);
            }
        }
    });
}

/// Appends four samples to `output` for each of `count`, by the three `phases` after the first. The middle one is
/// symmetric and the others mirror each other, which halves the products.
fn interpolate_by_four(
    level: Level,
    [early, middle, _]: &[[f32; TAPS]; 3],
    input: &[Complex32],
    count: usize,
    output: &mut Vec<Complex32>,
) {
    const WIDTH: usize = 8;
    let folded: [_; TAPS / 2] = std::array::from_fn(|j| {
        [(early[j] + early[TAPS - 1 - j]) / 2.0, (early[j] - early[TAPS - 1 - j]) / 2.0, middle[j]]
    });
    vectorized!(level, simd => {
        for first in (0..count).step_by(WIDTH) {
            let around = &input[first..first + WIDTH + TAPS - 1];
            let parts: &[f32; 2 * (WIDTH + TAPS - 1)] = as_floats(around).try_into().expect("it is that long");
            let [mut even, mut odd, mut between] = [f32x16::splat(simd, 0.0); 3];
            for (j, taps) in folded.iter().enumerate() {
                let near = f32x16::from_slice(simd, &parts[2 * j..][..16]);
                let far = f32x16::from_slice(simd, &parts[2 * (TAPS - 1 - j)..][..16]);
                even = (near + far).mul_add(taps[0], even);
                odd = (near - far).mul_add(taps[1], odd);
                between = (near + far).mul_add(taps[2], between);
            }
            let [a, b, c]: [[Complex32; WIDTH]; 3] = bytemuck::cast([*(even + odd), *between, *(even - odd)]);
            let mut groups = [[Complex32::ZERO; 4]; WIDTH];
            for (n, group) in groups.iter_mut().enumerate() {
                *group = [around[Interpolator::DELAY - 1 + n], a[n], b[n], c[n]];
            }
            output.extend_from_slice(groups.as_flattened());
        }
    });
    output.truncate(output.len() - 4 * (count.next_multiple_of(WIDTH) - count));
}

/// Raises the rate of a stream. Its output is [`DELAY`](Self::DELAY) samples of the lower rate late.
#[derive(Clone, Debug)]
pub(crate) struct Interpolator {
    phases: Vec<[f32; TAPS]>,
    held: Vec<Complex32>,
    sums: Vec<Complex32>,
}

impl Interpolator {
    pub const DELAY: usize = TAPS / 2;

    pub fn new(factor: usize) -> Self {
        Self {
            phases: phases(factor, 1.0, |phase, tap| phase + (Self::DELAY - 1) as f64 - tap),
            held: vec![Complex32::ZERO; TAPS - 1],
            sums: Vec::new(),
        }
    }

    /// Appends `factor` samples to `output` for each of the `input`, times `gain`.
    pub fn process(
        &mut self,
        level: Level,
        input: &[Complex32],
        gain: f32,
        output: &mut Vec<Complex32>,
    ) {
        let Self { phases, held, sums } = self;
        let (factor, count, padded) =
            (phases.len(), input.len(), input.len().next_multiple_of(RUN));
        held.extend(input.iter().map(|x| x * gain));
        held.resize(padded + TAPS - 1, Complex32::ZERO);
        // The first phase has one tap that is not zero.
        if let Ok(three) = phases[1..].try_into() {
            interpolate_by_four(level, three, held, count, output);
        } else {
            let first = output.len();
            output.extend(
                held[Self::DELAY - 1..][..count]
                    .iter()
                    .flat_map(|x| std::iter::repeat_n(x, factor)),
            );
            for (phase, taps) in phases.iter().enumerate().skip(1) {
                sums.clear();
                sums.resize(padded, Complex32::ZERO);
                convolve(level, taps, held, sums);
                output[first..]
                    .chunks_exact_mut(factor)
                    .zip(&*sums)
                    .for_each(|(y, x)| y[phase] = *x);
            }
        }
        held.copy_within(count..count + TAPS - 1, 0);
        held.truncate(TAPS - 1);
    }
}

/// Lowers the rate of a stream. Its output is [`DELAY`](Self::DELAY) samples of the lower rate late.
#[derive(Clone, Debug)]
pub(crate) struct Decimator {
    phases: Vec<[f32; TAPS]>,
    held: Vec<Complex32>,
    phase: Vec<Complex32>,
}

impl Decimator {
    pub const DELAY: usize = TAPS / 2 - 1;

    pub fn new(factor: usize) -> Self {
        let gain = 1.0 / factor as f64;
        Self {
            phases: phases(factor, gain, |phase, tap| phase + tap - (TAPS / 2) as f64),
            held: vec![Complex32::ZERO; factor * (TAPS - 1)],
            phase: Vec::new(),
        }
    }

    /// The room that it needs to give about so many `samples`.
    pub fn room_for(samples: usize) -> usize {
        samples + RUN + 1
    }

    /// The samples that it has taken towards its next one.
    pub fn waiting(&self) -> usize {
        self.held.len() % self.phases.len()
    }

    /// Appends one sample to `output` for each `factor` of the `input`.
    pub fn process(&mut self, level: Level, input: &[Complex32], output: &mut Vec<Complex32>) {
        let Self { phases, held, phase } = self;
        held.extend_from_slice(input);
        let (factor, first) = (phases.len(), output.len());
        let count = held.len() / factor - (TAPS - 1);
        let padded = count.next_multiple_of(RUN);
        output.resize(first + padded, Complex32::ZERO);
        for (place, taps) in phases.iter().enumerate() {
            phase.clear();
            phase.extend(held.chunks_exact(factor).map(|group| group[place]));
            phase.resize(padded + TAPS - 1, Complex32::ZERO);
            convolve(level, taps, phase, &mut output[first..]);
        }
        output.truncate(first + count);
        held.drain(..factor * count);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::simd;

    fn tone(frequency: f64, count: usize, delay: usize) -> Vec<Complex32> {
        let turns = |n: usize| (frequency * (n as f64 - delay as f64)).fract() as f32;
        (0..count).map(|n| Complex32::cis(std::f32::consts::TAU * turns(n))).collect()
    }

    fn worst(a: &[Complex32], b: &[Complex32], from: usize) -> f32 {
        assert_eq!(a.len(), b.len());
        a.iter().zip(b).skip(from).map(|(a, b)| (a - b).norm()).fold(0.0, f32::max)
    }

    #[test]
    fn every_path_keeps_a_tone_in_the_band_and_stops_one_beyond() {
        for (name, level) in simd::available() {
            for (factor, frequency) in [(2, 0.1), (3, -0.42), (4, 0.43), (8, 0.3)] {
                let high = |frequency, delay| {
                    tone(frequency / factor as f64, 200 * factor, delay * factor)
                };
                let (mut interpolator, mut up) = (Interpolator::new(factor), Vec::new());
                for piece in tone(frequency, 200, 0).chunks(37) {
                    interpolator.process(level, piece, 1.0, &mut up);
                }
                assert!(
                    worst(&up, &high(frequency, Interpolator::DELAY), 32 * factor) < 3e-3,
                    "{name}"
                );

                let neighbour = high(0.58, 0);
                let both =
                    Vec::from_iter(high(frequency, 0).iter().zip(neighbour).map(|(a, b)| a + b));
                let (mut decimator, mut down) = (Decimator::new(factor), Vec::new());
                both.chunks(37).for_each(|piece| decimator.process(level, piece, &mut down));
                assert!(worst(&down, &tone(frequency, 200, Decimator::DELAY), 32) < 4e-3, "{name}");
            }
        }
    }
}
