//! Cuts narrow, modulated neighbours out of the stream, ahead of the detector and the FFT.
//!
//! An OFDM symbol's plain window would spread such a neighbour over every subcarrier. So overlapping blocks go through
//! a tapered FFT, and the bins that stand out get Wiener's gain (Milstein, 1988). Each block is judged alone, so the
//! neighbour may hop. On clean air it only looks at a block now and then.

use std::f32::consts::PI;

use num_complex::Complex32;

use super::Neighbour;
use crate::base::fft::{self, Fft};
use crate::base::simd::{self, vectorized};

const BLOCK: usize = 512;
/// Blocks overlap by half.
const HOP: usize = BLOCK / 2;
/// A level is given for each group of this many bins. It spans two groups, and so a subcarrier of the shortest symbols.
const GROUP: usize = 4;
const GROUPS: usize = BLOCK / GROUP;
/// The floor is the level that this share of the band stays under. It is the signal's, or between frames the noise's.
const FLOOR_SHARE: f32 = 0.6;
/// Levels over the floor: one that no channel's peak has, one that is cut, and one that is cut beside those.
const CLEAR: f32 = 16.0;
const CUT: f32 = 8.0;
const SKIRT: f32 = 2.0;
/// The samples from one look to the next: on clean air, and once it has seen something.
const LOOKS: [usize; 2] = [4096, 768];
/// It starts on the fifth sighting, by when a steady tone has been cancelled. Other looks leave this share of the count.
const SIGHTINGS: (f32, f32) = (4.5, 0.88);
/// What is there when the stream starts has been there before, and counts as seen this often.
const HEAD_START: f32 = 2.0;
/// A neighbour is sure once it has been cut out of this many blocks. A tone that is being cancelled fades sooner.
const SURE: usize = 16;
/// It stops after about this many samples with no neighbour, or sooner if that was not sure.
const PATIENCE: usize = 1 << 17;
/// The blocks that the spectrum of what it has cut is averaged over.
const MEMORY: f32 = 256.0;
/// A neighbour is steady if, of about so many of the latest blocks, it was in this share.
const DUTY: (f32, f32) = (64.0, 0.6);
/// One that comes and goes is only cut down to this many times the floor. The equaliser finds the cells that it has
/// spoilt by their energy, and would trust those that were cut out.
const TRACE: f32 = 2.0;

#[derive(Clone, Copy)]
enum State {
    /// With the samples until the next look.
    Looking { sightings: f32, wait: usize },
    /// With the blocks in which it has seen a neighbour, and the samples since the last.
    Cutting { seen: usize, quiet: usize },
}

pub(crate) struct Exciser {
    state: State,
    forward: Fft,
    inverse: Fft,
    /// For I and Q of each sample. The squares of two that overlap add up to 1, and its sidelobes fall by 18 dB an octave.
    window: Vec<f32>,
    bins: Vec<Complex32>,
    scratch: Vec<Complex32>,
    powers: [f32; BLOCK],
    levels: [f32; GROUPS],
    /// What the last block takes from the samples that it shares with the next.
    tail: [Complex32; HOP],
    cut: [f32; BLOCK],
    /// The share of the latest blocks in which each group was cut.
    duties: [f32; GROUPS],
}

impl Exciser {
    /// The samples that it needs beyond those that it cleans.
    pub const LOOKAHEAD: usize = HOP;

    pub fn new() -> Self {
        let (forward, inverse) = (fft::forward(BLOCK), fft::inverse(BLOCK));
        let scratch = forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len());
        let weight =
            |n: usize| (PI / 2.0 * (PI * (n as f32 + 0.5) / BLOCK as f32).sin().powi(2)).sin();
        Self {
            state: State::Looking { sightings: HEAD_START, wait: BLOCK },
            forward,
            inverse,
            window: (0..BLOCK).flat_map(|n| [weight(n); 2]).collect(),
            bins: vec![Complex32::ZERO; BLOCK],
            scratch: vec![Complex32::ZERO; scratch],
            powers: [0.0; BLOCK],
            levels: [0.0; GROUPS],
            tail: [Complex32::ZERO; HOP],
            cut: [0.0; BLOCK],
            duties: [0.0; GROUPS],
        }
    }

    pub fn is_cutting(&self) -> bool {
        matches!(self.state, State::Cutting { .. })
    }

    /// What it has cut of late.
    pub fn neighbour(&self) -> Option<Neighbour> {
        matches!(self.state, State::Cutting { seen: SURE, .. }).then(|| Neighbour::of(&self.cut))?
    }

    /// The mean power that it has cut of late, within a subcarrier or so of a `frequency` in cycles a sample.
    pub fn power_about(&self, frequency: f64) -> f32 {
        if !self.is_cutting() {
            return 0.0;
        }
        let first = ((frequency + 1.0) * BLOCK as f64) as usize - 3 * GROUP;
        let sum: f32 = (first..=first + 6 * GROUP).map(|bin| self.cut[bin % BLOCK]).sum();
        sum / (MEMORY * (BLOCK * HOP) as f32)
    }

    /// Call it while it is not cutting, each time that the `stream` has grown by a `stride`. A signal whose density is
    /// that of white samples with the power `own` is no neighbour. Returns whether it has seen one.
    pub fn look(
        &mut self,
        stream: &[Complex32],
        stride: usize,
        (dc, own): (Complex32, f32),
    ) -> bool {
        let State::Looking { sightings, wait } = self.state else { return false };
        if wait > stride {
            self.state = State::Looking { sightings, wait: wait - stride };
            return false;
        }
        let (floor, top) = self.measure(&stream[stream.len() - BLOCK..], (dc, own));
        let is_seen = top > CLEAR * floor;
        let sightings = if is_seen { sightings + 1.0 } else { sightings * SIGHTINGS.1 };
        self.state = State::Looking { sightings, wait: LOOKS[usize::from(sightings > 0.5)] };
        if sightings > SIGHTINGS.0 {
            (self.state, self.tail) =
                (State::Cutting { seen: 0, quiet: 0 }, [Complex32::ZERO; HOP]);
            (self.cut, self.duties) = ([0.0; BLOCK], [1.0; GROUPS]);
        }
        is_seen
    }

    /// Call it while it is cutting. It cleans all of the `samples` but the [lookahead](Self::LOOKAHEAD).
    pub fn clean(&mut self, samples: &mut [Complex32], known: (Complex32, f32)) {
        let State::Cutting { mut seen, mut quiet } = self.state else { return };
        for start in (0..samples.len() - HOP).step_by(HOP) {
            let (floor, top) = self.measure(&samples[start..start + BLOCK], known);
            (seen, quiet) =
                if top > CLEAR * floor { ((seen + 1).min(SURE), 0) } else { (seen, quiet + HOP) };
            vectorized!(simd::level(), {
                if top > CUT * floor {
                    self.isolate(floor);
                } else {
                    self.bins.fill(Complex32::ZERO);
                }
                let (first, second) = self.bins.split_at(HOP);
                for ((x, own), earlier) in samples[start..].iter_mut().zip(first).zip(&self.tail) {
                    *x -= own + earlier;
                }
                self.tail.copy_from_slice(second);
            });
        }
        self.state = match quiet < PATIENCE * (seen + 1) / SURE {
            true => State::Cutting { seen, quiet },
            false => State::Looking { sightings: 0.0, wait: 0 },
        };
    }

    /// Transforms a `block`, and returns its floor and its highest level.
    fn measure(&mut self, block: &[Complex32], (dc, own): (Complex32, f32)) -> (f32, f32) {
        let Self { bins, powers, levels, .. } = self;
        let top = vectorized!(simd::level(), {
            bins.iter_mut().zip(block).for_each(|(bin, x)| *bin = x - dc);
            taper(bins, &self.window);
            self.forward.process_with_scratch(bins, &mut self.scratch);
            powers.iter_mut().zip(&*bins).for_each(|(power, bin)| *power = bin.norm_sqr());
            let mut sums = [0.0; GROUPS + 2];
            for (sum, [a, b, c, d]) in sums[1..].iter_mut().zip(powers.as_chunks::<GROUP>().0) {
                *sum = (a + b + c + d) / (4 * GROUP) as f32;
            }
            (sums[0], sums[GROUPS + 1]) = (sums[GROUPS], sums[1]);
            for (i, level) in levels.iter_mut().enumerate() {
                *level = sums[i] + 2.0 * sums[i + 1] + sums[i + 2];
            }
            // The bits of positive floats are in the floats' own order.
            levels.iter().fold(0, |top, level| level.to_bits().max(top))
        });
        let mut sorted: [u32; GROUPS / 2] = std::array::from_fn(|i| levels[2 * i].to_bits());
        let rank = (FLOOR_SHARE * sorted.len() as f32) as usize;
        // Rounding leaves a little of a steady DC offset.
        let least = HOP as f32 * own.max(1e-7 * dc.norm_sqr()).max(1e-24);
        (f32::from_bits(*sorted.select_nth_unstable(rank).1).max(least), f32::from_bits(top))
    }

    /// Turns the bins into the samples of the neighbours, as this block's share.
    #[inline(always)]
    fn isolate(&mut self, floor: f32) {
        let Self { bins, powers, levels, cut, duties, .. } = self;
        let mut is_cut = levels.map(|level| level > CUT * floor);
        for step in [1, GROUPS - 1] {
            let mut spreads = false;
            // A quarter turn more carries a skirt across the end of the array.
            for group in (0..GROUPS + GROUPS / 4).map(|i| i * step % GROUPS) {
                spreads = levels[group] > SKIRT * floor && (spreads || is_cut[group]);
                is_cut[group] |= spreads;
            }
        }
        for (duty, is_cut) in duties.iter_mut().zip(is_cut) {
            *duty = (*duty + (f32::from(is_cut) - *duty) / DUTY.0).max(1e-6);
        }
        for (group, bins) in bins.as_chunks_mut::<GROUP>().0.iter_mut().enumerate() {
            if !is_cut[group] {
                *bins = [Complex32::ZERO; GROUP];
                continue;
            }
            for (bin, k) in bins.iter_mut().zip(group * GROUP..) {
                let beside = powers[(k + BLOCK - 1) % BLOCK] + powers[(k + 1) % BLOCK];
                let gain = 4.0 * floor / (beside + 2.0 * powers[k]).max(floor);
                let share = (1.0
                    - if duties[group] > DUTY.1 { gain } else { (TRACE * gain).sqrt() })
                .max(0.0);
                *bin *= share / BLOCK as f32;
                cut[k] += share * powers[k];
            }
        }
        cut.iter_mut().for_each(|power| *power = (*power * (1.0 - 1.0 / MEMORY)).max(1e-30));
        self.inverse.process_with_scratch(bins, &mut self.scratch);
        taper(bins, &self.window);
    }
}

#[inline(always)]
fn taper(samples: &mut [Complex32], window: &[f32]) {
    bytemuck::cast_slice_mut::<_, f32>(samples).iter_mut().zip(window).for_each(|(x, w)| *x *= w);
}
