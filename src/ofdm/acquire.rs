//! Fine synchronisation: takes the detector's candidate and finds the burst's exact timing and carrier
//! offset from the preamble and training symbols, or rejects it as a false alarm.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::layout::{Layout, SIGNS};
use super::numerology::SEGMENTS;
use super::{Candidate, Numerology};
use crate::base::buffers::Refill;
use crate::base::math::rotate;
use crate::base::simd::{self, vectorized};

/// A burst's focus is the share of its training symbols' energy that lies within one cyclic prefix
/// of delay, less the share that noise would put there. A true burst has at least this focus.
const MIN_FOCUS: f32 = 0.27;
/// The distance in segments at which the carrier offset is refined.
const LONG_LAG: usize = 5;

/// What is known of a burst before its symbols are read.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Lock {
    /// Where the first training symbol's FFT window starts, among the samples at hand.
    pub origin: usize,
    /// Carrier offset in cycles a sample.
    pub frequency: f64,
    pub dc: Complex32,
}

pub(crate) struct Acquirer {
    layout: Layout,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    /// The sum of both training symbols' spectra, with room for both symbols.
    spectrum: Vec<Complex32>,
    response: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// Power against delay: the latest, and the best so far.
    profiles: [Vec<f32>; 2],
}

impl Acquirer {
    pub fn new(numerology: Numerology) -> Self {
        let mut planner = FftPlanner::new();
        let forward = planner.plan_fft_forward(numerology.fft);
        let inverse = planner.plan_fft_inverse(numerology.fft);
        let scratch = forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len());
        let [spectrum, response, scratch] = [2 * numerology.fft, numerology.fft, scratch]
            .map(|length| vec![Complex32::ZERO; length]);
        Self {
            layout: Layout::new(numerology),
            forward,
            inverse,
            spectrum,
            response,
            scratch,
            profiles: Default::default(),
        }
    }

    /// Samples needed before and after a candidate's start.
    pub fn span(&self) -> (usize, usize) {
        (self.layout.numerology.fft, self.layout.numerology.burst(1))
    }

    /// Where the training symbols are read: in the middle of their prefix, which is wide enough for the
    /// candidate's error.
    fn window(&self) -> usize {
        self.span().0 + self.layout.numerology.lead() - self.layout.numerology.fft / 4
    }

    /// Tries carrier offsets up to `reach` subcarriers. Returns the best in cycles a sample, its focus
    /// and its first delay. Its delay profile stays in `profiles`.
    fn search(
        &mut self,
        samples: &[Complex32],
        candidate: &Candidate,
        dc: Complex32,
        reach: i32,
    ) -> (f64, f32, i32) {
        let numerology = self.layout.numerology;
        // The preamble gives the offset only modulo two subcarriers.
        let fraction = f64::from(candidate.rotation.arg()) / TAU / numerology.segment() as f64;
        self.transform(&samples[self.window()..][..2 * numerology.fft], dc, fraction);
        let mut best = ((f32::MIN, 0), 0);
        for whole in (-reach..=reach).step_by(2) {
            self.delay_profile(whole);
            let span = self.strongest_span(&self.profiles[0]);
            if span.0 >= best.0.0 || whole == -reach {
                best = (span, whole);
                self.profiles.swap(0, 1);
            }
        }
        let ((energy, first), whole) = best;
        let by_chance = (numerology.prefix + 1) as f32 / numerology.fft as f32;
        let focus = (energy / self.profiles[1].iter().sum::<f32>() - by_chance) / (1.0 - by_chance);
        (fraction + f64::from(whole) / numerology.fft as f64, focus, first)
    }

    /// A burst's carrier offset in cycles a sample, if that is clearly beyond what `acquire` follows.
    pub fn far_offset(
        &mut self,
        samples: &[Complex32],
        candidate: &Candidate,
        dc: Complex32,
    ) -> Option<f64> {
        let numerology = self.layout.numerology;
        let (offset, focus, _) = self.search(samples, candidate, dc, numerology.fft as i32 / 2);
        (focus > 1.5 * MIN_FOCUS && offset.abs() > numerology.offset_range()).then_some(offset)
    }

    /// `samples` cover [`span`](Self::span) around the candidate.
    pub fn acquire(
        &mut self,
        samples: &[Complex32],
        candidate: &Candidate,
        dc: Complex32,
    ) -> Option<Lock> {
        let numerology = self.layout.numerology;
        let (coarse, focus, first) = self.search(samples, candidate, dc, numerology.reach());
        let delay = self.best_window(&self.profiles[1], first);
        if focus.is_nan()
            || focus < MIN_FOCUS
            || !(-(numerology.fft as i32) / 4..numerology.fft as i32 / 2).contains(&delay)
        {
            return None;
        }

        let origin = self.window().checked_add_signed(delay as isize)?;
        let preamble = &samples[origin + numerology.prefix / 2 - numerology.lead()..];
        Some(Lock { origin, frequency: self.refine(preamble, dc, coarse), dc })
    }

    /// Finds the spectrum, with any bin that a tone dominates cut down.
    fn transform(&mut self, samples: &[Complex32], dc: Complex32, frequency: f64) {
        vectorized!(simd::level(), { rotate(samples, dc, (0.0, -frequency), &mut self.spectrum) });
        let (bins, second) = self.spectrum.split_at_mut(samples.len() / 2);
        bins.iter_mut().zip(second).for_each(|(a, b)| *a += *b);
        self.forward.process_with_scratch(bins, &mut self.scratch);
        let powers = &mut self.profiles[0];
        powers.refill(bins.iter().map(Complex32::norm_sqr));
        let ceiling =
            2.0 * *powers.select_nth_unstable_by_key(3 * bins.len() / 4, |power| power.to_bits()).1;
        for bin in bins.iter_mut().filter(|bin| bin.norm_sqr() > ceiling) {
            *bin *= (ceiling / bin.norm_sqr()).sqrt();
        }
    }

    /// Finds the power against delay, if the carrier is `whole` subcarriers off.
    fn delay_profile(&mut self, whole: i32) {
        let wrap = |k: i32| k as usize & (self.layout.numerology.fft - 1);
        self.response.fill(Complex32::ZERO);
        for (&k, sent) in self.layout.offsets.iter().zip(&self.layout.training) {
            self.response[wrap(k as i32)] = self.spectrum[wrap(k as i32 + whole)] * sent.conj();
        }
        self.inverse.process_with_scratch(&mut self.response, &mut self.scratch);
        self.profiles[0].refill(self.response.iter().map(Complex32::norm_sqr));
    }

    /// The most energy that one cyclic prefix of delays holds, and the first of those delays.
    fn strongest_span(&self, profile: &[f32]) -> (f32, i32) {
        let numerology = self.layout.numerology;
        let mask = profile.len() - 1;
        let mut energy: f32 = profile[..=numerology.prefix].iter().sum();
        let mut best = (energy, 0);
        for first in 1..profile.len() {
            energy += profile[(first + numerology.prefix) & mask] - profile[first - 1];
            if energy > best.0 {
                best = (energy, first);
            }
        }
        let late = best.1 >= 3 * numerology.fft / 4;
        (best.0, best.1 as i32 - if late { numerology.fft as i32 } else { 0 })
    }

    /// How far to move the FFT window. A path of delay d suffers no interference if the window
    /// moves by between d − prefix and d; of such moves, the one with most room each side wins.
    fn best_window(&self, profile: &[f32], first: i32) -> i32 {
        let prefix = self.layout.numerology.prefix as i32;
        let floor = profile.iter().sum::<f32>() / profile.len() as f32;
        let cost = |shift: i32| -> f32 {
            let path = |delay: i32| {
                let off_centre = (delay - shift) as f32 - prefix as f32 / 2.0;
                let outside = (off_centre.abs() - prefix as f32 / 2.0).max(0.0);
                let power = (profile[delay as usize & (profile.len() - 1)] - floor).max(0.0);
                power * (outside + 0.02 * off_centre * off_centre / prefix as f32)
            };
            (first - 2..=first + prefix + 2).map(path).sum()
        };
        let costs = (first - prefix..=first + prefix / 2).map(|shift| (cost(shift), shift));
        costs.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(first, |(_, shift)| shift)
    }

    /// A better carrier offset, from preamble segments that lie far apart.
    fn refine(&self, preamble: &[Complex32], dc: Complex32, coarse: f64) -> f64 {
        let segment = |i: usize| {
            &preamble[i * self.layout.numerology.segment()..][..self.layout.numerology.segment()]
        };
        let pair = |i: usize| {
            let products = segment(i + LONG_LAG)
                .iter()
                .zip(segment(i))
                .map(|(a, b)| (a - dc) * (b - dc).conj());
            products.sum::<Complex32>() * (SIGNS[i] * SIGNS[i + LONG_LAG])
        };
        let lag = (LONG_LAG * self.layout.numerology.segment()) as f64;
        let turns = f64::from((0..SEGMENTS - LONG_LAG).map(pair).sum::<Complex32>().arg()) / TAU
            - coarse * lag;
        coarse + (turns - turns.round()) / lag
    }
}
