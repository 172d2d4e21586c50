//! Fits one stretch of a burst.
//!
//! Every cell comes with the symbol that is expected on it, and the variance about that: a pilot is
//! certain, a data cell is not known at all, and a decoder's soft symbols lie between. The noise map and
//! the channel are fitted in turn, each given the other.

use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};
use num_complex::Complex32;

use super::super::lanes::{BANDS, Complexes, Lanes, Pair, collect, load, places, spread, zeros};
use super::super::layout::Layout;
use super::super::track::Tracker;
use super::evidence::{ABSENT, OUTLIER};
use super::noise_map::NoiseMap;
use super::response::Response;
use crate::base::buffers::Refill;
use crate::base::math::cis;
use crate::base::simd::{Level, vectorized};

/// Before there is a noise map, a cell whose error is this many times the floor counts as noisier.
const FIRST_OUTLIER: f32 = 3.0;
const MOST_ROUNDS: usize = 3;
/// The noise map stands once a round moves the channel by less than this share of the noise.
const SETTLED: f32 = 0.15;

/// What is estimated for each cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Detail {
    /// The noise alone, for a frame that can afford to take its channel as still.
    Noise,
    NoiseAndChannel,
}

/// Cells are scaled so that the signal's mean power is about 1.
#[derive(Debug)]
pub(super) struct Estimator {
    depth: usize,
    times: Vec<f32>,
    /// One row, with its window's lateness taken out.
    aligned: Vec<Complex32>,
    received: Vec<Pair>,
    expected: Vec<Pair>,
    variances: Vec<Lanes>,
    /// Where the cells that are certain lie, counted in lanes.
    known: Vec<usize>,
    /// One row: [`ABSENT`] where there is no subcarrier, and elsewhere 0.
    absent: Vec<Lanes>,
    /// The whole channel on each cell, before the latest fit.
    before: Vec<Pair>,
    response: Response,
    noise: NoiseMap,
}

impl Estimator {
    pub fn new(layout: &Layout) -> Self {
        let depth = layout.numerology.fft / BANDS;
        let mut absent = vec![[ABSENT; BANDS]; depth];
        places(depth).take(layout.offsets.len()).for_each(|(i, lane)| absent[i][lane] = 0.0);
        Self {
            depth,
            times: Vec::new(),
            aligned: vec![Complex32::ZERO; layout.offsets.len()],
            received: Vec::new(),
            expected: Vec::new(),
            variances: Vec::new(),
            known: Vec::new(),
            absent,
            before: Vec::new(),
            response: Response::new(layout),
            noise: NoiseMap::new(layout.numerology.fft),
        }
    }

    /// Takes these `rows` of a burst's `grid`, and starts from the `tracker`'s still channel. Only the
    /// tracker's known cells are expected so far.
    #[inline(always)]
    pub fn start(
        &mut self,
        layout: &Layout,
        tracker: &Tracker,
        grid: &[Complex32],
        rows: Range<usize>,
    ) {
        let vectors = rows.len() * self.depth;
        let scale = tracker.power().max(1e-30).sqrt().recip();
        self.response
            .start(tracker.response.iter().map(|h| h * scale), &tracker.phasors[rows.clone()]);
        self.times.refill(
            tracker.times[rows.clone()].iter().map(|time| time - tracker.times[rows.start]),
        );
        self.received.resize(vectors, Pair::default());
        self.before.resize(vectors, Pair::default());
        self.expected.refill(std::iter::repeat_n(Pair::default(), vectors));
        self.variances.refill(std::iter::repeat_n([1.0; BANDS], vectors));
        self.known.clear();
        for (i, row) in rows.enumerate() {
            let slope = tracker.lateness(row) / layout.numerology.fft as f32;
            let heard = grid[row * layout.offsets.len()..].iter().zip(&layout.offsets);
            for (cell, (y, k)) in self.aligned.iter_mut().zip(heard) {
                *cell = y * cis(k * slope) * scale;
            }
            spread(&self.aligned, &mut self.received[i * self.depth..][..self.depth]);
            for (subcarrier, symbol) in tracker.known(row) {
                let place = self.expect(i, subcarrier, symbol, 0.0);
                self.known.push(place);
            }
        }
    }

    /// Tells what is expected on one active subcarrier of a row of the stretch. Returns its place.
    #[inline(always)]
    pub fn expect(
        &mut self,
        row: usize,
        subcarrier: usize,
        symbol: Complex32,
        variance: f32,
    ) -> usize {
        let i = row * self.depth + (subcarrier & (self.depth - 1));
        let lane = (subcarrier >> self.depth.trailing_zeros()) % BANDS;
        [self.expected[i][0][lane], self.expected[i][1][lane]] = [symbol.re, symbol.im];
        self.variances[i][lane] = variance;
        i * BANDS + lane
    }

    /// Fits the stretch, and equalises it for [`row`](Self::row). Returns the sums over its rows of the
    /// signal's mean power and of the noise's.
    pub fn fit(&mut self, level: Level, layout: &Layout, detail: Detail) -> (f32, f32) {
        vectorized!(level, simd => {
            self.find_errors(simd);
            self.noise.start(&self.known);
            match detail {
                Detail::Noise => {
                    self.noise.search(simd, &layout.offsets);
                    self.noise.fit_floor(simd);
                }
                Detail::NoiseAndChannel => self.fit_in_turn(simd, layout),
            }
            let (signal, noise) = self.equalize(simd);
            let active = layout.offsets.len() as f32;
            (signal / active, noise / active)
        })
    }

    #[inline(always)]
    fn fit_in_turn<S: Simd>(&mut self, simd: S, layout: &Layout) {
        let mut certainty = 0.0;
        // The channel goes first, or a change in it would pass for noise and never be followed.
        for round in 0..=MOST_ROUNDS {
            if round > 0 {
                self.noise.search(simd, &layout.offsets);
                self.noise.fit_floor(simd);
            }
            certainty = self.weigh(simd, if round > 0 { OUTLIER } else { FIRST_OUTLIER });
            self.response.fit(simd, layout, &self.times);
            self.find_errors(simd);
            if round == 0 {
                self.noise.start(&self.known);
                continue;
            }
            self.noise.fit_floor(simd);
            if self.movement(simd) < SETTLED * certainty {
                break;
            }
        }
        // The fit took a share of the noise out of the errors, and adds as much to every cell.
        let share = (self.response.parameters as f32 / certainty).min(0.5);
        self.noise.evidence.floor *= (1.0 + share) / (1.0 - share);
    }

    /// Writes a row's cells with the channel divided out, and their noise variances.
    #[inline(always)]
    pub fn row(&self, row: usize, cells: &mut [Complex32], variances: &mut [f32]) {
        let vectors = row * self.depth..(row + 1) * self.depth;
        collect(&self.before[vectors.clone()], cells);
        let row = &self.variances[vectors];
        places(self.depth)
            .zip(variances)
            .for_each(|((i, lane), variance)| *variance = row[i][lane]);
    }

    /// The noise map sees the cells with each row's gain divided out, since a receiver's gain acts on the
    /// noise too.
    #[inline(always)]
    fn find_errors<S: Simd>(&mut self, simd: S) {
        let evidence = &mut self.noise.evidence;
        evidence.errors.resize(self.received.len(), Lanes::default());
        evidence.unknown.resize(self.received.len(), Lanes::default());
        for (gain, first) in self.response.gains.iter().zip((0..).step_by(self.depth)) {
            let inverse = Complexes::splat(simd, gain.inv());
            for (absent, i) in self.absent.iter().zip(first..) {
                let response = Complexes::load(simd, &self.response.cells[i]);
                let heard = Complexes::load(simd, &self.received[i]) * inverse;
                let error = heard - response * Complexes::load(simd, &self.expected[i]);
                evidence.errors[i] = *error.norm_sqr();
                evidence.unknown[i] = *response
                    .norm_sqr()
                    .mul_add(load(simd, &self.variances[i]), load(simd, absent));
            }
        }
    }

    /// Weighs each cell for the channel's fit. An error of more than `outlier` times its mean lowers the
    /// weight. Returns how many certain cells they are worth.
    #[inline(always)]
    fn weigh<S: Simd>(&mut self, simd: S, outlier: f32) -> f32 {
        let Response { cells, gains, matched, weights, .. } = &mut self.response;
        let evidence = &self.noise.evidence;
        matched.resize(cells.len(), Pair::default());
        weights.resize(cells.len(), Lanes::default());

        let mut certainty = zeros(simd);
        for (&gain, first) in gains.iter().zip((0..).step_by(self.depth)) {
            let scale = f32x16::splat(simd, gain.norm_sqr().recip());
            for i in first..first + self.depth {
                let noise = load(simd, &evidence.interference[i]) + evidence.floor;
                let mean = noise + load(simd, &evidence.unknown[i]);
                let precision = scale / mean.max(load(simd, &evidence.errors[i]) * outlier.recip());
                let expected = Complexes::load(simd, &self.expected[i]);
                let heard = Complexes::load(simd, &self.received[i]);
                let weight = expected.norm_sqr() * precision;
                matched[i] = heard.times_conj(expected).scaled(precision).pair();
                weights[i] = *weight;
                certainty += weight * noise * gain.norm_sqr();
                self.before[i] =
                    (Complexes::load(simd, &cells[i]) * Complexes::splat(simd, gain)).pair();
            }
        }
        certainty.reduce_sum().max(1.0)
    }

    /// The weighted sum of the squares of what the latest fit changed.
    #[inline(always)]
    fn movement<S: Simd>(&self, simd: S) -> f32 {
        let Response { cells, gains, weights, .. } = &self.response;
        let mut sum = zeros(simd);
        for (&gain, first) in gains.iter().zip((0..).step_by(self.depth)) {
            for i in first..first + self.depth {
                let now = Complexes::load(simd, &cells[i]) * Complexes::splat(simd, gain);
                sum += (now - Complexes::load(simd, &self.before[i])).norm_sqr()
                    * load(simd, &weights[i]);
            }
        }
        sum.reduce_sum()
    }

    /// Leaves the cells in `before` and their noise in `variances`. Returns the sums of both powers.
    #[inline(always)]
    fn equalize<S: Simd>(&mut self, simd: S) -> (f32, f32) {
        let evidence = &self.noise.evidence;
        let [mut signals, mut noises] = [zeros(simd); 2];
        for (&gain, first) in self.response.gains.iter().zip((0..).step_by(self.depth)) {
            let inverse = Complexes::splat(simd, gain.inv());
            for (absent, i) in self.absent.iter().zip(first..) {
                let response = Complexes::load(simd, &self.response.cells[i]);
                let noise = load(simd, &evidence.interference[i]) + evidence.floor;
                let scale = f32x16::splat(simd, 1.0) / response.norm_sqr().max(noise * 1e-6);
                let heard = Complexes::load(simd, &self.received[i]) * inverse;
                self.before[i] = heard.times_conj(response).scaled(scale).pair();
                self.variances[i] = *(noise * scale);
                signals += response.norm_sqr() * gain.norm_sqr();
                noises += (noise - load(simd, absent)).max(0.0) * gain.norm_sqr();
            }
        }
        (signals.reduce_sum(), noises.reduce_sum())
    }
}
