//! The air between simulated radios: what each has sent and when, and how the sum sounds at a receiver.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use num_complex::Complex32;

use super::resample::{CENTRE, Narrowing, TAPS, interpolate};
use crate::base::math::rotate;
use crate::base::simd::{self, vectorized};

/// No receiver buffers more than this, in seconds.
const LONGEST_LAG: f64 = 1.1;
/// Covers the longest path and the interpolator's tails, in seconds.
const SLACK: f64 = 2e-3;
/// A receiver filters a sender whose rate is this many times its own or more, as one that oversamples.
const ALIASING_STEP: f64 = 1.9;

/// A radio's true sample rate and carrier, its oscillator's error included, in Hz.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tuning {
    pub rate: f64,
    pub frequency: f64,
}

/// A piece of a transmission. Each is heard as if it stood alone in silence; the pieces add up to
/// the whole, because interpolation is linear.
#[derive(Clone)]
struct Emission {
    start: f64,
    tuning: Tuning,
    antenna: usize,
    /// With [`TAPS`] zeros at each end.
    padded: Vec<Complex32>,
}

impl Emission {
    fn end(&self) -> f64 {
        self.start + (self.padded.len() - 2 * TAPS) as f64 / self.tuning.rate
    }
}

/// The way from a sender to a receiver.
pub(crate) struct Coupling {
    /// From each of the sender's antennas to each of the receiver's, as a ratio of amplitudes.
    pub gains: [[Complex32; 2]; 2],
    /// In seconds.
    pub delay: f64,
}

/// Some of a receiver's samples. Its sample n is taken at n/rate.
#[derive(Clone, Copy)]
pub(crate) struct Window {
    pub tuning: Tuning,
    pub first: u64,
    pub count: usize,
}

/// The emissions that reach into a window. They can be mixed without the medium, which others may use meanwhile.
pub(crate) struct Audible {
    window: Window,
    emissions: Vec<(Arc<Emission>, [Complex32; 2], f64)>,
}

#[derive(Default)]
pub(crate) struct Medium {
    emissions: BTreeMap<String, VecDeque<Arc<Emission>>>,
    /// How far each running receiver has read.
    listeners: BTreeMap<String, f64>,
}

impl Medium {
    /// Takes `samples` that a `node` sends on one `antenna` from `start` on. Times are in seconds.
    pub fn emit(
        &mut self,
        (node, antenna): (&str, usize),
        now: f64,
        start: f64,
        tuning: Tuning,
        samples: &[Complex32],
    ) {
        if samples.iter().all(|x| *x == Complex32::ZERO) {
            return;
        }
        let padded = [&[Complex32::ZERO; TAPS], samples, &[Complex32::ZERO; TAPS]].concat();
        let horizon = self
            .listeners
            .values()
            .fold(now, |first, &read| first.min(read))
            .max(now - LONGEST_LAG)
            - SLACK;
        for emissions in self.emissions.values_mut() {
            while emissions.pop_front_if(|emission| emission.end() < horizon).is_some() {}
        }
        self.emissions.entry(node.to_owned()).or_default().push_back(Arc::new(Emission {
            start,
            tuning,
            antenna,
            padded,
        }));
    }

    /// Takes back what a node has not yet sent.
    pub fn cancel(&mut self, node: &str, now: f64) {
        let Some(emissions) = self.emissions.get_mut(node) else { return };
        emissions.retain(|emission| emission.start < now);
        for last in emissions.iter_mut().filter(|last| last.end() > now).map(Arc::make_mut) {
            let sent = TAPS + ((now - last.start) * last.tuning.rate) as usize;
            last.padded.truncate(sent);
            last.padded.resize(sent + TAPS, Complex32::ZERO);
        }
    }

    /// Keeps emissions from `time` on for a receiver, or with `None` lets them go.
    pub fn listen(&mut self, node: &str, time: Option<f64>) {
        match time {
            Some(time) => self.listeners.insert(node.to_owned(), time),
            None => self.listeners.remove(node),
        };
    }

    /// What a `node` can hear in a `window`, given the `coupling` from each sender.
    pub fn audible(
        &mut self,
        node: &str,
        window: Window,
        coupling: impl Fn(&str) -> Coupling,
    ) -> Audible {
        let Window { tuning, first, count } = window;
        let [from, to] = [first, first + count as u64].map(|sample| sample as f64 / tuning.rate);
        let mut audible = Vec::new();
        for (sender, emissions) in &self.emissions {
            let Coupling { gains, delay } = coupling(sender);
            // Filters are ideal: a band is heard whole if it overlaps ours, and otherwise not at all.
            let in_band = |e: &Emission| {
                (e.tuning.frequency - tuning.frequency).abs() < 0.45 * (e.tuning.rate + tuning.rate)
            };
            let near = emissions.iter().filter(|e| {
                gains[e.antenna] != [Complex32::ZERO; 2]
                    && e.start < to + SLACK
                    && e.end() > from - SLACK
                    && in_band(e)
            });
            audible.extend(near.map(|emission| (emission.clone(), gains[emission.antenna], delay)));
        }
        self.listen(node, Some(to));
        Audible { window, emissions: audible }
    }
}

impl Audible {
    /// The sum at each of one or two `antennas`.
    pub fn mix(self, antennas: usize) -> [Vec<Complex32>; 2] {
        let Window { tuning, first, count } = self.window;
        let from = first as f64 / tuning.rate;
        let mut heard = [count, count * (antennas - 1)].map(|count| vec![Complex32::ZERO; count]);
        let mut shifted = Vec::new();
        let mut turned = Vec::new();
        for (emission, gains, delay) in self.emissions {
            let step = emission.tuning.rate / tuning.rate;
            let origin =
                (from - emission.start - delay) * emission.tuning.rate + (TAPS - CENTRE) as f64;
            // Radios on one sample clock need no interpolation.
            let is_aligned = step == 1.0 && (origin - origin.round()).abs() < 1e-5;
            let origin = if is_aligned { origin.round() } else { origin };
            let narrow = (step > ALIASING_STEP).then(|| Narrowing::for_step(step));
            let origin = origin + narrow.as_ref().map_or(0.0, Narrowing::lead);
            let skipped = ((-origin / step).ceil().max(0.0) as usize).min(count);
            shifted.clear();
            if is_aligned {
                let rest = emission.padded.iter().skip(origin.max(0.0) as usize + CENTRE);
                shifted.extend(rest.take(count - skipped));
            } else {
                let positions =
                    (skipped..count).map(|n| (origin + n as i32 as f64 * step).max(0.0));
                match narrow {
                    Some(narrow) => narrow.interpolate(&emission.padded, positions, &mut shifted),
                    None => interpolate(&emission.padded, positions, &mut shifted),
                }
            }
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

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    #[test]
    fn two_tones_arrive_summed_with_their_gains_and_delays() {
        let tuning = Tuning { rate: 1e6, frequency: 2.45e9 };
        let tone =
            |hertz: f64, time: f64| Complex32::cis((TAU * hertz * time).rem_euclid(TAU) as f32);
        // The first is on the receiver's sample clock, and the second is not.
        let senders = [("a", 1e5, 0.5, 3e-6), ("b", -2e5, 0.25, 1.3e-6)];
        let mut medium = Medium::default();
        for (name, hertz, ..) in senders {
            let samples = Vec::from_iter((100..1100).map(|n| tone(hertz, f64::from(n) / 1e6)));
            medium.emit((name, 0), 0.0, 100e-6, tuning, &samples[..400]);
            medium.emit((name, 0), 0.0, 500e-6, tuning, &samples[400..]);
        }
        let coupling = |sender: &str| {
            let (.., gain, delay) = senders[usize::from(sender == "b")];
            Coupling { gains: [[Complex32::from(gain), Complex32::I * gain]; 2], delay }
        };
        let [first, second] =
            medium.audible("c", Window { tuning, first: 50, count: 900 }, coupling).mix(2);
        assert!(first[..30].iter().all(|x| *x == Complex32::ZERO));
        for n in 100..900 {
            let time = (50 + n) as f64 / 1e6;
            let sum: Complex32 = senders
                .iter()
                .map(|&(_, hertz, gain, delay)| tone(hertz, time - delay) * gain)
                .sum();
            assert!(
                (first[n] - sum).norm() < 2e-3 && (second[n] - Complex32::I * sum).norm() < 2e-3,
                "{n}"
            );
        }
    }
}
