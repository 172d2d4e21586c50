//! Applies [`Impairments`] and noise to a stream of samples.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::resample::{CENTRE, TAPS, interpolate};
use super::{Echo, Fading, Impairments};
use crate::base::error::{Result, within};
use crate::base::math::{cis, from_db, limit, round};
use crate::base::rng::Rng;
use crate::base::simd::{self, vectorized};

/// The number of zero samples in a row that ends a burst.
const SILENCE: usize = 16;

/// A simulated channel for samples. Its output does not depend on how the input is cut into pieces.
#[derive(Clone, Debug)]
pub struct Channel {
    impairments: Impairments,
    sample_rate: f64,
    noise_power: f32,
    /// The gain of each of `impairments.echoes`.
    taps: Vec<Complex32>,
    /// The latest inputs, as far back as the longest echo.
    history: Vec<Complex32>,
    zeros_seen: usize,
    /// Samples waiting to be resampled, and how many came before them.
    unsampled: Vec<Complex32>,
    discarded: u64,
    produced: u64,
    /// The oscillators' random walk, in turns.
    wander: f64,
    fading_rng: Rng,
    phase_rng: Rng,
    noise_rng: Rng,
}

impl Channel {
    /// `noise_power` is per complex sample, with full scale at 1. `sample_rate` is in Hz.
    pub fn new(
        mut impairments: Impairments,
        sample_rate: f64,
        noise_power: f64,
        seed: u64,
    ) -> Result<Self> {
        impairments.check()?;
        within("rate", sample_rate, 1.0, 1e10)?;
        within("cfo_hz", impairments.cfo_hz, -sample_rate / 2.0, sample_rate / 2.0)?;
        if impairments.echoes.is_empty() {
            impairments.echoes.push(Echo::default());
        }
        let longest = impairments.echoes.iter().map(|echo| echo.delay).fold(0, usize::max);
        let mut channel = Self {
            impairments,
            sample_rate,
            noise_power: within("the noise power", noise_power, 0.0, 1e12)? as f32,
            taps: Vec::new(),
            history: vec![Complex32::ZERO; longest],
            zeros_seen: 0,
            unsampled: vec![Complex32::ZERO; CENTRE],
            discarded: 0,
            produced: 0,
            wander: 0.0,
            fading_rng: Rng::stream(seed, 1),
            phase_rng: Rng::stream(seed, 2),
            noise_rng: Rng::stream(seed, 3),
        };
        channel.draw_taps();
        Ok(channel)
    }

    /// Passes the next piece of the stream. With a clock offset the output's length differs
    /// slightly, and its last 16 samples wait for more input.
    pub fn process(&mut self, input: &[Complex32]) -> Vec<Complex32> {
        let mut samples = input.to_vec();
        if let Some(dbfs) = self.impairments.saturation_dbfs {
            compress(&mut samples, from_db(dbfs) as f32);
        }
        self.propagate(&mut samples);
        if self.impairments.clock_ppm != 0.0 {
            samples = self.resample(&samples);
        }
        self.mix(&mut samples);
        self.noise_rng.add_noise(&mut samples, self.noise_power);
        vectorized!(simd::level(), { digitize(&self.impairments, &mut samples) });
        self.produced += samples.len() as u64;
        samples
    }

    fn draw_taps(&mut self) {
        let Impairments { echoes, fading, .. } = &self.impairments;
        let tap = |echo: &Echo| {
            let fixed = Complex32::cis(echo.phase_deg.to_radians() as f32);
            let direction =
                if *fading == Fading::None { fixed } else { self.fading_rng.gaussian() };
            direction * from_db(echo.gain_db / 2.0) as f32
        };
        self.taps = echoes.iter().map(tap).collect();
        let power: f32 = match fading {
            Fading::Selective => self.taps.iter().map(Complex32::norm_sqr).sum(),
            _ => echoes.iter().map(|echo| from_db(echo.gain_db) as f32).sum(),
        };
        self.taps.iter_mut().for_each(|tap| *tap /= power.sqrt());
    }

    fn propagate(&mut self, samples: &mut [Complex32]) {
        let mut from = 0;
        if self.impairments.fading != Fading::None {
            for n in 0..samples.len() {
                let silent = samples[n] == Complex32::ZERO;
                if !silent && self.zeros_seen >= SILENCE {
                    self.convolve(&mut samples[from..n]);
                    self.draw_taps();
                    from = n;
                }
                self.zeros_seen = if silent { self.zeros_seen + 1 } else { 0 };
            }
        }
        self.convolve(&mut samples[from..]);
    }

    fn convolve(&mut self, samples: &mut [Complex32]) {
        let longest = self.history.len();
        self.history.extend_from_slice(samples);
        samples.fill(Complex32::ZERO);
        vectorized!(simd::level(), {
            for (tap, echo) in self.taps.iter().zip(&self.impairments.echoes) {
                samples
                    .iter_mut()
                    .zip(&self.history[longest - echo.delay..])
                    .for_each(|(y, x)| *y += tap * x);
            }
        });
        self.history.drain(..samples.len());
    }

    fn resample(&mut self, samples: &[Complex32]) -> Vec<Complex32> {
        self.unsampled.extend_from_slice(samples);
        let step = 1.0 + 1e-6 * self.impairments.clock_ppm;
        let discarded = self.discarded as f64;
        let position = |n: u64| n as i64 as f64 * step - discarded;
        let mut output = Vec::with_capacity(samples.len() + TAPS);
        interpolate(&self.unsampled, (self.produced..).map(position), &mut output);
        let used =
            (position(self.produced + output.len() as u64) as usize).min(self.unsampled.len());
        self.unsampled.drain(..used);
        self.discarded += used as u64;
        output
    }

    /// Carrier offset, phase noise and tones.
    fn mix(&mut self, samples: &mut [Complex32]) {
        let Impairments { cfo_hz, linewidth_hz, tones, .. } = &self.impairments;
        let phases = |hz: f64| {
            let step = hz / self.sample_rate;
            (self.produced as i64..).map(move |n| step * n as f64)
        };
        if *cfo_hz != 0.0 || *linewidth_hz != 0.0 {
            // A Wiener process whose steps have the variance 2π·linewidth/rate in rad².
            let mut steps = vec![Complex32::ZERO; samples.len()];
            self.phase_rng
                .add_noise(&mut steps, (2.0 * linewidth_hz / self.sample_rate / TAU) as f32);
            let mut turns = vec![0.0; samples.len()];
            for ((turns, step), carrier) in turns.iter_mut().zip(steps).zip(phases(*cfo_hz)) {
                self.wander += f64::from(step.re);
                *turns = fraction(carrier + self.wander);
            }
            vectorized!(simd::level(), {
                samples.iter_mut().zip(&turns).for_each(|(x, &turns)| *x *= cis(turns))
            });
        }
        for tone in tones {
            let amplitude = from_db(tone.level_dbfs / 2.0) as f32;
            samples
                .iter_mut()
                .zip(phases(tone.offset_hz))
                .for_each(|(x, turns)| *x += cis(fraction(turns)) * amplitude);
        }
    }
}

fn fraction(turns: f64) -> f32 {
    (turns - turns as i64 as f64) as f32
}

/// Rapp's amplifier with smoothness 2: y = x/(1 + (|x|²/saturation)²)^¼.
fn compress(samples: &mut [Complex32], saturation: f32) {
    vectorized!(simd::level(), {
        for x in samples.iter_mut() {
            let drive = x.norm_sqr() / saturation;
            *x *= 1.0 / (1.0 + drive * drive).sqrt().sqrt();
        }
    });
}

/// The receiver's gain, IQ imbalance, DC offset and converter.
#[inline(always)]
fn digitize(impairments: &Impairments, samples: &mut [Complex32]) {
    let amplitude = |db: f64| from_db(db / 2.0) as f32;
    let gain = amplitude(impairments.gain_db);
    let q_axis = Complex32::from_polar(
        gain * amplitude(impairments.iq_gain_db),
        impairments.iq_phase_deg.to_radians() as f32,
    );
    let dc = Complex32::from_polar(impairments.dc_dbfs.map_or(0.0, amplitude), 1.0);
    for x in samples.iter_mut() {
        *x = Complex32::new(x.re * gain, x.im * q_axis.re + x.re * q_axis.im) + dc;
    }
    if let Some(bits) = impairments.adc_bits {
        let steps = (1 << (bits - 1)) as f32;
        let convert = |x: f32| round(limit(x * steps, -steps, steps - 1.0)) as f32 * steps.recip();
        samples.iter_mut().for_each(|x| *x = Complex32::new(convert(x.re), convert(x.im)));
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::Tone;
    use super::*;
    use crate::base::math::{mean_power, to_db};
    use crate::base::property;

    const RATE: f64 = 1e6;

    fn tone(cycles: f64) -> Vec<Complex32> {
        (0..100_000).map(|n| cis(fraction(cycles * f64::from(n))) * 0.5).collect()
    }

    fn through(impairments: Impairments, input: &[Complex32]) -> Vec<Complex32> {
        Channel::new(impairments, RATE, 0.0, 1).unwrap().process(input)
    }

    /// The power in dB at one frequency, relative to that of `tone`.
    fn line(samples: &[Complex32], cycles: f64) -> f64 {
        let sum: Complex32 = samples.iter().zip(tone(cycles)).map(|(y, x)| y * x.conj()).sum();
        to_db(f64::from((sum * 4.0 / samples.len() as f32).norm_sqr()))
    }

    #[test]
    fn offsets_move_a_tone_where_they_should() {
        let offsets = Impairments { cfo_hz: 2e4, clock_ppm: 500.0, ..Impairments::default() };
        assert!(line(&through(offsets, &tone(0.2)), 0.2 * 1.0005 + 0.02).abs() < 0.02);
    }

    #[test]
    fn the_image_and_the_compression_match_their_closed_forms() {
        let skewed =
            through(Impairments { iq_phase_deg: 4.0, ..Impairments::default() }, &tone(0.1));
        let image = to_db(2f64.to_radians().tan().powi(2));
        assert!((line(&skewed, -0.1) - line(&skewed, 0.1) - image).abs() < 0.05);

        let saturated =
            Impairments { saturation_dbfs: Some(to_db(0.25)), ..Impairments::default() };
        assert!((line(&through(saturated, &tone(0.1)), 0.1) + 1.505).abs() < 0.02);
    }

    #[test]
    fn phase_noise_and_quantisation_have_their_textbook_variances() {
        let noisy =
            through(Impairments { linewidth_hz: 100.0, ..Impairments::default() }, &tone(0.0));
        let steps: Vec<_> =
            noisy.windows(2).map(|pair| Complex32::from((pair[1] / pair[0]).arg())).collect();
        assert!((mean_power(&steps) / (TAU * 100.0 / RATE) - 1.0).abs() < 0.03);

        let input = tone(0.123_457);
        let coarse = through(Impairments { adc_bits: Some(8), ..Impairments::default() }, &input);
        let errors: Vec<_> = coarse.iter().zip(&input).map(|(y, x)| y - x).collect();
        assert!((mean_power(&errors) * 6.0 * 128.0 * 128.0 - 1.0).abs() < 0.1);
    }

    proptest! {
        #![proptest_config(property::cases(32))]

        #[test]
        fn any_chunking_gives_the_same_output(chunking in property::chunking()) {
            let mut input = tone(0.1)[..5000].to_vec();
            input[2000..2100].fill(Complex32::ZERO);
            let mut impairments = Impairments::open("hackrf").unwrap();
            impairments.fading = Fading::Rayleigh;
            impairments.tones.push(Tone::new(1e5, -20.0));
            let mut channel = Channel::new(impairments, RATE, 0.01, 7).unwrap();
            let whole = channel.clone().process(&input);
            prop_assert!(chunking.cut(&input).flat_map(|piece| channel.process(piece)).eq(whole));
        }
    }
}
