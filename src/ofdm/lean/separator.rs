//! Tells apart the streams of a burst from two antennas, and cancels what has been decoded of each from the other.

use std::ops::Range;

use num_complex::Complex32;

use super::super::combine::Whitener;
use super::super::residuals::Residual;
use super::super::{Belief, Cells, Gram};
use super::follower::Follower;
use super::loading::{BANDS, SLOTS};
use super::modulator::filler;
use super::shape::{LeanShape, Run};
use crate::base::math::ln;
use crate::base::simd::{self, vectorized};

/// The antennas' common noise is fitted on this many groups of subcarriers.
const NOISE_GROUPS: usize = SLOTS;
/// The most rows that a band's noise is averaged over, for a sounding.
const SOUNDED_ROWS: usize = 8;

/// One stream on the rows that are held.
#[derive(Default)]
struct Stream {
    /// For each cell: the matched filter's output, and what is known of the symbol.
    matched: Vec<Complex32>,
    means: Vec<Complex32>,
    variances: Vec<f32>,
    /// For each subcarrier of each filter: its row of the Gram matrix.
    snrs: Vec<f32>,
    crosses: Vec<Complex32>,
    /// The latest filter's weight for each antenna.
    weights: [Vec<Complex32>; 2],
}

#[derive(Default)]
pub(super) struct Separator {
    shape: LeanShape,
    rows: Range<usize>,
    streams: [Stream; 2],
    /// Where each row's filter starts. Rows share one while the channel and the noise stay as they are.
    filters: Vec<usize>,
    whitener: Whitener,
    residuals: [Vec<Residual>; 2],
    /// In each band: that of the sending antennas on the latest row, each at the whole burst's power.
    pub grams: [Gram; BANDS],
    /// The bits in a stream's cell that the linear detector loses, against one that knew the other stream.
    pub lost_bits: f32,
}

/// Two streams at one or two antennas, with this much `noise`: their Gram matrix, and each one's matched filter.
#[inline(always)]
fn whitened(
    [first, second]: [[Complex32; 2]; 2],
    noise: f32,
    (share, second_noise): (Complex32, f32),
) -> (Gram, [[Complex32; 2]; 2]) {
    let second = [second[0] - share * first[0], second[1] - share * first[1]];
    let precisions = [noise.recip(), second_noise.recip()];
    let weights = |stream: usize| {
        let later = second[stream].conj() * precisions[1];
        [first[stream].conj() * precisions[0] - later * share, later]
    };
    (Gram::of(first, precisions[0]).plus(Gram::of(second, precisions[1])), [weights(0), weights(1)])
}

impl Separator {
    /// Forgets the last burst.
    pub fn begin(&mut self, shape: LeanShape) {
        (self.shape, self.rows) = (shape, 0..0);
    }

    /// Takes the rows that the `followers` hold now. What it knows of the symbols of those that it had stays.
    pub fn update(&mut self, followers: &mut [Follower]) {
        let (held, active) = (followers[0].rows.held(), self.shape.numerology.active());
        let kept = self.rows.end.saturating_sub(held.start) * active;
        for Stream { means, variances, matched, snrs, crosses, .. } in &mut self.streams {
            means.drain(..means.len() - kept);
            variances.drain(..variances.len() - kept);
            means.resize(held.len() * active, Complex32::ZERO);
            variances.resize(means.len(), 1.0);
            matched.resize(means.len(), Complex32::ZERO);
            snrs.clear();
            crosses.clear();
        }
        self.rows = held.clone();
        let shape = self.shape;
        shape.visit_filler(held.end, |index, _, run| {
            let (means, variances) = self.beliefs(&run);
            means.iter_mut().zip(run.cells).for_each(|(mean, cell)| *mean = filler(index, cell));
            variances.fill(0.0);
        });
        self.fit_noise(followers);
        self.filters.clear();
        let is_still =
            followers.iter().all(|own| own.response.degrees == 1 && !own.noise.is_mapped);
        for (row, first) in held.zip((0..).step_by(active)) {
            let is_as_before =
                |own: &Follower| own.grid.noise[first] == own.grid.noise[first - active];
            if first == 0 || !is_still || !followers.iter().all(is_as_before) {
                self.add_filter(followers, row);
            }
            self.filters.push(self.streams[0].snrs.len() - active);
            let [a, b] =
                [0, followers.len() - 1].map(|own| &followers[own].grid.symbols[first..][..active]);
            vectorized!(simd::level(), {
                for Stream { matched, weights: [v, w], .. } in &mut self.streams {
                    let terms = a.iter().zip(&*v).zip(b.iter().zip(&*w));
                    for (sum, ((a, v), (b, w))) in matched[first..].iter_mut().zip(terms) {
                        *sum = a * v + b * w;
                    }
                }
            });
        }
        self.sound(followers);
    }

    fn fit_noise(&mut self, followers: &[Follower]) {
        let active = self.shape.numerology.active();
        self.residuals.iter_mut().for_each(Vec::clear);
        for (residuals, own) in self.residuals.iter_mut().zip(followers) {
            let is_there = |row: usize| followers.iter().all(|own| !own.rows.all[row].is_lost);
            residuals.extend(own.known.iter().filter(|cell| is_there(cell.row)).map(|cell| {
                Residual {
                    subcarrier: cell.place * NOISE_GROUPS / active,
                    error: cell.error(&own.rows),
                    precision: own.grid.noise[(cell.row - self.rows.start) * active + cell.place]
                        .recip(),
                }
            }));
        }
        self.whitener.fit((NOISE_GROUPS, 1), [&self.residuals[0], &self.residuals[1]]);
    }

    /// With one antenna, it stands for the second too, under noise without end.
    fn add_filter(&mut self, followers: &mut [Follower], row: usize) {
        let active = self.shape.numerology.active();
        let (first, start) = ((row - self.rows.start) * active, self.streams[0].snrs.len());
        for Stream { snrs, crosses, weights, .. } in &mut self.streams {
            snrs.resize(start + active, 0.0);
            crosses.resize(start + active, Complex32::ZERO);
            weights.iter_mut().for_each(|own| own.resize(active, Complex32::ZERO));
        }
        vectorized!(simd::level(), {
            for Follower { columns, response, rows, .. } in followers.iter_mut() {
                columns.at(response, rows.time(row));
            }
            let (a, b) = (&followers[0], &followers[followers.len() - 1]);
            let absent = if followers.len() == 1 { 1e20 } else { 0.0 };
            let [
                Stream { snrs: s0, crosses: c0, weights: [v0, w0], .. },
                Stream { snrs: s1, crosses: c1, weights: [v1, w1], .. },
            ] = &mut self.streams;
            let ([a0, a1], [b0, b1]) = (&a.columns.streams, &b.columns.streams);
            let (a0, a1, b0, b1) = (&a0[..active], &a1[..active], &b0[..active], &b1[..active]);
            let (s0, s1) = (&mut s0[start..][..active], &mut s1[start..][..active]);
            let (c0, c1) = (&mut c0[start..][..active], &mut c1[start..][..active]);
            let (v0, w0, v1, w1) =
                (&mut v0[..active], &mut w0[..active], &mut v1[..active], &mut w1[..active]);
            let noises = [&a.grid.noise[first..][..active], &b.grid.noise[first..][..active]];
            self.whitener.spread(noises, absent);
            let (shares, second) =
                (&self.whitener.shares[..active], &self.whitener.noise[..active]);
            for k in 0..active {
                let gains = [[a0[k], a1[k]], [b0[k], b1[k]]];
                let (gram, weights) = whitened(gains, noises[0][k], (shares[k], second[k]));
                (s0[k], s1[k], c0[k], c1[k]) =
                    (gram.snrs[0], gram.snrs[1], gram.cross, gram.cross.conj());
                [[v0[k], w0[k]], [v1[k], w1[k]]] = weights;
            }
        });
    }

    /// Measures each band at its middle. Its noise is the geometric mean, as that is what an interferer costs.
    fn sound(&mut self, followers: &[Follower]) {
        let (active, last) = (self.shape.numerology.active(), self.filters[self.filters.len() - 1]);
        let middles = (0..BANDS).map(|band| (2 * band + 1) * active / (2 * BANDS));
        let ends = [&followers[0], &followers[followers.len() - 1]];
        let step = self.rows.len().div_ceil(SOUNDED_ROWS) * active;
        self.lost_bits = 0.0;
        for (gram, k) in self.grams.iter_mut().zip(middles) {
            let noise = ends.map(|own| {
                let cells = own.grid.noise[k..].iter().step_by(step);
                (cells.clone().map(|&n0| ln(n0)).sum::<f32>() / cells.len() as f32).exp()
            });
            let (share, second) = self.whitener.at(k * NOISE_GROUPS / active, noise);
            let second = if followers.len() == 1 { f32::MAX } else { second };
            let gains = ends.map(|own| own.columns.antennas.each_ref().map(|gains| gains[k]));
            *gram = whitened(gains, noise[0], (share, second)).0.times(2.0);
            let snrs = self.streams.each_ref().map(|own| own.snrs[last + k]);
            let sent = Gram { snrs, cross: self.streams[0].crosses[last + k] };
            self.lost_bits += ((1.0 + snrs[0]) / (1.0 + sent.sinr(1.0))).log2() / BANDS as f32;
        }
    }

    /// What is known of a `run`'s symbols: their means, and their variances. They are empty if its row is not held.
    fn beliefs(&mut self, run: &Run) -> (&mut [Complex32], &mut [f32]) {
        if !self.rows.contains(&run.row) {
            return (&mut [], &mut []);
        }
        let Stream { means, variances, .. } = &mut self.streams[run.stream];
        let first = (run.row - self.rows.start) * self.shape.numerology.active();
        (&mut means[first..][run.places.clone()], &mut variances[first..][run.places.clone()])
    }

    /// Takes what a decoder knows of the codeword with this `index`. With no `variances`, its `means` are certain.
    pub fn tell(&mut self, index: usize, means: &[Complex32], variances: &[f32]) {
        let shape = self.shape;
        shape.visit(index, |run| {
            let (own, doubts) = self.beliefs(&run);
            let cells = run.cells.start..run.cells.start + own.len();
            let Some(told) = means.get(cells.clone()) else { return };
            own.copy_from_slice(told);
            match variances.get(cells) {
                Some(told) => doubts.copy_from_slice(told),
                None => doubts.fill(0.0),
            }
        });
    }

    /// Writes the cells of the codeword with this `index`, whose rows must be held.
    pub fn gather(&self, index: usize, cells: &mut Cells) {
        let active = self.shape.numerology.active();
        cells.resize(self.shape.cells);
        vectorized!(simd::level(), {
            self.shape.visit(
                index,
                #[inline(always)]
                |run| {
                    let (own, other) = (&self.streams[run.stream], &self.streams[1 - run.stream]);
                    let (row, count) = (run.row - self.rows.start, run.cells.len());
                    let (at, filter) =
                        (row * active + run.places.start, self.filters[row] + run.places.start);
                    let matched = [&own.matched[at..][..count], &other.matched[at..][..count]];
                    let snrs = [&own.snrs[filter..][..count], &other.snrs[filter..][..count]];
                    let crosses = &own.crosses[filter..][..count];
                    let (means, variances) =
                        (&other.means[at..][..count], &other.variances[at..][..count]);
                    let (symbols, noise) = (
                        &mut cells.symbols[run.cells.start..][..count],
                        &mut cells.noise[run.cells.start..][..count],
                    );
                    for i in 0..count {
                        let gram = Gram { snrs: [snrs[0][i], snrs[1][i]], cross: crosses[i] };
                        let other = Belief { mean: means[i], variance: variances[i] };
                        (symbols[i], noise[i]) = gram.detect([matched[0][i], matched[1][i]], other);
                    }
                },
            )
        });
    }

    /// The first stream's SINR on each subcarrier of the latest row, behind the linear detector.
    pub fn sinr(&self, place: usize) -> f32 {
        let at = self.filters[self.filters.len() - 1] + place;
        let snrs = self.streams.each_ref().map(|own| own.snrs[at]);
        Gram { snrs, cross: self.streams[0].crosses[at] }.sinr(1.0)
    }
}
