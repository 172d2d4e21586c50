//! Peak cancellation (May and Rohling, 1998): each peak is brought down to the limit by a pulse that lies within the channel.
//!
//! A pulse may lift a peak beside it, so several passes follow each other. Peaks are few, which makes this far cheaper
//! than clipping and filtering every sample.

use fearless_simd::{f32x16, prelude::*};
use num_complex::Complex32;

use crate::base::fir::windowed_sinc;
use crate::base::math::as_floats;
use crate::base::simd::{Level, vectorized};

/// How far a pulse reaches each way, in the frame's samples.
pub(super) const REACH: usize = 12;
/// The pulse's cut-off over the frame's rate. With this β it is 45 dB down where the next channel begins, at 0.55.
const CUT_OFF: f64 = 0.495;
const BETA: f64 = 4.0;
const PASSES: usize = 3;
/// A peak is brought to this share of the limit, so that the next one's pulse does not lift it over again.
const TARGET: f32 = 0.985;
/// The samples that are searched at once.
const BLOCK: usize = 16;

#[derive(Clone, Debug)]
pub(super) struct PeakCanceller {
    /// The pulse from −`reach` on, with each tap twice, and zeros up to a whole vector.
    pulse: Vec<[f32; 16]>,
    reach: usize,
    /// Those that are being worked on. The caller appends new ones.
    pub samples: Vec<Complex32>,
    /// How far each pass has come among them.
    done: [usize; PASSES],
}

impl PeakCanceller {
    pub fn new(factor: usize) -> Self {
        let reach = REACH * factor;
        let tap = |n: usize| {
            let time = (n as f64 - reach as f64) / factor as f64;
            if n > 2 * reach {
                0.0
            } else {
                windowed_sinc(time, 0.5 / CUT_OFF, REACH as f64, BETA) as f32
            }
        };
        let vector = |first: usize| std::array::from_fn(|i| tap(first + i / 2));
        let pulse = (0..=2 * reach).step_by(8).map(vector).collect();
        Self { pulse, reach, samples: Vec::new(), done: [reach; PASSES] }
    }

    /// Starts a burst, with room before it for its first pulses.
    pub fn begin(&mut self) {
        self.samples.clear();
        self.samples.resize(self.reach, Complex32::ZERO);
        self.done = [self.reach; PASSES];
    }

    /// Appends to `output` the samples that no pulse can reach any more.
    pub fn process(&mut self, level: Level, limit: Option<f32>, output: &mut Vec<Complex32>) {
        let Self { pulse, reach, samples, done } = self;
        // Each pass stays so far behind the one before that their pulses never meet.
        let mut end = samples.len().saturating_sub(*reach + 8);
        for from in done.iter_mut() {
            let blocks = end.saturating_sub(*from) / BLOCK;
            if let Some(limit) = limit {
                vectorized!(level, simd => {
                    for first in (*from..).step_by(BLOCK).take(blocks) {
                        let mut next = first;
                        while let Some(at) = next_peak(simd, samples, first, next, limit) {
                            cancel(simd, &mut samples[at - *reach..], (pulse, *reach), limit);
                            next = at + 1;
                        }
                    }
                });
            }
            *from += blocks * BLOCK;
            end = from.saturating_sub(2 * *reach);
        }
        let finished = done[PASSES - 1] - *reach;
        output.extend(samples.drain(..finished));
        done.iter_mut().for_each(|done| *done -= finished);
    }
}

/// A block's I and Q, with one sample before it and two behind.
type Block = [f32; 2 * (BLOCK + 3)];

/// In its even lanes, the powers of the `block`'s eight samples from `at` on. The others mix two samples' parts.
#[inline(always)]
fn powers<S: Simd>(simd: S, block: &Block, at: usize) -> f32x16<S> {
    let (re, im) = (
        f32x16::from_slice(simd, &block[2 * at..][..16]),
        f32x16::from_slice(simd, &block[2 * at + 1..][..16]),
    );
    re.mul_add(re, im * im)
}

/// The first sample from `next` on, in the block that starts at `first`, which is above the limit and its neighbours.
#[inline(always)]
fn next_peak<S: Simd>(
    simd: S,
    samples: &[Complex32],
    first: usize,
    next: usize,
    limit: f32,
) -> Option<usize> {
    const EVEN_LANES: u64 = 0x5555_5555;
    let block: &Block = as_floats(&samples[first - 1..]).first_chunk()?;
    let (low, high) = (powers(simd, block, 1), powers(simd, block, 9));
    if !low.max(high).simd_gt(limit * limit).any_true() {
        return None;
    }
    let mut found = 0;
    for (own, at) in [(low, 0), (high, 8)] {
        let beside = powers(simd, block, at).max(powers(simd, block, at + 2));
        found |= own.simd_ge(beside.max(limit * limit)).to_bitmask() << (2 * at);
    }
    found &= EVEN_LANES & u64::MAX << (2 * (next - first));
    (found != 0).then(|| first + found.trailing_zeros() as usize / 2)
}

/// Cancels the peak that lies `reach` into the `samples`.
#[inline(always)]
fn cancel<S: Simd>(
    simd: S,
    samples: &mut [Complex32],
    (pulse, reach): (&[[f32; 16]], usize),
    limit: f32,
) {
    let excess = samples[reach] * (TARGET * limit / samples[reach].norm_sqr().sqrt() - 1.0);
    let excess = f32x16::load_array_ref(simd, &bytemuck::cast([excess; 8]));
    let around = bytemuck::cast_slice_mut::<_, [f32; 16]>(&mut samples[..8 * pulse.len()]);
    for (x, taps) in around.iter_mut().zip(pulse) {
        *x = *f32x16::load_array_ref(simd, taps).mul_add(excess, f32x16::load_array_ref(simd, x));
    }
}
