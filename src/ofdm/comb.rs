//! Cancels a comb of faint, steady spurs, such as a clock or a switching supply leaves.
//!
//! They are too many for the [`ToneCanceller`](super::ToneCanceller)'s joint filter, and far enough apart to need none.
//! Each has a Kalman filter of its own, for its amplitude and its frequency.

use std::f32::consts::TAU;

use num_complex::Complex32;

use super::Neighbour;
use super::comb_search::{CombSearch, Line, WINDOWS};
use crate::base::math::cis;
use crate::base::simd::{self, vectorized};
use crate::base::vectors::{Quad, correlation, energy};

const MOST_SPURS: usize = 96;
/// The samples that are cleaned at a time, and those between two updates of the filters.
const RUN: usize = 256;
const UPDATE: usize = 4 * RUN;
/// The samples between searches that find nothing: at first, and at most.
const INTERVALS: (usize, usize) = (1 << 15, 1 << 21);
/// The variances that a spur's phase and its step gain with each update, in rad².
const WANDER: [f32; 2] = [2e-4, 1e-8];
/// A squared error of this many variances is a jump.
const JUMP: f32 = 25.0;
/// A spur is subtracted once new samples speak for it by this many nats, and dropped once they speak as much against it.
/// No more than the second figure is saved up.
const EVIDENCE: (f32, f32) = (6.0, 20.0);

struct Spur {
    /// In cycles a sample.
    frequency: f64,
    /// At the next sample.
    amplitude: Complex32,
    /// The variances of the amplitude and of its change in an update, with their covariance between them.
    doubt: [f32; 3],
    evidence: f32,
    is_trusted: bool,
    /// The weighted sum of the amplitude's errors since the last update.
    errors: Complex32,
    /// Its rotation through a run.
    carrier: [Complex32; RUN],
}

pub(crate) struct CombCanceller {
    spurs: Vec<Spur>,
    /// The weights of the runs since the last update, and the number of all runs.
    weight: f32,
    runs: usize,
    search: CombSearch,
    /// The samples for the next search, and those that are to pass before it gathers any.
    window: Vec<Complex32>,
    rest: usize,
    interval: usize,
}

impl Spur {
    /// From a window of that `length`.
    fn new(Line { frequency, amplitude, height }: Line, length: usize) -> Self {
        // The ends of a tapered window are known far worse than its middle.
        let (variance, share) = (amplitude.norm_sqr() / height, UPDATE as f32 / length as f32);
        let mut spur = Self {
            frequency,
            amplitude,
            doubt: [12.0, 21.0 * share, 48.0 * share * share].map(|factor| factor * variance),
            evidence: 0.0,
            is_trusted: false,
            errors: Complex32::ZERO,
            carrier: [Complex32::ZERO; RUN],
        };
        spur.retune();
        spur
    }

    fn retune(&mut self) {
        let frequency = self.frequency as f32;
        self.carrier.iter_mut().zip(0..).for_each(|(x, n)| *x = cis(frequency * n as f32));
    }

    /// Takes the errors, whose mean has this `variance`.
    fn update(&mut self, variance: f32) {
        let (error, power) =
            (std::mem::take(&mut self.errors) * variance, self.amplitude.norm_sqr());
        let [own, shared, step] = self.doubt;
        let spread = variance + own;
        let heard = (self.amplitude + error).norm_sqr();
        self.evidence = (self.evidence + (heard - error.norm_sqr()) / spread).min(EVIDENCE.1);
        self.is_trusted |= self.evidence > EVIDENCE.0;
        // One that has faded away gathers no evidence either way.
        self.evidence -= f32::from(power < 4.0 * own);

        let own = own + if error.norm_sqr() > JUMP * spread { error.norm_sqr() } else { 0.0 };
        let gains = [own, shared].map(|doubt| doubt / (own + variance));
        let turn = gains[1] * (error * self.amplitude.conj()).im / (power + own);
        self.frequency += f64::from(turn / TAU) / UPDATE as f64;
        self.amplitude += error * gains[0];
        let [own, shared, step] =
            [own * (1.0 - gains[0]), shared * (1.0 - gains[0]), step - shared * gains[1]];
        self.doubt = [
            own + 2.0 * shared + step + WANDER[0] * power,
            shared + step,
            step + WANDER[1] * power,
        ];
    }
}

impl CombCanceller {
    pub fn new() -> Self {
        Self {
            spurs: Vec::new(),
            weight: 0.0,
            runs: 0,
            search: CombSearch::new(),
            window: Vec::with_capacity(WINDOWS[1]),
            rest: 0,
            interval: INTERVALS.0,
        }
    }

    /// Whether [`clean`](Self::clean) may change the samples.
    pub fn has_spurs(&self) -> bool {
        !self.spurs.is_empty()
    }

    /// The strongest spur that it takes out.
    pub fn neighbour(&self) -> Option<Neighbour> {
        let trusted = self.spurs.iter().filter(|spur| spur.is_trusted);
        let spur =
            trusted.max_by(|a, b| a.amplitude.norm_sqr().total_cmp(&b.amplitude.norm_sqr()))?;
        Some(Neighbour { centre: spur.frequency, width: 0.0, is_alone: false })
    }

    /// Takes the stream's next samples, in a multiple of 256, which have this `dc` offset.
    pub fn clean(&mut self, samples: &mut [Complex32], dc: Complex32) {
        for run in samples.as_chunks_mut().0 {
            if self.has_spurs() {
                self.follow(run, dc);
            }
            match self.rest.checked_sub(RUN) {
                Some(rest) => self.rest = rest,
                None => self.gather(run),
            }
        }
    }

    fn gather(&mut self, run: &[Complex32]) {
        self.window.extend_from_slice(run);
        let (length, known) = (self.window.len(), self.spurs.len());
        // The short window only makes a quick start on a strong comb.
        if length != WINDOWS[1] && (length != WINDOWS[0] || known > 0) {
            return;
        }
        for line in self.search.find(&self.window, known) {
            let is_apart =
                |spur: &Spur| (spur.frequency - line.frequency).abs() * UPDATE as f64 > 0.5;
            if self.spurs.len() < MOST_SPURS && self.spurs.iter().all(is_apart) {
                self.spurs.push(Spur::new(*line, length));
            }
        }
        if self.spurs.len() > known {
            self.window.clear();
            self.spurs.iter_mut().for_each(|spur| spur.errors = Complex32::ZERO);
            (self.weight, self.interval) = (0.0, INTERVALS.0);
        } else if length == WINDOWS[1] {
            self.window.clear();
            (self.rest, self.interval) = (self.interval, (4 * self.interval).min(INTERVALS.1));
        }
    }

    fn follow(&mut self, run: &mut [Complex32; RUN], dc: Complex32) {
        vectorized!(simd::level(), simd => {
            for spur in self.spurs.iter().filter(|spur| spur.is_trusted) {
                let amplitude = Quad::splat(simd, spur.amplitude);
                for (x, carrier) in run.as_chunks_mut().0.iter_mut().zip(spur.carrier.as_chunks().0) {
                    (Quad::load(simd, x) - Quad::load(simd, carrier) * amplitude).store(x);
                }
            }
            let left = run.map(|x| x - dc);
            // A quiet run tells more than a loud one.
            let faintest = self.spurs.iter().map(|spur| spur.amplitude.norm_sqr()).fold(f32::MAX, f32::min);
            let weight = RUN as f32 / (energy(simd, &left) / RUN as f32).max(faintest).max(1e-24);
            for spur in &mut self.spurs {
                let heard = correlation(simd, &left, &spur.carrier) / RUN as f32;
                let error = if spur.is_trusted { heard } else { heard - spur.amplitude };
                let turn = cis((spur.frequency * RUN as f64).fract() as f32);
                (spur.errors, spur.amplitude) = ((spur.errors + error * weight) * turn, spur.amplitude * turn);
            }
            (self.weight, self.runs) = (self.weight + weight, self.runs + 1);
            let due = self.runs % self.spurs.len();
            self.spurs[due].retune();
        });
        if self.runs.is_multiple_of(UPDATE / RUN) {
            let variance = std::mem::take(&mut self.weight).recip();
            self.spurs.iter_mut().for_each(|spur| spur.update(variance));
            self.spurs.retain(|spur| spur.evidence > -EVIDENCE.0 && spur.amplitude.is_finite());
        }
    }
}
