//! The thorough one of the radio's two LDPC decoders: layered belief propagation on 16-bit lanes.
//!
//! Checks use the approximate-min* rule (Jones et al., MILCOM 2003): the least reliable edge gets
//! its exact sum-product message and the others share one. Plain min-sum is cheaper, but near the
//! threshold it suffers from the many weak LLRs of a large constellation.

use fearless_simd::prelude::*;

use super::redemap::NewLlrs;
use super::schedule::{Edge, Schedule, padded, stride};
use crate::base::math::{limit, round};
use crate::base::simd::{Level, vectorized};

/// Fixed-point steps in one unit of LLR.
const SCALE: f32 = 32.0;
/// The largest channel LLR and check message: 24 units.
const CEILING: i16 = 768;
/// ln(1 + e⁻ˣ) ≈ max(0, 3.3 − x)²/16 to within 0.045. This is the 3.3, in fixed point.
const KNEE: i16 = 106;

/// Iterations between two passes of the demapper, each of which costs as much as fifty.
const REDEMAP_EVERY: usize = 3;

/// A bit is fairly sure at an LLR of 4.
const SURE: u16 = 128;
/// Decoding has stalled if these iterations take less than one part in this number off the doubt.
const STALL_ITERATIONS: usize = 5;
const STALL_SHARE: u64 = 200;

/// A decoder's working memory.
#[derive(Debug)]
pub(super) struct Layered {
    level: Level,
    pub stops_early: bool,
    /// Whether it stops when it makes no progress. Only in a long codeword is that a sure sign.
    pub gives_up: bool,
    posterior: Vec<i16>,
    /// Check-to-variable messages, by layer, then vector, then edge.
    messages: Vec<i16>,
    /// Per lane of the current layer: its least magnitude, ⊞ of the others, and its parity.
    summary: Vec<i16>,
    /// Per lane, negative if a check fails.
    syndrome: Vec<i16>,
}

impl Layered {
    pub fn new(schedule: &Schedule, level: Level) -> Self {
        let [posterior, messages, summary, syndrome] = Default::default();
        let mut decoder = Self {
            level,
            stops_early: true,
            gives_up: false,
            posterior,
            messages,
            summary,
            syndrome,
        };
        decoder.fit(schedule);
        decoder
    }

    /// Makes it serve another code. It keeps the memory that it has.
    pub fn fit(&mut self, schedule: &Schedule) {
        let width = padded(schedule.lanes);
        let edges: usize = schedule.layers.iter().map(Vec::len).sum();
        self.posterior.resize(schedule.rotations.len() * stride(schedule.lanes), 0);
        self.messages.resize(edges * width, 0);
        self.summary.resize(3 * width, 0);
        self.syndrome.resize(width, 0);
    }

    /// Decodes up to `schedule.batch` codewords into `bits`. Returns how many fail a check.
    pub fn decode(
        &mut self,
        schedule: &Schedule,
        llrs: &[f32],
        iterations: usize,
        bits: &mut [u8],
    ) -> usize {
        self.load(schedule, llrs);
        self.run(schedule, iterations);
        self.decide(schedule, bits);
        self.failures(schedule)
    }

    /// Like [`Self::decode`], with the channel's LLRs renewed by `redemap` as the decoder learns.
    pub fn decode_iteratively(
        &mut self,
        schedule: &Schedule,
        llrs: &[f32],
        iterations: usize,
        bits: &mut [u8],
        redemap: NewLlrs,
    ) -> usize {
        self.load(schedule, llrs);
        let mut channel: Vec<i16> = llrs.iter().map(|&llr| quantize(llr)).collect();
        let homes: Vec<usize> = (0..llrs.len()).map(|bit| schedule.home(bit)).collect();
        for done in (0..iterations).step_by(REDEMAP_EVERY) {
            if done > 0 {
                let extrinsic: Vec<i16> = homes
                    .iter()
                    .zip(&channel)
                    .map(|(&home, own)| self.posterior[home].saturating_sub(*own))
                    .collect();
                let Some(llrs) = redemap(
                    &extrinsic.iter().map(|&prior| f32::from(prior) / SCALE).collect::<Vec<_>>(),
                ) else {
                    break;
                };
                channel = llrs.into_iter().map(quantize).collect();
                for ((&home, own), prior) in homes.iter().zip(&channel).zip(extrinsic) {
                    self.posterior[home] = prior.saturating_add(*own);
                    self.posterior[home + schedule.lanes] = self.posterior[home];
                }
            }
            self.run(schedule, REDEMAP_EVERY.min(iterations - done));
            if self.failures(schedule) == 0 {
                break;
            }
        }
        self.decide(schedule, bits);
        self.failures(schedule)
    }

    /// Turns the `llrs` of the one codeword that it last decoded into what the other bits say of each.
    pub fn make_extrinsic(&self, schedule: &Schedule, llrs: &mut [f32]) {
        debug_assert_eq!(schedule.batch, 1);
        let columns = self.posterior.chunks_exact(stride(schedule.lanes));
        for ((column, llrs), &turn) in
            columns.zip(llrs.chunks_mut(schedule.lanes)).zip(&schedule.rotations)
        {
            for (llr, posterior) in llrs.iter_mut().zip(&column[schedule.lanes - turn..]) {
                *llr = f32::from(posterior.saturating_sub(quantize(*llr))) / SCALE;
            }
        }
    }

    fn run(&mut self, schedule: &Schedule, iterations: usize) {
        vectorized!(self.level, simd => self.iterate(simd, schedule, iterations));
    }

    fn failures(&self, schedule: &Schedule) -> usize {
        self.syndrome[..schedule.lanes].iter().filter(|&&lane| lane < 0).count().min(schedule.batch)
    }

    fn load(&mut self, schedule: &Schedule, llrs: &[f32]) {
        let lanes = schedule.lanes;
        let columns = self.posterior.chunks_exact_mut(stride(lanes));
        self.messages.fill(0);
        if schedule.batch > 1 {
            let length = schedule.rotations.len();
            for (i, column) in columns.enumerate() {
                // Idle lanes hold the all-zero codeword.
                column[..lanes].fill(CEILING);
                let values = llrs[i..].iter().step_by(length);
                column.iter_mut().zip(values).for_each(|(lane, &llr)| *lane = quantize(llr));
            }
            return;
        }
        vectorized!(self.level, {
            for ((column, llrs), &turn) in columns.zip(llrs.chunks(lanes)).zip(&schedule.rotations)
            {
                let start = lanes - turn;
                column[start..].iter_mut().zip(llrs).for_each(|(lane, &llr)| *lane = quantize(llr));
                // Wrap what ran past the first copy round to its front, then make the second.
                column.copy_within(lanes..lanes + start, 0);
                column.copy_within(..lanes, lanes);
            }
        });
    }

    fn decide(&self, schedule: &Schedule, bits: &mut [u8]) {
        let lanes = schedule.lanes;
        let columns = self.posterior.chunks_exact(stride(lanes));
        if schedule.batch > 1 {
            for (i, column) in columns.enumerate() {
                let bits = bits[i..].iter_mut().step_by(schedule.rotations.len());
                bits.zip(column).for_each(|(bit, &llr)| *bit = u8::from(llr < 0));
            }
            return;
        }
        for ((column, bits), &turn) in columns.zip(bits.chunks_mut(lanes)).zip(&schedule.rotations)
        {
            let column = &column[lanes - turn..];
            bits.iter_mut().zip(column).for_each(|(bit, &llr)| *bit = u8::from(llr < 0));
        }
    }

    #[inline(always)]
    fn iterate<S: Simd>(&mut self, simd: S, schedule: &Schedule, iterations: usize) {
        let mut first_doubt = None;
        let mut earlier = u64::MAX;
        for done in 0..iterations {
            if self.stops_early && self.checks_hold(simd, schedule, true) {
                return;
            }
            if self.gives_up && done.is_multiple_of(STALL_ITERATIONS) {
                let doubt = self.doubt(schedule.lanes);

                let at_first = *first_doubt.get_or_insert(doubt);
                // The last few errors come and go, so a decoder that is past half way carries on.
                if doubt > (at_first / 2).max(earlier - earlier / STALL_SHARE) {
                    break;
                }
                earlier = doubt;
            }
            let mut first = 0;
            for layer in &schedule.layers {
                match layer.len() {
                    3 => self.update_exactly::<S, 3>(simd, layer, schedule.lanes, first),
                    4 => self.update_exactly::<S, 4>(simd, layer, schedule.lanes, first),
                    5 => self.update_exactly::<S, 5>(simd, layer, schedule.lanes, first),
                    _ => self.update(simd, layer, schedule.lanes, first),
                }
                first += layer.len() * padded(schedule.lanes);
            }
        }
        self.checks_hold(simd, schedule, false);
    }

    /// The sum over all bits of how far each is from being fairly sure. It falls to 0 as decoding succeeds.
    #[inline(always)]
    fn doubt(&self, lanes: usize) -> u64 {
        let mut doubt = 0;
        for column in self.posterior.chunks_exact(stride(lanes)) {
            let each = column[..lanes]
                .iter()
                .map(|llr| u32::from(SURE.saturating_sub(llr.unsigned_abs())));
            doubt += u64::from(each.sum::<u32>());
        }
        doubt
    }

    /// Fills `syndrome`, or with `hasty` only as far as the first layer that fails.
    #[inline(always)]
    fn checks_hold<S: Simd>(&mut self, simd: S, schedule: &Schedule, hasty: bool) -> bool {
        let width = S::i16s::LEN;
        self.syndrome.fill(0);
        let mut any = 0;
        for layer in &schedule.layers {
            for at in (0..schedule.lanes).step_by(width) {
                let mut parity = S::i16s::splat(simd, 0);
                for edge in layer {
                    parity ^= load(simd, &self.posterior, edge.check + at);
                }
                store::<S>(parity | load(simd, &self.syndrome, at), &mut self.syndrome, at);
            }
            any = self.syndrome[..schedule.lanes].iter().fold(0, |any, lane| any | lane);
            if hasty && any < 0 {
                break;
            }
        }
        any >= 0
    }

    /// Like [`Self::update`], with an exact message for each of a check's `D` edges. The checks of a
    /// low-rate code have few edges, all weak, and one shared message would be far too small.
    #[inline(always)]
    fn update_exactly<S: Simd, const D: usize>(
        &mut self,
        simd: S,
        layer: &[Edge],
        lanes: usize,
        first: usize,
    ) {
        let width = S::i16s::LEN;
        let vectors = lanes.div_ceil(width);
        let posterior = self.posterior.as_mut_slice();
        let messages = &mut self.messages[first..][..vectors * D * width];
        for (vector, slots) in messages.chunks_exact_mut(D * width).enumerate() {
            for (edge, slot) in layer[..D].iter().zip(slots.chunks_exact_mut(width)) {
                let old = S::i16s::from_slice(simd, slot);
                load(simd, posterior, edge.read + vector * width)
                    .saturating_sub(old)
                    .store_slice(slot);
            }
        }
        for (vector, slots) in messages.chunks_exact_mut(D * width).enumerate().rev() {
            let mut parity = S::i16s::splat(simd, 0);
            let mut magnitudes = [parity; D];
            for (i, own) in magnitudes.iter_mut().enumerate() {
                let input = load(simd, slots, i * width);
                parity ^= input;
                *own = magnitude::<S>(input).min(CEILING);
            }
            // Each edge gets ⊞ of those before it, and then of those after it.
            let mut strengths = [magnitudes[0]; D];
            for i in 2..D {
                strengths[i] = box_plus::<S>(strengths[i - 1], magnitudes[i - 1]);
            }
            let mut after = magnitudes[D - 1];
            for i in (1..D - 1).rev() {
                strengths[i] = box_plus::<S>(strengths[i], after);
                after = box_plus::<S>(after, magnitudes[i]);
            }
            strengths[0] = after;
            for (i, (edge, strength)) in layer.iter().zip(strengths).enumerate() {
                let input = load(simd, slots, i * width);
                let message = (input ^ parity).simd_lt(0).select(-strength, strength);
                store::<S>(message, slots, i * width);
                let sum = input.saturating_add(message);
                store::<S>(sum, posterior, edge.write + vector * width);
                store::<S>(sum, posterior, edge.write + vector * width + lanes);
            }
        }
    }

    /// Updates the checks of one layer, whose messages start at `first`.
    #[inline(always)]
    fn update<S: Simd>(&mut self, simd: S, layer: &[Edge], lanes: usize, first: usize) {
        let width = S::i16s::LEN;
        let span = layer.len() * width;
        let vectors = lanes.div_ceil(width);
        let posterior = self.posterior.as_mut_slice();
        let summary = self.summary.as_mut_slice();

        // First pass: each slot of `messages` trades its old message for the variable's input.
        for vector in 0..vectors {
            let slots = self.messages[first + vector * span..][..span].chunks_exact_mut(width);
            let mut least = S::i16s::splat(simd, CEILING);
            let mut others = least;
            let mut parity = S::i16s::splat(simd, 0);
            for (edge, slot) in layer.iter().zip(slots) {
                let old = S::i16s::from_slice(simd, slot);
                let input = load(simd, posterior, edge.read + vector * width).saturating_sub(old);
                input.store_slice(slot);
                parity ^= input;
                let magnitude = magnitude::<S>(input);
                others = box_plus::<S>(others, magnitude.max(least));
                least = least.min(magnitude);
            }
            for (i, value) in [least, others, parity].into_iter().enumerate() {
                store::<S>(value, summary, (3 * vector + i) * width);
            }
        }
        // Second pass, last vector first: its padding lanes spill onto the start of the second
        // copy, which the first vector then overwrites.
        for vector in (0..vectors).rev() {
            let slots = self.messages[first + vector * span..][..span].chunks_exact_mut(width);
            let least = load(simd, summary, 3 * vector * width);
            let others = load(simd, summary, (3 * vector + 1) * width);
            let parity = load(simd, summary, (3 * vector + 2) * width);
            let all = box_plus::<S>(others, least);
            for (edge, slot) in layer.iter().zip(slots) {
                let input = S::i16s::from_slice(simd, slot);
                let strength = magnitude::<S>(input).simd_eq(least).select(others, all);
                let message = (input ^ parity).simd_lt(0).select(-strength, strength);
                message.store_slice(slot);
                let sum = input.saturating_add(message);
                store::<S>(sum, posterior, edge.write + vector * width);
                store::<S>(sum, posterior, edge.write + vector * width + lanes);
            }
        }
    }
}

#[inline(always)]
fn quantize(llr: f32) -> i16 {
    round(limit(llr * SCALE, -f32::from(CEILING), f32::from(CEILING))) as i16
}

#[inline(always)]
fn load<S: Simd>(simd: S, values: &[i16], at: usize) -> S::i16s {
    S::i16s::from_slice(simd, &values[at..at + S::i16s::LEN])
}

#[inline(always)]
fn store<S: Simd>(vector: S::i16s, values: &mut [i16], at: usize) {
    vector.store_slice(&mut values[at..at + S::i16s::LEN]);
}

/// |x|, capped so that sums of two cannot overflow.
#[inline(always)]
fn magnitude<S: Simd>(x: S::i16s) -> S::i16s {
    x.unsigned_abs().min(2 * CEILING as u16).cast_signed()
}

/// a ⊞ b = min(a, b) − ln(1 + e^−|a − b|) + ln(1 + e^−(a + b)), for magnitudes.
#[inline(always)]
fn box_plus<S: Simd>(a: S::i16s, b: S::i16s) -> S::i16s {
    let knee = S::u16s::splat(a.token(), KNEE as u16);
    let near = knee.saturating_sub((a - b).unsigned_abs());
    let far = knee.saturating_sub((a + b).cast_unsigned());
    let correction = ((near - far) * (near + far) + 256) >> 9;
    a.min(b) - correction.cast_signed()
}
