//! Where a frame's bits lie in its codeword, and on the air. docs/formats.md gives the rules.

use std::ops::Range;

use fearless_simd::{prelude::*, u8x32, u32x8};
use num_complex::Complex32;

use super::levels::{amplitude_columns, sign_columns};
use crate::base::llr_bytes::CERTAIN;
use crate::base::pool::{self, Pooled};
use crate::base::rng::Rng;
use crate::base::simd::{self, vectorized};
use crate::fec::protograph::{BaseShape, LiftedCode};
use crate::modem::{Ask, AxisLlrs, PLANE_BITS};
use crate::shaping::Efficiency;

const INTERLEAVER_SEED: u64 = 6;
/// The 256ths of a column by which its first place lies beyond that of the column before.
const GOLDEN_SHARE: usize = 157;
/// Bytes in a vector.
const LANES: usize = 32;

/// Places in a codeword, in order.
pub(super) type Runs = Vec<Range<usize>>;

#[derive(Debug)]
pub(super) struct Layout {
    pub lift: usize,
    /// The data that no amplitude carries.
    pub plain: Runs,
    /// The bits of each level of the axes' labels, signs first. Each level has one for each axis.
    pub levels: Vec<Runs>,
    /// The zeros that fill the systematic columns, and the other places that are not sent.
    filler: Runs,
    punctured: Runs,
    /// For the nth bit of any level, its axis's place on the air.
    order: Vec<u32>,
}

/// The places of some columns, which are handed out evenly: the first bit of each, then the second.
struct Pool {
    columns: Range<usize>,
    lift: usize,
    taken: usize,
}

impl Pool {
    /// Takes up to `wanted` places, column by column, and counts them off it.
    fn take(&mut self, wanted: &mut usize) -> Runs {
        let width = self.columns.len();
        let before = self.taken;
        self.taken = before.saturating_add(*wanted).min(width * self.lift);
        *wanted -= self.taken - before;
        let lift = self.lift;
        let runs = self.columns.clone().enumerate().flat_map(|(i, column)| {
            // Columns start at different bits, so that those left unsent share no checks.
            let first = (column * GOLDEN_SHARE % 256) * lift / 256;
            let [from, to] =
                [before, self.taken].map(|taken| first + (taken + width - 1 - i) / width);
            [(from.min(lift), to.min(lift)), (from.saturating_sub(lift), to.saturating_sub(lift))]
                .map(|(from, to)| column * lift + from..column * lift + to)
        });
        runs.filter(|run| !run.is_empty()).collect()
    }
}

impl Layout {
    /// For a frame of this number of `axes`, two to a symbol.
    pub fn new(efficiency: Efficiency, shape: BaseShape, axes: usize, plain_bits: usize) -> Self {
        let axis_bits = efficiency.axis_bits();
        let signs = sign_columns(shape, efficiency);
        let (amplitude_bits, level_columns) =
            if axis_bits > 1 { (axes, efficiency.level_columns()) } else { (0, 0) };
        let least = [
            (plain_bits + amplitude_bits).div_ceil(shape.punctured + signs.len() + level_columns),
            amplitude_bits.div_ceil(efficiency.level_columns()),
            axes.saturating_sub(plain_bits).div_ceil(shape.rows - shape.punctured),
        ];
        let lift = LiftedCode::size_from(least.into_iter().fold(1, usize::max));
        let pool = |columns| Pool { columns, lift, taken: 0 };

        // Data that finds no room in the signs' columns takes the spare places of the amplitudes'.
        let mut pools = vec![pool(0..shape.punctured), pool(signs)];
        pools.extend((1..axis_bits).map(|bit| pool(amplitude_columns(shape, efficiency, bit))));
        let mut levels = Vec::from_iter(pools[2..].iter_mut().map(|pool| pool.take(&mut { axes })));
        let mut unplaced = plain_bits;
        let mut plain = pools[0].take(&mut unplaced);
        let mut unsent = axes.saturating_sub(unplaced);
        let mut signs =
            Runs::from_iter(pools[1..].iter_mut().flat_map(|pool| pool.take(&mut unplaced)));
        plain.extend_from_slice(&signs);
        signs.extend(pool(shape.systematic..shape.columns()).take(&mut unsent));
        debug_assert_eq!(signs.iter().map(Range::len).sum::<usize>(), axes);
        levels.insert(0, signs);
        let filler: Runs =
            pools.iter_mut().flat_map(|pool| pool.take(&mut { usize::MAX })).collect();
        let punctured = gaps(levels.iter().flatten().chain(&filler), shape.columns() * lift);

        let mut order = Vec::from_iter(0..axes as u32);
        let mut rng = Rng::stream(INTERLEAVER_SEED, axes as u64);
        (1..axes).rev().for_each(|i| order.swap(i, rng.below(i + 1)));
        Self { lift, plain, levels, filler, punctured, order }
    }

    pub fn axes(&self) -> usize {
        self.order.len()
    }

    /// Each run of the codeword that is sent, with its level and its axes' places on the air.
    fn sent(&self) -> impl Iterator<Item = (Range<usize>, usize, &[u32])> {
        self.levels.iter().enumerate().flat_map(|(level, runs)| {
            runs.iter().scan(self.order.as_slice(), move |order, run| {
                Some((run.clone(), level, order.split_off(..run.len().min(order.len()))?))
            })
        })
    }

    /// The bits of a codeword that go on the air, label after label.
    pub fn interleave(&self, codeword: &[u8]) -> Vec<u8> {
        match self.levels.len() {
            1 => self.interleave_labels::<1>(codeword),
            2 => self.interleave_labels::<2>(codeword),
            3 => self.interleave_labels::<3>(codeword),
            4 => self.interleave_labels::<4>(codeword),
            5 => self.interleave_labels::<5>(codeword),
            _ => self.interleave_labels::<6>(codeword),
        }
    }

    /// Puts up to four of an axis's `BITS` together first, so that they are moved at once.
    fn interleave_labels<const BITS: usize>(&self, codeword: &[u8]) -> Vec<u8> {
        let mut sent = Pooled::filled(0, BITS * self.axes());
        for (plane, levels) in self.levels.chunks(PLANE_BITS).enumerate() {
            let mut labels = Pooled::filled(0u32, self.axes());
            for (level, runs) in levels.iter().enumerate() {
                for (run, offset) in with_offsets(runs) {
                    for (label, &bit) in labels[offset..].iter_mut().zip(&codeword[run]) {
                        *label |= u32::from(bit) << (8 * level);
                    }
                }
            }
            let axes = sent.as_chunks_mut::<BITS>().0;
            let split = BITS.min(PLANE_BITS);
            for (&axis, label) in self.order.iter().zip(&*labels) {
                let (first, second) = axes[axis as usize].split_at_mut(split);
                match plane {
                    0 => first.copy_from_slice(&label.to_le_bytes()[..split]),
                    _ => second.copy_from_slice(&label.to_le_bytes()[..BITS - split]),
                }
            }
        }
        sent.into_vec()
    }

    /// The symbols of a `codeword`, where each axis's label has one of these `levels`.
    pub fn map(&self, codeword: &[u8], levels: impl Iterator<Item = f32>) -> Vec<Complex32> {
        let mut table = [0.0; 256];
        table.iter_mut().zip(levels).for_each(|(entry, level)| *entry = level);
        let mut labels = Pooled::filled(0, self.axes());
        vectorized!(simd::level(), simd => {
            for (place, runs) in (0..).zip(self.levels.iter().rev()) {
                for (run, offset) in with_offsets(runs) {
                    set_bits(simd, &codeword[run], place, &mut labels[offset..]);
                }
            }
        });
        let mut symbols = pool::take_to_overwrite::<Complex32>(self.axes() / 2);
        let axes: &mut [f32] = bytemuck::cast_slice_mut(&mut symbols);
        self.order
            .iter()
            .zip(&*labels)
            .for_each(|(&axis, &label)| axes[axis as usize] = table[usize::from(label)]);
        symbols
    }

    /// Puts a codeword's LLRs in the order of the air.
    pub fn interleave_llrs(&self, codeword: &[f32]) -> Vec<f32> {
        let bits = self.levels.len();
        let mut llrs = vec![0.0; self.axes() * bits];
        for (run, level, order) in self.sent() {
            codeword[run]
                .iter()
                .zip(order)
                .for_each(|(&llr, &axis)| llrs[axis as usize * bits + level] = llr);
        }
        llrs
    }

    /// The reverse. The filler gets the LLR `known`.
    pub fn deinterleave(&self, llrs: &[f32], known: f32, codeword: &mut [f32]) {
        self.punctured.iter().for_each(|run| codeword[run.clone()].fill(0.0));
        self.filler.iter().for_each(|run| codeword[run.clone()].fill(known));
        for (run, level, order) in self.sent() {
            let llrs = &llrs[level..];
            codeword[run]
                .iter_mut()
                .zip(order)
                .for_each(|(llr, &axis)| *llr = llrs[axis as usize * self.levels.len()]);
        }
    }

    /// Deinterleaves LLRs of one byte. For each plane of four bit levels, `of_plane` tells how to get them for an
    /// axis on the air. They are moved as one word, into `labels`.
    #[inline]
    pub fn deinterleave_bytes<F: Fn(usize) -> AxisLlrs>(
        &self,
        of_plane: impl Fn(usize) -> F,
        labels: &mut Vec<u32>,
        codeword: &mut [i8],
    ) {
        self.punctured.iter().for_each(|run| codeword[run.clone()].fill(0));
        self.filler.iter().for_each(|run| codeword[run.clone()].fill(CERTAIN));
        labels.resize(self.axes(), 0);
        for (plane, levels) in self.levels.chunks(PLANE_BITS).enumerate() {
            let of_axis = of_plane(plane);
            let word =
                |&axis: &u32| u32::from_le_bytes(of_axis(axis as usize).map(i8::cast_unsigned));
            // Axes come in pairs, and two at a time halve the loop's own cost.
            let pairs = labels.as_chunks_mut().0.iter_mut().zip(self.order.as_chunks().0);
            pairs.for_each(|(labels, [i, q])| *labels = [word(i), word(q)]);
            spread(levels, labels, codeword);
        }
    }

    /// Sets `amplitudes` to the index of each axis's amplitude in a `codeword`.
    pub fn amplitudes(&self, codeword: &[u8], amplitudes: &mut Vec<u8>) {
        vectorized!(simd::level(), simd => {
            amplitudes.clear();
            amplitudes.resize(self.axes(), 0);
            for (place, runs) in (0..).zip(self.levels[1..].iter().rev()) {
                for (run, offset) in with_offsets(runs) {
                    set_bits(simd, &codeword[run], place, &mut amplitudes[offset..]);
                }
            }
            amplitudes.iter_mut().for_each(|gray| *gray = Ask::from_gray(*gray));
        });
    }
}

/// The places up to `length` that none of the `runs` holds.
fn gaps<'a>(runs: impl Iterator<Item = &'a Range<usize>>, length: usize) -> Runs {
    let mut runs = Runs::from_iter(runs.cloned().chain(std::iter::once(length..length)));
    runs.sort_unstable_by_key(|run| run.start);
    let gaps =
        runs.into_iter().scan(0, |end, run| Some(std::mem::replace(end, run.end)..run.start));
    gaps.filter(|gap| !gap.is_empty()).collect()
}

/// Puts byte i of each of the `labels` in the runs of the ith of the `levels`.
fn spread(levels: &[Runs], labels: &[u32], codeword: &mut [i8]) {
    vectorized!(simd::level(), simd => {
        for (level, runs) in levels.iter().enumerate() {
            for (run, offset) in with_offsets(runs) {
                pick_bytes(simd, &labels[offset..][..run.len()], level, &mut codeword[run]);
            }
        }
    });
}

/// Sets the bit at that `place` of each byte whose entry of `bits` is 1. The last vector overlaps the one before.
#[inline(always)]
fn set_bits<S: Simd>(simd: S, bits: &[u8], place: u32, bytes: &mut [u8]) {
    let Some(last) = bits.len().checked_sub(LANES) else {
        return bytes.iter_mut().zip(bits).for_each(|(byte, bit)| *byte |= bit << place);
    };
    for at in (0..bits.len()).step_by(LANES).map(|at| at.min(last)) {
        let bytes = &mut bytes[at..at + LANES];
        let is_set = u8x32::from_slice(simd, &bits[at..at + LANES]).simd_eq(1);
        let old = u8x32::from_slice(simd, bytes);
        is_set.select(old | 1 << place, old).store_slice(bytes);
    }
}

/// Takes the byte of that `rank` from each of the `words`. The last vector overlaps the one before.
#[inline(always)]
fn pick_bytes<S: Simd>(simd: S, words: &[u32], rank: usize, bytes: &mut [i8]) {
    let Some(last) = words.len().checked_sub(LANES) else {
        return bytes
            .iter_mut()
            .zip(words)
            .for_each(|(byte, word)| *byte = (word >> (8 * rank)) as i8);
    };
    for at in (0..words.len()).step_by(LANES).map(|at| at.min(last)) {
        let words = words[at..at + LANES].as_chunks().0;
        let part = |i: usize| {
            (u32x8::load_array_ref(simd, &words[i]) << (24 - 8 * rank as u32)).cast_signed() >> 24
        };
        let (low, high) = (part(0).saturating_narrow(part(1)), part(2).saturating_narrow(part(3)));
        low.saturating_narrow(high).store_slice(&mut bytes[at..at + LANES]);
    }
}

/// Pairs each run with its part of a sequence that has one item for each of their places.
pub(super) fn with_offsets(runs: &Runs) -> impl Iterator<Item = (Range<usize>, usize)> {
    runs.iter()
        .scan(0, |offset, run| Some((run.clone(), std::mem::replace(offset, *offset + run.len()))))
}
