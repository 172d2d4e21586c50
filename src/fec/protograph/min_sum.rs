//! The first try at a long codeword: layered offset min-sum on 8-bit lanes.
//!
//! An iteration costs a fifth of one of belief propagation, and it needs some 0.4 dB more. What it
//! fails on goes to that decoder. Unlike `fec::min_sum`, it takes a layer 64 checks at a time, so its
//! circulants may be of any size from there up.

use fearless_simd::{i8x64, prelude::*};

use crate::base::math::{limit, round};
use crate::base::simd::{Level, vectorized};
use crate::fec::matrix::{Circulant, QuasiCyclic};

pub(super) const LANES: usize = 64;
/// Fixed-point steps in one unit of LLR, and in those steps the largest channel LLR, the largest
/// message, and what is taken off each message.
const SCALE: f32 = 6.0;
pub(crate) const CERTAIN: i8 = 90;
const CEILING: u8 = 45;
const OFFSET: u8 = 2;
const ITERATIONS: usize = 20;

/// Where a column's posterior LLRs lie. A layer reads them in its own rotation, and writes them in that
/// rotation to the column's other buffer. A buffer's first lanes are repeated after its last.
#[derive(Clone, Copy, Debug)]
struct Column {
    start: usize,
    other: usize,
    rotation: usize,
}

/// One circulant of the layer at hand. Its places are of 32 bits, so that sums of them need no check for overflow.
#[derive(Clone, Copy, Debug, Default)]
struct Edge {
    /// The buffer that is read, and the lane in it of the layer's first check.
    read: u32,
    turn: u32,
    write: u32,
}

impl Edge {
    #[inline(always)]
    fn load<S: Simd>(self, simd: S, posterior: &[i8], check: u32, lift: u32) -> i8x64<S> {
        let lane = self.turn + check;
        let at = (self.read + lane.min(lane.wrapping_sub(lift))) as usize;
        i8x64::from_slice(simd, &posterior[at..at + LANES])
    }
}

#[inline(always)]
fn times_sign<S: Simd>(values: i8x64<S>, signs: i8x64<S>) -> i8x64<S> {
    signs.simd_lt(0).select(-values, values)
}

#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
struct Messages([i8; LANES]);

/// A decoder's working memory.
#[derive(Debug, Default)]
pub(super) struct WideMinSum {
    columns: Vec<Column>,
    edges: Vec<Edge>,
    posterior: Vec<i8>,
    /// By layer, then vector, then edge.
    messages: Vec<Messages>,
}

/// Puts LLRs into this decoder's fixed point.
pub(crate) fn quantize(level: Level, llrs: &[f32], fixed: &mut Vec<i8>) {
    fixed.resize(llrs.len(), 0);
    let most = f32::from(CERTAIN);
    vectorized!(level, {
        for (fixed, &llr) in fixed.iter_mut().zip(llrs) {
            *fixed = round(limit(llr * SCALE, -most, most)) as i8;
        }
    });
}

impl WideMinSum {
    /// Returns whether it found a codeword, which is then in `bits`.
    pub fn decode(
        &mut self,
        level: Level,
        code: &QuasiCyclic,
        llrs: &[i8],
        iterations: usize,
        bits: &mut [u8],
    ) -> bool {
        self.load(code, llrs);
        let vectors = code.lift.div_ceil(LANES);
        vectorized!(level, simd => {
            for _ in 0..iterations.min(ITERATIONS) {
                let mut first = 0;
                for layer in &code.layers {
                    self.update(simd, layer, code.lift, first);
                    first += layer.len() * vectors;
                }
                if self.checks_hold(simd, code) {
                    self.decide(code.lift, bits);
                    return true;
                }
            }
            false
        })
    }

    fn load(&mut self, code: &QuasiCyclic, llrs: &[i8]) {
        let lift = code.lift;
        let vectors = lift.div_ceil(LANES);
        let stride = (vectors + 1) * LANES;
        self.posterior.resize(2 * code.block_columns * stride + LANES, 0);
        // Stores that do not cross a cache line are quicker.
        let aligned = self.posterior.as_ptr().addr().wrapping_neg() % LANES;
        self.columns.clear();
        for (i, llrs) in llrs.chunks(lift).enumerate() {
            let start = aligned + 2 * i * stride;
            self.posterior[start..][..lift].copy_from_slice(llrs);
            self.posterior[start + lift..][..LANES].copy_from_slice(&llrs[..LANES]);
            self.columns.push(Column { start, other: start + stride, rotation: 0 });
        }
        self.messages.clear();
        self.messages.resize(
            vectors * code.layers.iter().map(Vec::len).sum::<usize>(),
            Messages([0; LANES]),
        );
    }

    #[inline(always)]
    fn locate(&mut self, layer: &[Circulant], lift: usize) {
        self.edges.resize(layer.len(), Edge::default());
        for (edge, &Circulant { column, shift }) in self.edges.iter_mut().zip(layer) {
            let Column { start, other, rotation } = self.columns[column];
            let turn = shift + lift - rotation;
            let turn = turn.min(turn.wrapping_sub(lift));
            *edge = Edge { read: start as u32, turn: turn as u32, write: other as u32 };
        }
    }

    /// Updates the checks of one layer, whose messages start at `first`.
    #[inline(always)]
    fn update<S: Simd>(&mut self, simd: S, layer: &[Circulant], lift: usize, first: usize) {
        self.locate(layer, lift);
        let posterior = self.posterior.as_mut_slice();
        let zero = i8x64::splat(simd, 0);
        let mut messages = &mut self.messages[first..];
        let edges = self.edges.as_slice();
        for check in (0..lift as u32).step_by(LANES) {
            let slots;
            (slots, messages) = messages.split_at_mut(edges.len());
            let mut least = zero.cast_unsigned() + (CEILING + OFFSET);
            let mut second = least;
            let mut parity = zero;
            // First pass: each slot trades its old message for the variable's input.
            for (edge, Messages(slot)) in edges.iter().zip(&mut *slots) {
                let input = edge
                    .load(simd, posterior, check, lift as u32)
                    .saturating_sub(i8x64::load_array_ref(simd, slot));
                input.store_array(slot);
                parity ^= input;
                second = second.min(least.max(input.unsigned_abs()));
                least = least.min(input.unsigned_abs());
            }
            // The check's own sign goes into its two messages once, and not for each edge.
            let to_others = times_sign(least.saturating_sub(OFFSET).cast_signed(), parity);
            let to_weakest = times_sign(second.saturating_sub(OFFSET).cast_signed(), parity);
            for (edge, Messages(slot)) in edges.iter().zip(slots) {
                let input = i8x64::load_array_ref(simd, slot);
                let message = input.unsigned_abs().simd_eq(least).select(to_weakest, to_others);
                let sum = input.saturating_add(times_sign(message, input));
                // Only what was really added may be taken off again, or saturated sums would wear away.
                (sum - input).store_array(slot);
                let at = (edge.write + check) as usize;
                sum.store_slice(&mut posterior[at..at + LANES]);
            }
        }
        for (edge, &Circulant { column, shift }) in self.edges.iter().zip(layer) {
            let (start, other) = (edge.write as usize, edge.read as usize);
            posterior.copy_within(start..start + LANES, start + lift);
            self.columns[column] = Column { start, other, rotation: shift };
        }
    }

    #[inline(always)]
    fn checks_hold<S: Simd>(&mut self, simd: S, code: &QuasiCyclic) -> bool {
        for layer in &code.layers {
            self.locate(layer, code.lift);
            // The lanes past the last check wrap round, and repeat the first checks.
            for check in (0..code.lift as u32).step_by(LANES) {
                let mut parity = i8x64::splat(simd, 0);
                for edge in &self.edges {
                    parity ^= edge.load(simd, &self.posterior, check, code.lift as u32);
                }
                if parity.simd_lt(0).any_true() {
                    return false;
                }
            }
        }
        true
    }

    #[inline(always)]
    fn decide(&self, lift: usize, bits: &mut [u8]) {
        for (column, bits) in self.columns.iter().zip(bits.chunks_mut(lift)) {
            let (front, back) = bits.split_at_mut(column.rotation);
            let (first, wrapped) = self.posterior[column.start..][..lift].split_at(back.len());
            for (bits, llrs) in [(back, first), (front, wrapped)] {
                bits.iter_mut().zip(llrs).for_each(|(bit, &llr)| *bit = u8::from(llr < 0));
            }
        }
    }
}
