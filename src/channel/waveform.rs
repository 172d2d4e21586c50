//! Applies [`Impairments`] and noise to a stream of samples.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::impairments::GainSteps;
use super::propagate::Propagation;
use super::resample::{CENTRE, TAPS, interpolate};
use super::{DenseAmplifier, Impairments, Interference, Way};
use crate::base::error::{Result, within};
use crate::base::math::{cis, from_db, limit, round};
use crate::base::rng::Rng;
use crate::base::simd::{self, vectorized};

/// A measured amplifier works at this many times the stream's rate.
const AMPLIFIER_FACTOR: usize = 4;

/// A simulated channel for samples. Its output does not depend on how the input is cut into pieces.
#[derive(Clone, Debug)]
pub struct Channel {
    impairments: Impairments,
    sample_rate: f64,
    noise_power: f32,
    /// For each sending antenna.
    amplifiers: Option<[DenseAmplifier; 2]>,
    propagations: Vec<Propagation>,
    interference: Vec<Interference>,
    /// Samples waiting to be resampled, and how many came before them.
    unsampled: Vec<Complex32>,
    discarded: u64,
    produced: u64,
    /// The oscillators' random walk, in turns.
    wander: f64,
    phase_rng: Rng,
    noise_rng: Rng,
    seed: u64,
}

/// The paths between a receiving and a sending antenna, by their numbers.
fn propagation(
    impairments: &Impairments,
    antennas: (usize, usize),
    rate: f64,
    seed: u64,
) -> Result<Propagation> {
    let streams = [1, 5, 7, 8].map(|stream| Rng::stream(seed, stream));
    Ok(Propagation::new(Way::new(impairments, antennas, rate)?, impairments.fading, streams))
}

impl Channel {
    /// `noise_power` is per complex sample, with full scale at 1. `sample_rate` is in Hz.
    pub fn new(
        impairments: Impairments,
        sample_rate: f64,
        noise_power: f64,
        seed: u64,
    ) -> Result<Self> {
        impairments.check()?;
        within("rate", sample_rate, 1.0, 1e10)?;
        within("cfo_hz", impairments.cfo_hz, -sample_rate / 2.0, sample_rate / 2.0)?;
        let propagations = vec![propagation(&impairments, (0, 0), sample_rate, seed)?];
        let amplifier = impairments.amplifier_at(AMPLIFIER_FACTOR as f64 * sample_rate)?;
        Ok(Self {
            amplifiers: amplifier.map(|own| {
                [own.clone(), own].map(|own| DenseAmplifier::new(own, AMPLIFIER_FACTOR))
            }),
            propagations,
            interference: Interference::all(&impairments, sample_rate, seed)?,
            impairments,
            sample_rate,
            noise_power: within("the noise power", noise_power, 0.0, 1e12)? as f32,

            unsampled: vec![Complex32::ZERO; CENTRE],
            discarded: 0,
            produced: 0,
            wander: 0.0,

            phase_rng: Rng::stream(seed, 2),
            noise_rng: Rng::stream(seed, 3),
            seed,
        })
    }

    /// The channel from so many `senders` to the receiver's `antenna` with this number, from one that has passed no
    /// samples yet. The oscillators and the interferers are the same. The noise and what fades are its own.
    pub(super) fn to_antenna(&self, antenna: usize, senders: usize) -> Result<Self> {
        let of_sender =
            |sender| propagation(&self.impairments, (antenna, sender), self.sample_rate, self.seed);
        let mut own = Self {
            propagations: (0..senders).map(of_sender).collect::<Result<_>>()?,
            ..self.clone()
        };
        if antenna > 0 {
            own.interference =
                self.interference.iter().map(Interference::at_second_antenna).collect();
            own.noise_rng = Rng::stream(self.seed, 6);
        }
        Ok(own)
    }

    /// Passes the next piece of the stream. With a clock offset the output's length differs
    /// slightly, and its last 16 samples wait for more input. A measured amplifier delays it by 31 samples.
    pub fn process(&mut self, input: &[Complex32]) -> Vec<Complex32> {
        self.process_both([input, &[]])
    }

    /// Like [`process`](Self::process), for what each sending antenna sends. The second's samples may be empty.
    pub(super) fn process_both(&mut self, inputs: [&[Complex32]; 2]) -> Vec<Complex32> {
        let mut samples = Vec::new();
        for (sender, propagation) in self.propagations.iter_mut().enumerate() {
            let mut own = inputs[sender].to_vec();
            own.resize(inputs[0].len(), Complex32::ZERO);
            self.impairments.distort_as_sent(&mut own);
            if let Some(amplifiers) = &mut self.amplifiers {
                own = amplifiers[sender].process(&own);
            }
            propagation.process(&mut own, inputs);
            own.iter_mut().zip(&samples).for_each(|(sum, x)| *sum += x);
            samples = own;
        }
        if self.impairments.clock_ppm != 0.0 {
            samples = self.resample(&samples);
        }
        self.mix(&mut samples);
        for interference in &self.interference {
            let pieces = interference.pieces(self.produced, samples.len());
            pieces.for_each(|piece| piece.add_to(&mut samples, 0));
        }
        self.noise_rng.add_noise(&mut samples, self.noise_power);
        if let Some(GainSteps { step_db, period_us }) = self.impairments.gain_steps {
            let gains = [-step_db, step_db].map(|db| from_db(db / 4.0) as f32);
            let period = (period_us * 1e-6 * self.sample_rate).round().max(1.0) as u64;
            for (x, n) in samples.iter_mut().zip(self.produced..) {
                *x *= gains[(n / period % 2) as usize];
            }
        }
        vectorized!(simd::level(), { digitize(&self.impairments, &mut samples) });
        self.produced += samples.len() as u64;
        samples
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

impl Impairments {
    /// The sender's IQ imbalance and amplifier, which have no memory.
    pub(crate) fn distort_as_sent(&self, samples: &mut [Complex32]) {
        let Impairments { tx_iq_gain_db, tx_iq_phase_deg, .. } = *self;
        if (tx_iq_gain_db, tx_iq_phase_deg) != (0.0, 0.0) {
            let q_axis = q_axis(tx_iq_gain_db, tx_iq_phase_deg);
            // The scale leaves the power as it was.
            let scale = (2.0 / (1.0 + q_axis.norm_sqr())).sqrt();
            samples.iter_mut().for_each(|x| *x = (x.re + Complex32::I * q_axis * x.im) * scale);
        }
        if let Some(dbfs) = self.saturation_dbfs {
            compress(samples, from_db(dbfs) as f32);
        }
    }
}

fn fraction(turns: f64) -> f32 {
    (turns - turns as i64 as f64) as f32
}

/// A Q branch's gain and its departure from quadrature, as one number.
fn q_axis(gain_db: f64, phase_deg: f64) -> Complex32 {
    Complex32::from_polar(from_db(gain_db / 2.0) as f32, phase_deg.to_radians() as f32)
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
    let q_axis = q_axis(impairments.iq_gain_db, impairments.iq_phase_deg) * gain;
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

    use super::super::{Echo, Fading, Tone};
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
        let image = to_db(2f64.to_radians().tan().powi(2));
        let offset = Impairments { cfo_hz: 2e4, ..Impairments::default() };
        // The sender's image moves with its carrier, and the receiver's against it.
        for (skewed, mirror) in [
            (Impairments { iq_phase_deg: 4.0, ..offset.clone() }, -0.12),
            (Impairments { tx_iq_phase_deg: 4.0, ..offset }, -0.08),
        ] {
            let heard = through(skewed, &tone(0.1));
            assert!((line(&heard, mirror) - line(&heard, 0.12) - image).abs() < 0.05);
        }

        let saturated =
            Impairments { saturation_dbfs: Some(to_db(0.25)), ..Impairments::default() };
        assert!((line(&through(saturated, &tone(0.1)), 0.1) + 1.505).abs() < 0.02);
    }

    #[test]
    fn a_moving_echo_is_shifted_by_its_doppler() {
        let echoes = vec![Echo::default(), Echo { doppler_hz: 400.0, ..Echo::new(3, -10.0, 0.0) }];
        let heard = through(Impairments { echoes, ..Impairments::default() }, &tone(0.1));
        assert!((line(&heard, 0.1) - to_db(1.0 / 1.1)).abs() < 0.02);
        assert!((line(&heard, 0.1004) - to_db(0.1 / 1.1)).abs() < 0.02);
    }

    #[test]
    fn measured_taps_are_the_impulse_response_and_the_gain_steps_on_time() {
        let taps = vec![[3.0, 0.0], [0.0, 0.0], [0.0, -4.0]];
        let gain_steps = Some(GainSteps { step_db: to_db(16.0), period_us: 2.0 });
        let impulse = [1.0, 0.0, 0.0, 0.0].map(Complex32::from);
        let heard = through(Impairments { taps, gain_steps, ..Impairments::default() }, &impulse);
        let expected = [(0.3, 0.0), (0.0, 0.0), (0.0, -1.6), (0.0, 0.0)];
        for (y, (re, im)) in heard.iter().zip(expected) {
            assert!((y - Complex32::new(re, im)).norm() < 1e-5, "{heard:?}");
        }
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
            let Impairments { tdl, interferers, .. } = Impairments::open("crowded").unwrap();
            let gain_steps = Some(GainSteps { step_db: 2.0, period_us: 700.0 });
            let radio = Impairments::open("hackrf").unwrap();
            let mut impairments = Impairments { tdl, interferers, gain_steps, ..radio };
            impairments.fading = Fading::Rayleigh;
            impairments.tones.push(Tone::new(1e5, -20.0));
            let mut channel = Channel::new(impairments, RATE, 0.01, 7).unwrap();
            let whole = channel.clone().process(&input);
            prop_assert!(chunking.cut(&input).flat_map(|piece| channel.process(piece)).eq(whole));
        }
    }
}
