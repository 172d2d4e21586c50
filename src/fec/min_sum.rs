//! The cheap one of the radio's two LDPC decoders: layered offset min-sum on 8-bit lanes.
//!
//! It needs a few tenths of a decibel more than belief propagation, and its sums can saturate.
//! Neither matters, because whatever it fails on goes to the thorough decoder.

use fearless_simd::{i8x32, prelude::*};

use super::fixed_point::{times_sign, to_fixed_point};
use super::ldpc::Ldpc;
use super::schedule::{Edge, Schedule, WIDEST, padded, stride};
use crate::base::simd::{Level, vectorized};

/// Fixed-point steps in one unit of LLR, and in those steps the largest channel LLR, the largest
/// message, and what is taken off each message.
const SCALE: f32 = 6.0;
const CHANNEL_CEILING: f32 = 60.0;
const CEILING: u8 = 36;
const OFFSET: u8 = 2;
const ITERATIONS: usize = 14;
/// A layer's state stays in registers, which limits the number of vectors in a circulant.
const MAX_VECTORS: usize = 3;

#[derive(Debug)]
pub(super) struct MinSum {
    level: Level,
    /// For each lane of each block column, in its rotation, the transmitted bit that belongs there.
    sources: Vec<u16>,
    /// The LLRs in fixed point. Any `u16` indexes it, which spares the bounds checks.
    channel: Box<[i8; 1 << 16]>,
    posterior: Vec<i8>,
    messages: Vec<[i8; WIDEST]>,
}

impl MinSum {
    /// `None` for a code that it does not serve: one without circulants, or with very large ones.
    pub fn new(ldpc: &Ldpc, level: Level) -> Option<Self> {
        let Schedule { lanes, rotations, layers, batch } = &ldpc.schedule;
        let vectors = padded(*lanes) / WIDEST;
        let column =
            |(places, turn): (&[u32], &usize)| [&places[*turn..], &places[..*turn]].concat();
        (*batch == 1 && vectors <= MAX_VECTORS).then(|| Self {
            level,
            sources: ldpc
                .places
                .chunks(*lanes)
                .zip(rotations)
                .flat_map(column)
                .map(|place| place as u16)
                .collect(),
            channel: Box::new([0; _]),
            posterior: vec![0; rotations.len() * stride(*lanes)],
            messages: vec![[0; WIDEST]; vectors * layers.iter().map(Vec::len).sum::<usize>()],
        })
    }

    /// Takes one codeword's LLRs as transmitted. Returns whether it found a codeword, now in `bits`.
    pub fn decode(
        &mut self,
        schedule: &Schedule,
        llrs: &[f32],
        iterations: usize,
        bits: &mut [u8],
    ) -> bool {
        let iterations = iterations.min(ITERATIONS);
        vectorized!(self.level, simd => match padded(schedule.lanes) / WIDEST {
            1 => self.run::<_, 1>(simd, schedule, llrs, iterations, bits),
            2 => self.run::<_, 2>(simd, schedule, llrs, iterations, bits),
            _ => self.run::<_, MAX_VECTORS>(simd, schedule, llrs, iterations, bits),
        })
    }

    #[inline(always)]
    fn run<S: Simd, const V: usize>(
        &mut self,
        simd: S,
        schedule: &Schedule,
        llrs: &[f32],
        iterations: usize,
        bits: &mut [u8],
    ) -> bool {
        let lanes = schedule.lanes;
        let posterior = self.posterior.as_mut_slice();
        let channel = &mut *self.channel;
        to_fixed_point(simd, llrs, SCALE, CHANNEL_CEILING, channel);
        for (column, sources) in
            posterior.chunks_exact_mut(2 * V * WIDEST).zip(self.sources.chunks_exact(lanes))
        {
            column
                .iter_mut()
                .zip(sources)
                .for_each(|(lane, &source)| *lane = channel[usize::from(source)]);
        }
        // A separate pass, so that these loads do not wait on the single bytes stored above.
        for column in posterior.chunks_exact_mut(2 * V * WIDEST) {
            store(load::<S, V>(simd, column, 0), column, lanes);
        }

        for iteration in 0..iterations {
            let mut messages = self.messages.as_chunks_mut::<V>().0;
            for layer in &schedule.layers {
                let own;
                (own, messages) = messages.split_at_mut(layer.len());
                if iteration == 0 {
                    update::<S, V, true>(simd, layer, lanes, posterior, own);
                } else {
                    update::<S, V, false>(simd, layer, lanes, posterior, own);
                }
            }
            if checks_hold::<S, V>(simd, schedule, posterior) {
                let columns = posterior.chunks_exact(2 * V * WIDEST).zip(&schedule.rotations);
                for (at, (column, turn)) in (0..).step_by(lanes).zip(columns) {
                    let mut signs = [[0; WIDEST]; V];
                    for (signs, sum) in
                        signs.iter_mut().zip(load::<S, V>(simd, column, lanes - turn))
                    {
                        (sum.cast_unsigned() >> 7).store_array(signs);
                    }
                    // Whole vectors where they fit: the next column overwrites the surplus.
                    match bits.get_mut(at..at + V * WIDEST) {
                        Some(room) => room.copy_from_slice(signs.as_flattened()),
                        None => {
                            bits[at..at + lanes].copy_from_slice(&signs.as_flattened()[..lanes])
                        }
                    }
                }
                return true;
            }
        }
        false
    }
}

#[inline(always)]
fn load<S: Simd, const V: usize>(simd: S, values: &[i8], at: usize) -> [i8x32<S>; V] {
    let values = values[at..at + V * WIDEST].as_chunks().0;
    let mut vectors = [i8x32::splat(simd, 0); V];
    vectors
        .iter_mut()
        .zip(values)
        .for_each(|(vector, values)| *vector = i8x32::load_array_ref(simd, values));
    vectors
}

#[inline(always)]
fn store<S: Simd, const V: usize>(vectors: [i8x32<S>; V], values: &mut [i8], at: usize) {
    let values = values[at..at + V * WIDEST].as_chunks_mut().0;
    vectors.iter().zip(values).for_each(|(vector, values)| vector.store_array(values));
}

#[inline(always)]
fn checks_hold<S: Simd, const V: usize>(simd: S, schedule: &Schedule, posterior: &[i8]) -> bool {
    let used = u64::MAX >> (64 - (schedule.lanes - (V - 1) * WIDEST));
    for layer in &schedule.layers {
        let mut parity = [i8x32::splat(simd, 0); V];
        for edge in layer {
            parity
                .iter_mut()
                .zip(load::<S, V>(simd, posterior, edge.check))
                .for_each(|(parity, sum)| *parity ^= sum);
        }
        let mut failing = parity[V - 1].simd_lt(0).to_bitmask() & used;
        parity[..V - 1].iter().for_each(|parity| failing |= parity.simd_lt(0).to_bitmask());
        if failing != 0 {
            return false;
        }
    }
    true
}

/// Updates the checks of one layer. If the codeword `IS_NEW`, the `messages` are stale.
#[inline(always)]
fn update<S: Simd, const V: usize, const IS_NEW: bool>(
    simd: S,
    layer: &[Edge],
    lanes: usize,
    posterior: &mut [i8],
    messages: &mut [[[i8; WIDEST]; V]],
) {
    let zero = i8x32::splat(simd, 0);
    let mut least = [zero.cast_unsigned() + (CEILING + OFFSET); V];
    let mut second = least;
    let mut parity = [zero; V];
    // First pass: each slot trades its old message for the variable's input.
    for (edge, slots) in layer.iter().zip(&mut *messages) {
        let sums = load::<S, V>(simd, posterior, edge.read);
        for v in 0..V {
            let old = if IS_NEW { zero } else { i8x32::load_array_ref(simd, &slots[v]) };
            let input = sums[v].saturating_sub(old);
            input.store_array(&mut slots[v]);
            parity[v] ^= input;
            second[v] = second[v].min(least[v].max(input.unsigned_abs()));
            least[v] = least[v].min(input.unsigned_abs());
        }
    }
    let mut to_others = [zero; V];
    let mut to_weakest = [zero; V];
    for v in 0..V {
        to_others[v] = times_sign(least[v].saturating_sub(OFFSET).cast_signed(), parity[v]);
        to_weakest[v] = times_sign(second[v].saturating_sub(OFFSET).cast_signed(), parity[v]);
    }
    for (edge, slots) in layer.iter().zip(messages) {
        let mut sums = [zero; V];
        for v in 0..V {
            let input = i8x32::load_array_ref(simd, &slots[v]);
            let strength =
                input.unsigned_abs().simd_eq(least[v]).select(to_weakest[v], to_others[v]);
            let message = times_sign(strength, input);
            message.store_array(&mut slots[v]);
            sums[v] = input.saturating_add(message);
        }
        // The second copy overwrites the first one's padding lanes.
        store(sums, posterior, edge.write);
        store(sums, posterior, edge.write + lanes);
    }
}
