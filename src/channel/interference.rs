//! The samples of an [`Interferer`].
//!
//! Its waveform is made once, as a loop. Each burst plays a piece of the loop on a carrier that depends
//! only on the seed and the burst's number, so any stretch of time can be made on its own.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;

use super::Impairments;
use super::interferer::{Interferer, Waveform};
use crate::base::error::{Result, within};
use crate::base::fft;
use crate::base::math::{cis, from_db, mean_power};
use crate::base::rng::Rng;

/// Samples in the loop of a waveform that is not recorded.
const LOOP: usize = 1 << 17;
/// The most in a recording's, at the receiver's rate.
const LONGEST_LOOP: usize = 1 << 23;
/// Bluetooth's basic rate: the modulation index, and the Gaussian filter's bandwidth over the symbol rate.
const GFSK_INDEX: f64 = 0.32;
const GFSK_BANDWIDTH: f64 = 0.5;
const USUAL_SYMBOL_RATE: f64 = 1e6;
const USUAL_ANTENNA_PHASE_DEG: f64 = 90.0;

#[derive(Clone, Debug)]
pub(crate) struct Interference {
    samples: Arc<[Complex32]>,
    is_recording: bool,
    /// In samples.
    start: f64,
    duration: f64,
    period: f64,
    /// In cycles a sample.
    offset: f64,
    hop_span: f64,
    /// A burst whose centre is further off than this is lost in the receiver's filter.
    reach: f64,
    /// Its gain at a second antenna over that at the first.
    across_antennas: Complex32,
    seed: u64,
}

/// The part of one burst that lies in a stretch of time.
pub(crate) struct Piece<'a> {
    samples: &'a [Complex32],
    /// Where it lies in the stretch.
    span: Range<usize>,
    /// Its place in the loop, and its carrier's phase in cycles, at the burst's first sample.
    origin: (usize, f64),
    /// The burst's samples before it.
    elapsed: u64,
    frequency: f64,
}

impl Interference {
    /// Each of a channel's interferers, for a receiver at `rate` in Hz.
    pub fn all(impairments: &Impairments, rate: f64, seed: u64) -> Result<Vec<Self>> {
        let mut seeds = Rng::stream(seed, 4);
        let each = impairments.interferers.iter();
        each.map(|interferer| Self::new(interferer, rate, seeds.next_u64())).collect()
    }

    fn new(interferer: &Interferer, rate: f64, seed: u64) -> Result<Self> {
        let is_recording = interferer.kind == Waveform::Recording;
        let mut rng = Rng::stream(seed, u64::MAX);
        let (mut samples, bandwidth) = match interferer.kind {
            Waveform::Noise => {
                let bandwidth = interferer.bandwidth_hz.map_or(1.0, |hz| (hz / rate).min(1.0));
                (noise(bandwidth, &mut rng), bandwidth)
            }
            kind @ (Waveform::Gfsk | Waveform::Psk) => {
                let hz = interferer.bandwidth_hz.unwrap_or(USUAL_SYMBOL_RATE);
                let bandwidth = within("an interferer's bandwidth_hz", hz, 0.0, rate)? / rate;
                let modulate = if kind == Waveform::Gfsk { gfsk } else { psk };
                (modulate(bandwidth, &mut rng), bandwidth)
            }
            Waveform::Recording => (as_heard(interferer, rate)?, 1.0),
        };
        let amplitude = from_db(interferer.level_dbfs / 2.0) as f32;
        samples.iter_mut().for_each(|x| *x *= amplitude);
        let in_samples = |us: f64| us * 1e-6 * rate;
        // With no period, a burst comes once.
        let period = interferer.period_us.map_or(1e18, |us| in_samples(us).max(1.0));
        let once_through = is_recording && interferer.period_us.is_some();
        let whole = if once_through { period.min(samples.len() as f64) } else { period };
        Ok(Self {
            samples: samples.into(),
            is_recording,
            start: in_samples(interferer.start_us),
            duration: interferer.duration_us.map_or(whole, in_samples),
            period,
            offset: if is_recording { 0.0 } else { interferer.offset_hz / rate },
            hop_span: interferer.hop_span_hz / rate,
            reach: if bandwidth < 1.0 { 0.5 } else { f64::INFINITY },
            across_antennas: cis(
                (interferer.antenna_phase_deg.unwrap_or(USUAL_ANTENNA_PHASE_DEG) / 360.0) as f32
            ),
            seed,
        })
    }

    pub(super) fn at_second_antenna(&self) -> Self {
        Self {
            samples: self.samples.iter().map(|x| x * self.across_antennas).collect(),
            ..self.clone()
        }
    }

    /// What it sends in the `count` samples from number `first` on.
    pub fn pieces(&self, first: u64, count: usize) -> impl Iterator<Item = Piece<'_>> {
        let end = first + count as u64;
        let burst_at = |time: u64| ((time as f64 - self.start) / self.period).max(0.0) as u64;
        (burst_at(first).saturating_sub(1)..=burst_at(end)).filter_map(move |burst| {
            let start = self.start + burst as f64 * self.period;
            let [on, off] = [start, start + self.duration].map(|time| time.round() as u64);
            let mut rng = Rng::stream(self.seed, burst);
            let frequency = self.offset + self.hop_span * f64::from(rng.between(-0.5, 0.5));
            let place = if self.is_recording { 0 } else { rng.below(self.samples.len()) };
            let [from, to] = [on, off].map(|time| time.clamp(first, end));
            (from < to && frequency.abs() < self.reach).then(|| Piece {
                samples: &self.samples,
                span: (from - first) as usize..(to - first) as usize,
                origin: (place, rng.between(0.0, 1.0).into()),
                elapsed: from - on,
                frequency,
            })
        })
    }
}

impl Piece<'_> {
    /// Adds it to its stretch of time. With a `shift`, the waveform comes from that many samples further
    /// on in the loop.
    pub fn add_to(&self, stretch: &mut [Complex32], shift: usize) {
        let (place, phase) = self.origin;
        let mut place = (place + shift + self.elapsed as usize) % self.samples.len();
        for (sum, n) in stretch[self.span.clone()].iter_mut().zip(self.elapsed..) {
            *sum += self.samples[place] * cis((phase + self.frequency * n as f64).fract() as f32);
            place = if place + 1 == self.samples.len() { 0 } else { place + 1 };
        }
    }
}

/// At unit power, over a `bandwidth` in cycles a sample.
fn noise(bandwidth: f64, rng: &mut Rng) -> Vec<Complex32> {
    let mut samples = vec![Complex32::ZERO; LOOP];
    let half = ((bandwidth * LOOP as f64 / 2.0) as usize).max(1);
    rng.add_noise(&mut samples[..half], 1.0);
    rng.add_noise(&mut samples[LOOP - half..], 1.0);
    fft::inverse(LOOP).process(&mut samples);
    let scale = mean_power(&samples).sqrt().recip() as f32;
    samples.into_iter().map(|x| x * scale).collect()
}

/// Random bits, at a `symbol_rate` in symbols a sample.
fn gfsk(symbol_rate: f64, rng: &mut Rng) -> Vec<Complex32> {
    let bits = rng.bits((LOOP as f64 * symbol_rate) as usize + 4);
    let deviation = 2f64.ln().sqrt() / (std::f64::consts::TAU * GFSK_BANDWIDTH);
    // The logistic curve is within 0.01 of the Gaussian filter's step response.
    let step = |t: f64| 1.0 / (1.0 + (-1.702 * t / deviation).exp());
    let mut turns = 0.0;
    let sample = |n: usize| {
        let time = n as f64 * symbol_rate;
        let pulses = bits[time as usize..][..3].iter().zip([1.0, 0.0, -1.0]);
        let pulse = |(&bit, age): (&u8, f64)| {
            let since = time.fract() + age;
            (1.0 - 2.0 * f64::from(bit)) * (step(since) - step(since - 1.0))
        };
        turns += GFSK_INDEX / 2.0 * symbol_rate * pulses.map(pulse).sum::<f64>();
        cis(turns.fract() as f32)
    };
    (0..LOOP).map(sample).collect()
}

fn psk(symbol_rate: f64, rng: &mut Rng) -> Vec<Complex32> {
    let labels = rng.bytes((LOOP as f64 * symbol_rate) as usize + 1);
    (0..LOOP).map(|n| cis(f32::from(labels[(n as f64 * symbol_rate) as usize] % 4) / 4.0)).collect()
}

/// A recording, moved by its offset and taken to `rate` through an ideal filter.
fn as_heard(interferer: &Interferer, rate: f64) -> Result<Vec<Complex32>> {
    let mut spectrum = interferer.recorded.to_vec();
    let length = spectrum.len() as i64;
    let seconds = length as f64 / interferer.file_rate_hz.unwrap_or(rate);
    let name = "the samples in an interferer's recording, at the receiver's rate,";
    let count = within(name, (seconds * rate).round() as usize, 1, LONGEST_LOOP)? as i64;
    fft::forward(spectrum.len()).process(&mut spectrum);
    let shift = (interferer.offset_hz * seconds).round() as i64;
    let mut heard = vec![Complex32::ZERO; count as usize];
    for bin in (-count / 2..(count + 1) / 2).filter(|bin| (bin - shift).abs() <= (length - 1) / 2) {
        heard[bin.rem_euclid(count) as usize] =
            spectrum[(bin - shift).rem_euclid(length) as usize] / length as f32;
    }
    fft::inverse(heard.len()).process(&mut heard);
    Ok(heard)
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: f64 = 8e6;

    fn played(interferer: &Interferer, count: usize) -> Vec<Complex32> {
        let mut samples = vec![Complex32::ZERO; count];
        let interference = Interference::new(interferer, RATE, 1).unwrap();
        interference.pieces(0, count).for_each(|piece| piece.add_to(&mut samples, 0));
        samples
    }

    /// The mean frequency in Hz, and the magnitude of the autocorrelation at a lag of 1 µs.
    fn centre_and_coherence(burst: &[Complex32]) -> (f64, f64) {
        let at = |lag: usize| -> Complex32 {
            burst[lag..].iter().zip(burst).map(|(a, b)| a * b.conj()).sum()
        };
        (f64::from(at(1).arg()) / std::f64::consts::TAU * RATE, (at(8) / at(0)).norm().into())
    }

    #[test]
    fn a_hopper_keeps_its_times_level_and_bandwidth() {
        // Noise of 1 MHz has its first null at 1 µs. GFSK turns by at most 0.32π in that time.
        for (kind, coherence) in
            [(Waveform::Noise, 0.0), (Waveform::Gfsk, 0.72), (Waveform::Psk, 0.0)]
        {
            let hopper = Interferer {
                kind,
                level_dbfs: -20.0,
                bandwidth_hz: Some(1e6),
                hop_span_hz: 6e6,
                duration_us: Some(366.0),
                period_us: Some(625.0),
                ..Interferer::default()
            };
            let mut centres = Vec::new();
            for slot in played(&hopper, 40 * 5000).chunks(5000) {
                let (on, off) = slot.split_at(2928);
                assert!((mean_power(on) / 0.01 - 1.0).abs() < 0.2 && mean_power(off) == 0.0);
                let (centre, found) = centre_and_coherence(on);
                assert!((found - coherence).abs() < 0.12, "{kind:?}: {found}");
                centres.push(centre);
            }
            centres.sort_by(f64::total_cmp);
            assert!((-3.1e6..-2e6).contains(&centres[0]) && (2e6..3.1e6).contains(&centres[39]));
        }
    }

    #[test]
    fn a_recording_is_moved_and_loses_what_falls_outside_the_band() {
        // Tones at 1 and 7 MHz, of half the power each, for 100 µs at 20 MS/s.
        let tones = |n: i32| (cis(0.05 * n as f32) + cis(0.35 * n as f32)) * 0.5f32.sqrt();
        let recording = Interferer {
            kind: Waveform::Recording,
            recorded: (0..2000).map(tones).collect(),
            file_rate_hz: Some(20e6),
            offset_hz: -5e6 - 5e5,
            period_us: Some(250.0),
            ..Interferer::default()
        };
        for slot in played(&recording, 4000).chunks(2000) {
            let (on, off) = slot.split_at(800);
            assert!((mean_power(on) - 0.5).abs() < 0.01 && mean_power(off) == 0.0);
            assert!((centre_and_coherence(on).0 - 1.5e6).abs() < 1e3);
        }
    }
}
