//! The first try at a long codeword: layered offset min-sum on 8-bit lanes.
//!
//! An iteration costs a fifth of one of belief propagation, and it needs a few tenths of a dB more. What it
//! fails on goes to that decoder. Unlike `fec::min_sum`, it takes a layer a few vectors at a time, so its
//! circulants may be of any size from 64 up.
//!
//! A layer whose checks all hold is passed over, so the last few errors cost only the layers that they lie in.

use fearless_simd::{i8x64, prelude::*, u8x64};

use crate::base::buffers::Refill;
use crate::base::llr_bytes::{CERTAIN, STEPS};
use crate::base::simd::{Level, vectorized};
use crate::fec::fixed_point::{times_sign, to_fixed_point};
use crate::fec::matrix::{Circulant, QuasiCyclic};

pub(super) const LANES: usize = 64;
/// The first lanes of a column that are repeated after its last, so that any rotation of it is one load.
const REPEATED: usize = 2 * LANES;
/// The largest message, and what is taken off the one to a check's weakest bit, in [steps](STEPS).
const CEILING: u8 = 58;
const OFFSET: u8 = 2;
/// Belief propagation gives the other bits about ln(1 + e^−gap) less than the weakest input, for the gap from that to
/// the second weakest. In steps, that is near this figure less the gap, kept within these bounds.
const GAP_OFFSET: (u8, [u8; 2]) = (7, [1, 4]);
const ITERATIONS: usize = 20;

/// Where a column's posterior LLRs lie. A layer reads them in its own rotation, and writes them in that
/// rotation to a buffer that the layers before have left, which is still in the cache.
#[derive(Clone, Copy, Debug)]
struct Column {
    start: usize,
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
    /// Reads a `column` through a circulant of that `shift`.
    #[inline(always)]
    fn reading(Column { start, rotation }: Column, shift: usize, lift: usize) -> Self {
        let turn = shift + lift - rotation;
        Self { read: start as u32, turn: turn.min(turn.wrapping_sub(lift)) as u32, write: 0 }
    }

    /// The posterior LLRs of `V` vectors of checks, from `check` on.
    #[inline(always)]
    fn inputs<const V: usize>(self, posterior: &[i8], check: u32, lift: u32) -> &[[i8; LANES]] {
        let lane = self.turn + check;
        let at = (self.read + lane.min(lane.wrapping_sub(lift))) as usize;
        posterior[at..at + V * LANES].as_chunks().0
    }
}

#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
struct Messages([i8; LANES]);

/// Updates `V` vectors of a layer's checks, from `check` on. Their messages lie in `slots`, edge after edge.
#[inline(always)]
fn update_checks<S: Simd, const V: usize, const IS_NEW: bool>(
    simd: S,
    edges: &[Edge],
    (check, lift): (u32, u32),
    posterior: &mut [i8],
    slots: &mut [Messages],
) {
    let slots = slots.as_chunks_mut::<V>().0;
    let mut parity = [i8x64::splat(simd, 0); V];
    let mut least = [u8x64::splat(simd, CEILING + OFFSET); V];
    let mut second = least;
    // First pass: each slot trades its old message for the variable's input.
    for (edge, slots) in edges.iter().zip(&mut *slots) {
        let sums = edge.inputs::<V>(posterior, check, lift);
        for v in 0..V {
            let Messages(slot) = &mut slots[v];
            let old =
                if IS_NEW { i8x64::splat(simd, 0) } else { i8x64::load_array_ref(simd, slot) };
            let input = i8x64::load_array_ref(simd, &sums[v]).saturating_sub(old);
            input.store_array(slot);
            parity[v] ^= input;
            second[v] = second[v].min(least[v].max(input.unsigned_abs()));
            least[v] = least[v].min(input.unsigned_abs());
        }
    }
    // The check's own sign goes into its two messages once, and not for each edge.
    let (mut to_others, mut to_weakest) = (parity, parity);
    for v in 0..V {
        let (start, [low, high]) = GAP_OFFSET;
        let offset =
            u8x64::splat(simd, start).saturating_sub(second[v] - least[v]).min(high).max(low);
        to_others[v] = times_sign(least[v].saturating_sub(offset).cast_signed(), parity[v]);
        to_weakest[v] = times_sign(second[v].saturating_sub(OFFSET).cast_signed(), parity[v]);
    }
    for (edge, slots) in edges.iter().zip(slots) {
        let at = (edge.write + check) as usize;
        let sums = posterior[at..at + V * LANES].as_chunks_mut().0;
        for v in 0..V {
            let Messages(slot) = &mut slots[v];
            let input = i8x64::load_array_ref(simd, slot);
            let message =
                input.unsigned_abs().simd_eq(least[v]).select(to_weakest[v], to_others[v]);
            let sum = input
                .simd_lt(0)
                .select(input.saturating_sub(message), input.saturating_add(message));
            // Only what was really added may be taken off again, or saturated sums would wear away.
            (sum - input).store_array(slot);
            sum.store_array(&mut sums[v]);
        }
    }
}

/// A decoder's working memory.
#[derive(Debug, Default)]
pub(super) struct WideMinSum {
    columns: Vec<Column>,
    edges: Vec<Edge>,
    posterior: Vec<i8>,
    /// By layer, then step of one or two vectors, then edge.
    messages: Vec<Messages>,
}

/// Puts LLRs into this decoder's fixed point.
pub(crate) fn quantize(level: Level, llrs: &[f32], fixed: &mut Vec<i8>) {
    fixed.resize(llrs.len(), 0);
    vectorized!(level, simd => to_fixed_point(simd, llrs, STEPS, CERTAIN.into(), fixed));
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
        let (layers, iterations) = (code.layers.len(), iterations.min(ITERATIONS));
        vectorized!(level, simd => {
            // Layers: those in a row whose checks hold, those passed over, and those that get no test.
            let (mut holding, mut passed, mut untested) = (0, 0, layers);
            // The round after the last iteration only tests the checks.
            for iteration in 0..=iterations {
                let mut first = 0;
                for layer in &code.layers {
                    self.locate(layer, code.lift);
                    if untested == 0 && self.holds(simd, layer.len(), code.lift) {
                        holding += 1;
                        passed += 1;
                    } else if iteration == iterations {
                        return false;
                    } else if iteration == 0 {
                        untested -= 1;
                        self.update::<_, true>(simd, layer, code.lift, first);
                    } else {
                        // An error that lasts needs the help of the checks that hold.
                        if passed >= 2 * layers {
                            (passed, untested) = (0, layers);
                        }
                        (holding, untested) = (0, untested.saturating_sub(1));
                        self.update::<_, false>(simd, layer, code.lift, first);
                    }
                    if holding == layers {
                        self.decide(simd, code.lift, bits);
                        return true;
                    }
                    first += layer.len() * vectors;
                }
            }
            false
        })
    }

    fn load(&mut self, code: &QuasiCyclic, llrs: &[i8]) {
        let lift = code.lift;
        let vectors = lift.div_ceil(LANES);
        let stride = vectors * LANES + REPEATED;
        let widest = code.layers.iter().map(Vec::len).max().unwrap_or(0);
        self.posterior.resize((code.block_columns + widest) * stride + LANES, 0);
        // Stores that do not cross a cache line are quicker.
        let aligned = self.posterior.as_ptr().addr().wrapping_neg() % LANES;
        self.columns.clear();
        for (i, llrs) in llrs.chunks(lift).enumerate() {
            let start = aligned + i * stride;
            self.posterior[start..][..lift].copy_from_slice(llrs);
            self.posterior.copy_within(start..start + REPEATED, start + lift);
            self.columns.push(Column { start, rotation: 0 });
        }
        let spare = |i| Edge {
            write: (aligned + (code.block_columns + i) * stride) as u32,
            ..Edge::default()
        };
        self.edges.refill((0..widest).map(spare));
        self.messages.resize(
            vectors * code.layers.iter().map(Vec::len).sum::<usize>(),
            Messages([0; LANES]),
        );
    }

    #[inline(always)]
    fn locate(&mut self, layer: &[Circulant], lift: usize) {
        for (edge, &Circulant { column, shift }) in self.edges.iter_mut().zip(layer) {
            *edge = Edge { write: edge.write, ..Edge::reading(self.columns[column], shift, lift) };
        }
    }

    /// Updates the checks of the layer at hand, whose messages start at `first`. If the codeword `IS_NEW`, they are stale.
    #[inline(always)]
    fn update<S: Simd, const IS_NEW: bool>(
        &mut self,
        simd: S,
        layer: &[Circulant],
        lift: usize,
        first: usize,
    ) {
        let posterior = self.posterior.as_mut_slice();
        let edges = &self.edges[..layer.len()];
        let messages = &mut self.messages[first..][..lift.div_ceil(LANES) * edges.len()];
        // Two vectors at a time share the work of finding each edge.
        let pairs = if lift < REPEATED { 0 } else { lift.div_ceil(LANES) / 2 };
        let (paired, single) = messages.split_at_mut(2 * pairs * edges.len());
        let mut check = 0;
        for slots in paired.chunks_exact_mut(2 * edges.len()) {
            update_checks::<S, 2, IS_NEW>(simd, edges, (check, lift as u32), posterior, slots);
            check += 2 * LANES as u32;
        }
        for slots in single.chunks_exact_mut(edges.len()) {
            update_checks::<S, 1, IS_NEW>(simd, edges, (check, lift as u32), posterior, slots);
            check += LANES as u32;
        }
        for (edge, &Circulant { column, shift }) in self.edges.iter_mut().zip(layer) {
            let start = std::mem::replace(&mut edge.write, edge.read) as usize;
            posterior.copy_within(start..start + REPEATED, start + lift);
            self.columns[column] = Column { start, rotation: shift };
        }
    }

    /// Whether all checks hold in the layer at hand, which has that many `edges`.
    #[inline(always)]
    fn holds<S: Simd>(&self, simd: S, edges: usize, lift: usize) -> bool {
        // The lanes past the last check wrap round, and repeat the first checks.
        // A column of under two vectors does not fill its repeat, so it is tested a vector at a time.
        let is_paired = lift >= REPEATED;
        for check in (0..lift as u32).step_by(if is_paired { REPEATED } else { LANES }) {
            let [mut low, mut high] = [i8x64::splat(simd, 0); 2];
            for edge in &self.edges[..edges] {
                let inputs = edge.inputs::<2>(&self.posterior, check, lift as u32);
                low ^= i8x64::load_array_ref(simd, &inputs[0]);
                high ^= i8x64::load_array_ref(simd, &inputs[1]);
            }
            if (if is_paired { low | high } else { low }).simd_lt(0).any_true() {
                return false;
            }
        }
        true
    }

    #[inline(always)]
    fn decide<S: Simd>(&self, simd: S, lift: usize, bits: &mut [u8]) {
        for (column, bits) in self.columns.iter().zip(bits.chunks_mut(lift)) {
            let edge = Edge::reading(*column, 0, lift);
            // The last vector overlaps the one before.
            for lane in (0..lift).step_by(LANES).map(|lane| lane.min(lift - LANES)) {
                let llrs = &edge.inputs::<1>(&self.posterior, lane as u32, lift as u32)[0];
                let is_one = i8x64::load_array_ref(simd, llrs).simd_lt(0);
                let [one, zero] = [1, 0].map(|bit| u8x64::splat(simd, bit));
                is_one.select(one, zero).store_slice(&mut bits[lane..lane + LANES]);
            }
        }
    }
}
