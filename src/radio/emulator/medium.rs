//! What has been sent, and how it sounds at a receiver.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use num_complex::Complex32;

use super::config::EmulatorConfig;
use crate::base::math::rotate;
use crate::base::simd::{self, vectorized};
use crate::channel::resample::{CENTRE, TAPS, interpolate};

/// No receiver buffers more than this, in seconds.
const LONGEST_LAG: f64 = 1.1;
/// Covers the longest path and the interpolator's tails, in seconds.
const SLACK: f64 = 2e-3;

/// A radio's true sample rate and carrier, its oscillator's error included, in Hz.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tuning {
    pub rate: f64,
    pub frequency: f64,
}

/// A piece of a transmission. Each is heard as if it stood alone in silence; the pieces add up to
/// the whole, because interpolation is linear.
#[derive(Clone)]
struct Emission {
    start: f64,
    tuning: Tuning,
    /// In √mW, with [`TAPS`] zeros at each end.
    padded: Vec<Complex32>,
}

impl Emission {
    fn end(&self) -> f64 {
        self.start + (self.padded.len() - 2 * TAPS) as f64 / self.tuning.rate
    }
}

#[derive(Default)]
pub(super) struct Medium(Mutex<Shared>);

#[derive(Default)]
struct Shared {
    emissions: BTreeMap<String, VecDeque<Arc<Emission>>>,
    /// How far each running receiver has read.
    listeners: BTreeMap<String, f64>,
}

impl Medium {
    fn lock(&self) -> MutexGuard<'_, Shared> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn emit(&self, node: &str, now: f64, start: f64, tuning: Tuning, samples: &[Complex32]) {
        if samples.iter().all(|x| *x == Complex32::ZERO) {
            return;
        }
        let padded = [&[Complex32::ZERO; TAPS], samples, &[Complex32::ZERO; TAPS]].concat();
        let mut shared = self.lock();
        let horizon = shared
            .listeners
            .values()
            .fold(now, |first, &read| first.min(read))
            .max(now - LONGEST_LAG)
            - SLACK;
        for emissions in shared.emissions.values_mut() {
            while emissions.pop_front_if(|emission| emission.end() < horizon).is_some() {}
        }
        shared.emissions.entry(node.to_owned()).or_default().push_back(Arc::new(Emission {
            start,
            tuning,
            padded,
        }));
    }

    /// Takes back what a node has not yet sent.
    pub fn cancel(&self, node: &str, now: f64) {
        let mut shared = self.lock();
        let Some(emissions) = shared.emissions.get_mut(node) else { return };
        emissions.retain(|emission| emission.start < now);
        if let Some(last) = emissions.back_mut().filter(|last| last.end() > now).map(Arc::make_mut)
        {
            let sent = TAPS + ((now - last.start) * last.tuning.rate) as usize;
            last.padded.truncate(sent);
            last.padded.resize(sent + TAPS, Complex32::ZERO);
        }
    }

    /// Keeps emissions from `time` on for a receiver, or with `None` lets them go.
    pub fn listen(&self, node: &str, time: Option<f64>) {
        match time {
            Some(time) => self.lock().listeners.insert(node.to_owned(), time),
            None => self.lock().listeners.remove(node),
        };
    }

    /// What reaches each of a node's one or two `antennas`, in √mW. Its sample n is taken at n/rate.
    pub fn hear(
        &self,
        config: &EmulatorConfig,
        (node, antennas): (&str, usize),
        tuning: Tuning,
        first: u64,
        count: usize,
    ) -> [Vec<Complex32>; 2] {
        let from = first as f64 / tuning.rate;
        let to = (first + count as u64) as f64 / tuning.rate;
        let mut audible = Vec::new();
        for (sender, emissions) in &self.lock().emissions {
            let (gain, delay) = config.path(sender, node);
            // Filters are ideal: a band is heard whole if it overlaps ours, and otherwise not at all.
            let in_band = |e: &Emission| {
                (e.tuning.frequency - tuning.frequency).abs() < 0.45 * (e.tuning.rate + tuning.rate)
            };
            let near = emissions.iter().filter(|e| {
                gain > 0.0 && e.start < to + SLACK && e.end() > from - SLACK && in_band(e)
            });
            let gains = [Complex32::ONE, config.across_antennas(sender, node)]
                .map(|turn| turn * gain as f32);
            audible.extend(near.map(|emission| (emission.clone(), gains, delay)));
        }
        self.listen(node, Some(to));

        let mut heard = [count, count * (antennas - 1)].map(|count| vec![Complex32::ZERO; count]);
        let mut shifted = Vec::new();
        let mut turned = Vec::new();
        for (emission, gains, delay) in audible {
            let step = emission.tuning.rate / tuning.rate;
            let origin =
                (from - emission.start - delay) * emission.tuning.rate + (TAPS - CENTRE) as f64;
            let skipped = ((-origin / step).ceil().max(0.0) as usize).min(count);
            shifted.clear();
            interpolate(
                &emission.padded,
                (skipped..count).map(|n| (origin + n as i32 as f64 * step).max(0.0)),
                &mut shifted,
            );
            turned.resize(shifted.len(), Complex32::ZERO);
            let offset = (emission.tuning.frequency - tuning.frequency) / tuning.rate;
            vectorized!(simd::level(), {
                rotate(
                    &shifted,
                    Complex32::ZERO,
                    (offset * (first + skipped as u64) as f64, offset),
                    &mut turned,
                );
                for (heard, gain) in heard[..antennas].iter_mut().zip(gains) {
                    heard[skipped..].iter_mut().zip(&turned).for_each(|(sum, x)| *sum += x * gain);
                }
            });
        }
        heard
    }
}
