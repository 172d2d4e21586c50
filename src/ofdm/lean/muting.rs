//! Turns down the part of a long symbol that a burst of noise has hit, so that the rest of it still counts.

use fearless_simd::Simd;
use num_complex::Complex32;

use crate::base::buffers::Refill;
use crate::base::vectors::energy;

/// A burst of noise is sought in blocks of this many samples, in symbols of at least this many blocks.
const BLOCK: usize = 16;
const LEAST_BLOCKS: usize = 16;
/// Two blocks side by side with this many times the usual energy have been hit. The signal alone passes that less
/// than once in ten million, even through a deep fade.
const HIT: f32 = 3.0;
/// Beside such blocks, one with this many times the usual energy has been hit too.
const BESIDE_HIT: f32 = 1.8;
/// The lower quartile of the blocks' energies, over their mean.
const QUARTILE: f32 = 0.82;

/// A row that has been turned down in part, as it was then.
#[derive(Debug, Default)]
pub(super) struct Muted {
    pub number: usize,
    pub cells: Vec<Complex32>,
    pub extra_noise: f32,
    /// Of each block.
    weights: Vec<f32>,
}

impl Muted {
    /// Leaves of a `window` what its weights spread from each subcarrier to the others. Returns that share of the power.
    pub fn keep_spread(&self, window: &mut [Complex32]) -> f32 {
        let blocks = self.weights.len() as f32;
        let mean = self.weights.iter().sum::<f32>() / blocks;
        let departures = self.weights.iter().map(|weight| weight / mean - 1.0);
        for (block, departure) in window.chunks_mut(BLOCK).zip(departures.clone()) {
            block.iter_mut().for_each(|x| *x *= departure);
        }
        departures.map(|own| own * own).sum::<f32>() / blocks
    }
}

#[derive(Debug, Default)]
pub(super) struct Muting {
    /// It does nothing. A signal of few bands has blocks that stand out by themselves.
    pub is_off: bool,
    /// The energy of each block of a window, those in order, and that of a block which nothing has hit.
    energies: Vec<f32>,
    sorted: Vec<f32>,
    usual: f32,
    /// Of each block of the last window that was turned down.
    weights: Vec<f32>,
    /// The first `count` are among the rows that are held, and the others are spare.
    muted: Vec<Muted>,
    count: usize,
}

impl Muting {
    pub fn begin(&mut self) {
        (self.usual, self.count) = (0.0, 0);
    }

    /// The power of a sample that nothing has hit.
    pub fn usual_power(&self) -> f32 {
        self.usual / BLOCK as f32
    }

    pub fn rows(&self) -> &[Muted] {
        &self.muted[..self.count]
    }

    /// Keeps the `cells` of the window that it has just turned down.
    pub fn keep(&mut self, number: usize, cells: &[Complex32], extra_noise: f32) {
        self.count += 1;
        self.muted.resize_with(self.muted.len().max(self.count), Muted::default);
        let muted = &mut self.muted[self.count - 1];
        (muted.number, muted.extra_noise) = (number, extra_noise);
        cells.clone_into(&mut muted.cells);
        muted.weights.clone_from(&self.weights);
    }

    /// Lets go of the rows before `first`.
    pub fn release(&mut self, first: usize) {
        let old = self.rows().partition_point(|muted| muted.number < first);
        self.muted[..self.count].rotate_left(old);
        self.count -= old;
    }

    /// Takes back the rows from `end` on.
    pub fn truncate(&mut self, end: usize) {
        self.count = self.rows().partition_point(|muted| muted.number < end);
    }

    /// Weights any part of the `window` that has been hit by its share of signal, which is the best that a linear
    /// receiver can do. Returns the mean weight.
    #[inline(always)]
    pub fn mute<S: Simd>(&mut self, simd: S, window: &mut [Complex32]) -> f32 {
        let Self { is_off, energies, sorted, usual, weights, .. } = self;
        let blocks = window.len() / BLOCK;
        if blocks < LEAST_BLOCKS || *is_off {
            return 1.0;
        }
        energies.resize(blocks, 0.0);
        for (own, block) in energies.iter_mut().zip(window.as_chunks::<BLOCK>().0) {
            *own = energy(simd, block);
        }
        let mean = energies.iter().sum::<f32>() / blocks as f32;
        let loudest = energies.windows(2).map(|two| two[0] + two[1]).fold(0.0, f32::max) / 2.0;
        if loudest <= HIT * *usual {
            *usual += 0.25 * (mean - *usual);
            return 1.0;
        }
        // The gain may have risen, or this may be the first row.
        sorted.clone_from(energies);
        let quartile = *sorted.select_nth_unstable_by(blocks / 4, f32::total_cmp).1 / QUARTILE;
        if *usual == 0.0 || quartile > BESIDE_HIT * *usual {
            *usual = quartile.min(mean);
        }
        weights.refill(std::iter::repeat_n(1.0, blocks));
        let mut first = 0;
        // A single quiet block does not end a burst.
        let is_loud = |i: usize| energies.get(i).is_some_and(|&own| own > BESIDE_HIT * *usual);
        while first < blocks && *usual > 0.0 {
            let end = (first..).find(|&i| !is_loud(i) && (i == first || !is_loud(i + 1)));
            let run = first..end.unwrap_or(first);
            let own = &energies[run.clone()];
            let total = own.iter().sum::<f32>();
            let is_hit = own.windows(2).any(|two| two[0] + two[1] > 2.0 * HIT * *usual)
                || total > (own.len() + 4) as f32 * BESIDE_HIT * *usual;
            if is_hit {
                let weight = own.len() as f32 * *usual / total;
                window[run.start * BLOCK..run.end * BLOCK].iter_mut().for_each(|x| *x *= weight);
                weights[run.clone()].fill(weight);
            }
            first = run.end + 1;
        }
        weights.iter().sum::<f32>() / blocks as f32
    }
}
