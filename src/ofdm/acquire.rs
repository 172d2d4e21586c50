//! Fine synchronisation: takes the detector's candidate and finds the burst's exact timing and carrier
//! offset from the preamble and training symbols, or rejects it as a false alarm.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::fold::{Alignment, Folder};
use super::layout::{Layout, SIGNS};
use super::numerology::SEGMENTS;
use super::{Candidate, Numerology};
use crate::base::buffers::Refill;
use crate::base::fft::{self, Fft};
use crate::base::math::rotate;
use crate::base::simd::{self, vectorized};
use crate::base::vectors::energy_about;

/// A burst's focus is the share of its training symbols' energy that lies within one cyclic prefix
/// of delay, less the share that noise would put there. A true burst has at least this focus.
const MIN_FOCUS: f32 = 0.27;
/// The same for the fold of a long preamble, whose SNR is higher.
const MIN_LONG_FOCUS: f32 = 0.45;
/// The distance in segments at which the carrier offset is refined.
const LONG_LAG: usize = 5;
/// A segment with this many times the energy of another has met a burst of noise.
const LOUD: f32 = 2.5;

/// What is known of a burst before its symbols are read.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Lock {
    /// Where the first training symbol's FFT window starts, among the samples at hand.
    pub origin: usize,
    /// Carrier offset in cycles a sample.
    pub frequency: f64,
    pub dc: Complex32,
    /// That of a second antenna.
    pub second_dc: Complex32,
    /// A long preamble was found too, and its last symbols can serve as training.
    pub long: bool,
    /// A skew between the sender's I and Q puts this image, times the frequency in cycles a sample, on each subcarrier.
    pub sender_skew: Complex32,
}

pub(crate) struct Acquirer {
    layout: Layout,
    folder: Folder,
    forward: Fft,
    inverse: Fft,
    /// The sum of both training symbols' spectra, with room for both symbols.
    spectrum: Vec<Complex32>,
    response: Vec<Complex32>,
    scratch: Vec<Complex32>,
    /// Power against delay: the latest, and the best so far.
    profiles: [Vec<f32>; 2],
}

impl Acquirer {
    pub fn new(numerology: Numerology) -> Self {
        let forward = fft::forward(numerology.fft);
        let inverse = fft::inverse(numerology.fft);
        let scratch = forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len());
        let [spectrum, response, scratch] = [2 * numerology.fft, numerology.fft, scratch]
            .map(|length| vec![Complex32::ZERO; length]);
        let layout = Layout::new(numerology);
        Self {
            folder: Folder::new(&layout),
            layout,
            forward,
            inverse,
            spectrum,
            response,
            scratch,
            profiles: Default::default(),
        }
    }

    /// Samples needed before and after a candidate's start.
    pub fn span(&self, long: bool) -> (usize, usize) {
        let numerology = self.layout.numerology;
        // The searches of a long preamble move its start by less than four symbols in all.
        let margin = 4 * numerology.fft;
        if long {
            (margin, numerology.long_preamble() + margin)
        } else {
            (numerology.fft, numerology.burst(1))
        }
    }

    /// Where the training symbols are read: in the middle of their prefix, which is wide enough for the
    /// candidate's error.
    fn window(&self) -> usize {
        self.span(false).0 + self.layout.numerology.lead() - self.layout.numerology.fft / 4
    }

    /// Tries carrier offsets up to `reach` subcarriers on the training symbols.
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
        let training = &samples[self.window()..][..2 * numerology.fft];
        vectorized!(simd::level(), { rotate(training, dc, (0.0, -fraction), &mut self.spectrum) });
        let halves = self.spectrum.chunks_mut(numerology.segment());
        for (half, weight) in halves.zip(burst_weights::<4>(training, dc, numerology.segment())) {
            half.iter_mut().for_each(|x| *x *= weight);
        }
        let (first, second) = self.spectrum.split_at_mut(numerology.fft);
        first.iter_mut().zip(second).for_each(|(a, b)| *a += *b);
        self.search_offsets(fraction, reach, false)
    }

    /// Tries every carrier offset on the latest fold, which was made with this rotation in `turns`.
    fn search_fold(&mut self, turns: f32) -> (f64, f32, i32) {
        let numerology = self.layout.numerology;
        let fraction = f64::from(turns - turns.round()) / numerology.fft as f64;
        rotate(&self.folder.symbol, Complex32::ZERO, (0.0, -fraction), &mut self.spectrum);
        self.search_offsets(fraction, numerology.reach() + 1, true)
    }

    /// `spectrum` holds the samples of a training symbol or of the `long` preamble's, freed of a `fraction`
    /// of their carrier offset. Tries up to `reach` whole subcarriers more. Returns the best offset in
    /// cycles a sample, its focus and its first delay. Its delay profile stays in `profiles`.
    fn search_offsets(&mut self, fraction: f64, reach: i32, long: bool) -> (f64, f32, i32) {
        let numerology = self.layout.numerology;
        self.transform();
        let mut best = ((f32::MIN, 0), 0);
        for whole in (-reach..=reach).step_by(if long { 1 } else { 2 }) {
            self.delay_profile(whole, long);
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
        if candidate.long {
            return self.acquire_long(samples, f64::from(candidate.rotation.arg()) / TAU, dc);
        }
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
        Some(Lock { origin, frequency: self.refine(preamble, dc, coarse), dc, ..Lock::default() })
    }

    /// Locks on a long preamble, over whose symbols the carrier turns by about `turns` each. `samples`
    /// cover its [`span`](Self::span).
    pub fn acquire_long(
        &mut self,
        samples: &[Complex32],
        turns: f64,
        dc: Complex32,
    ) -> Option<Lock> {
        let numerology = self.layout.numerology;
        let rough = Alignment { start: self.span(true).0, turns: turns as f32 };
        // A fold that straddles the symbols keeps half of their energy or more, which is enough to time them.
        let mut near = self.folder.search(samples, dc, rough);
        let (_, _, first) = self.search_fold(near.turns);
        near.start =
            near.start.checked_add_signed(self.best_window(&self.profiles[1], first) as isize)?;

        let exact = self.folder.settle(samples, dc, near);
        let (frequency, focus, first) = self.search_fold(exact.turns);
        let delay = self.best_window(&self.profiles[1], first) as isize;
        if focus.is_nan() || focus < MIN_LONG_FOCUS || delay.unsigned_abs() > numerology.fft / 4 {
            return None;
        }
        let origin = (exact.start + numerology.long_preamble() + numerology.lead())
            .checked_add_signed(delay)?;
        Some(Lock { origin, frequency, dc, long: true, ..Lock::default() })
    }

    /// Turns a symbol's samples into its spectrum, with any bin that a tone dominates cut down.
    fn transform(&mut self) {
        let bins = &mut self.spectrum[..self.layout.numerology.fft];
        self.forward.process_with_scratch(bins, &mut self.scratch);
        let powers = &mut self.profiles[0];
        powers.refill(bins.iter().map(Complex32::norm_sqr));
        let ceiling =
            2.0 * *powers.select_nth_unstable_by_key(3 * bins.len() / 4, |power| power.to_bits()).1;
        for bin in bins.iter_mut().filter(|bin| bin.norm_sqr() > ceiling) {
            *bin *= (ceiling / bin.norm_sqr()).sqrt();
        }
        let fft = bins.len();
        self.spectrum.copy_within(..fft, fft);
    }

    /// Finds the power against delay, if the carrier is `whole` subcarriers off.
    fn delay_profile(&mut self, whole: i32, long: bool) {
        let fft = self.layout.numerology.fft;
        let (below, above) =
            self.layout.training_values(long).split_at(self.layout.offsets.len() / 2);
        // The spectrum lies twice over, so that any stretch of it is in one piece.
        let (response, spectrum) = (&mut self.response, &self.spectrum);
        response.fill(Complex32::ZERO);
        vectorized!(simd::level(), {
            for (first, sent) in [(fft - below.len(), below), (1, above)] {
                let heard = &spectrum[first.wrapping_add_signed(whole as isize) % fft..];
                for ((h, y), x) in response[first..].iter_mut().zip(heard).zip(sent) {
                    *h = y * x.conj();
                }
            }
        });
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
        let weights = burst_weights::<SEGMENTS>(preamble, dc, self.layout.numerology.segment());
        let pair = |i: usize| {
            let products = segment(i + LONG_LAG)
                .iter()
                .zip(segment(i))
                .map(|(a, b)| (a - dc) * (b - dc).conj());
            products.sum::<Complex32>()
                * (SIGNS[i] * SIGNS[i + LONG_LAG] * weights[i] * weights[i + LONG_LAG])
        };
        let lag = (LONG_LAG * self.layout.numerology.segment()) as f64;
        let turns = f64::from((0..SEGMENTS - LONG_LAG).map(pair).sum::<Complex32>().arg()) / TAU
            - coarse * lag;
        coarse + (turns - turns.round()) / lag
    }
}

/// A weight for each of the first N segments of that `length`. It is 1, but less for a segment that a
/// burst of noise has made much louder than the quietest.
pub(super) fn burst_weights<const N: usize>(
    samples: &[Complex32],
    dc: Complex32,
    length: usize,
) -> [f32; N] {
    let mut energies = [0.0; N];
    vectorized!(simd::level(), simd => {
        for (energy, segment) in energies.iter_mut().zip(samples.chunks(length)) {
            *energy = energy_about(simd, segment, dc);
        }
    });
    let quietest = energies.into_iter().fold(f32::MAX, f32::min);
    energies.map(
        |energy| if energy > LOUD * quietest && quietest > 0.0 { quietest / energy } else { 1.0 },
    )
}
