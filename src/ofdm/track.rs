//! Fits a burst's channel to its known cells: training, header and pilots alike.
//!
//! With what was sent divided out, the cell on subcarrier k of the symbol at time t is
//!
//! z = H(k) · e^(jφ(t)) · e^(−2πj·k·τ(t)/N) + noise(k),
//!
//! where τ(t) is how late the symbol is in its FFT window, which grows with the sample-clock drift.
//! [`Tracker::refine`] improves φ, the drift, H and the noise in turn, each given the others.

use std::f32::consts::TAU;
use std::ops::Range;

use fearless_simd::Simd;
use num_complex::Complex32;

use super::layout::Layout;
use super::smooth::Smoother;

use super::{noise, phase};
use crate::base::buffers::Refill;
use crate::base::math::cis;
use crate::base::vectors::{Quad, correlation, energy, turn};

/// The standard deviation of the prior on the sample-clock drift.
pub(super) const DRIFT_PRIOR: f64 = 100e-6;
/// The largest drift that is accepted.
pub(crate) const MAX_DRIFT: f64 = 400e-6;
/// No subcarrier is trusted beyond 60 dB.
const MIN_NOISE: f32 = 1e-6;

/// Refining stops once a round changes the cells by less than this share of the noise: 0.01 dB.
const SETTLED: f32 = 0.002;

#[derive(Debug)]
pub(super) struct Tracker {
    smoother: Smoother,

    // For each row: its known cells, its time, and how far its window was moved, in samples.
    spans: Vec<Range<usize>>,
    pub times: Vec<f32>,
    pub slips: Vec<f32>,
    /// e^(jφ) for each row.
    pub phasors: Vec<Complex32>,

    // For each known cell: its subcarrier, what was sent, z, and z with τ and then φ taken out.
    places: Vec<usize>,
    sent: Vec<Complex32>,
    observed: Vec<Complex32>,
    aligned: Vec<Complex32>,
    /// The known cells of rows that take no part in the fit, each with its row.
    set_aside: Vec<(usize, usize, Complex32)>,

    /// H and the noise variance of each active subcarrier.
    pub response: Vec<Complex32>,
    pub noise: Vec<f32>,
    pub floor: f32,
    /// The mean of |H|².
    power: f32,
    /// Received samples for each one sent, less 1.
    pub drift: f64,
    /// τ(0), in samples. It lets a change of drift pivot about the middle of the burst.
    delay: f64,
    /// The carrier offset left in φ, in cycles a sample.
    pub frequency: f32,
    scratch: Scratch,
}

/// Working memory. All but the last two have an entry for each subcarrier.
#[derive(Debug, Default)]
struct Scratch {
    /// H/noise, whose conjugates combine subcarriers best.
    matched: Vec<Complex32>,
    sums: Vec<Complex32>,
    counts: Vec<f32>,
    residuals: Vec<f32>,
    /// A known cell's weight in the fit of the drift, and what it is correlated with to give its error.
    weights: Vec<f32>,
    slopes: Vec<Complex32>,
    noise: noise::Scratch,
    phase: Vec<Complex32>,
}

impl Tracker {
    pub fn new(layout: &Layout) -> Self {
        Self {
            smoother: Smoother::new(layout),

            spans: Vec::new(),
            times: Vec::new(),
            slips: Vec::new(),
            phasors: Vec::new(),
            places: Vec::new(),
            sent: Vec::new(),
            observed: Vec::new(),
            aligned: Vec::new(),
            set_aside: Vec::new(),
            response: vec![Complex32::ZERO; layout.numerology.active()],
            noise: vec![1.0; layout.numerology.active()],
            floor: 1.0,
            power: 0.0,
            drift: 0.0,
            delay: 0.0,
            frequency: 0.0,
            scratch: Scratch {
                counts: vec![0.0; layout.numerology.active()],
                ..Scratch::default()
            },
        }
    }

    pub fn clear(&mut self) {
        self.spans.clear();
        self.times.clear();
        self.slips.clear();
        self.places.clear();
        self.sent.clear();
        self.set_aside.clear();
        self.observed.clear();
        self.scratch.counts.fill(0.0);
        self.noise.fill(1.0);
        self.response.fill(Complex32::ZERO);
        self.floor = 1.0;
        self.power = 0.0;
        self.drift = 0.0;
        self.delay = 0.0;
    }

    pub fn rows(&self) -> usize {
        self.spans.len()
    }

    /// Adds a row as received, with the positions and unit-energy values of its known cells.
    #[inline(always)]
    pub fn add(
        &mut self,
        time: isize,
        slip: isize,
        row: &[Complex32],
        known: impl Iterator<Item = (usize, Complex32)>,
    ) {
        let first = self.places.len();
        for (place, sent) in known {
            self.places.push(place);
            self.sent.push(sent);
            self.scratch.counts[place] += 1.0;
            self.observed.push(row[place] * sent.conj());
        }
        self.spans.push(first..self.places.len());
        self.times.push(time as f32);
        self.slips.push(slip as f32);
    }

    /// The same for a row whose cells are all known to be `sent`.
    #[inline(always)]
    pub fn add_whole(&mut self, time: isize, slip: isize, row: &[Complex32], sent: &[Complex32]) {
        let first = self.places.len();
        self.places.extend(0..sent.len());
        self.sent.extend_from_slice(sent);
        self.scratch.counts.iter_mut().for_each(|count| *count += 1.0);
        self.observed.extend(row.iter().zip(sent).map(|(y, x)| y * x.conj()));
        self.spans.push(first..self.places.len());
        self.times.push(time as f32);
        self.slips.push(slip as f32);
    }

    /// Adds a row whose known cells are left out of the fit, as when a burst of noise has hit it.
    pub fn add_aside(
        &mut self,
        time: isize,
        slip: isize,
        known: impl Iterator<Item = (usize, Complex32)>,
    ) {
        let row = self.rows();
        self.set_aside.extend(known.map(|(place, sent)| (row, place, sent)));
        self.add(time, slip, &[], std::iter::empty());
    }

    pub fn is_set_aside(&self, row: usize) -> bool {
        self.spans[row].is_empty()
    }

    /// A row's known cells, as they were added.
    #[inline(always)]
    pub fn known(&self, row: usize) -> impl Iterator<Item = (usize, Complex32)> {
        let span = self.spans[row].clone();
        let aside = &self.set_aside[self.set_aside.partition_point(|cell| cell.0 < row)..];
        let aside = aside.iter().take_while(move |cell| cell.0 == row).map(|cell| (cell.1, cell.2));
        self.places[span.clone()].iter().copied().zip(self.sent[span].iter().copied()).chain(aside)
    }

    /// What was sent in those of them that are in the fit.
    #[inline(always)]
    pub fn sent(&self, row: usize) -> &[Complex32] {
        &self.sent[self.spans[row].clone()]
    }

    /// Takes the same rows again, after a correction.
    #[inline(always)]
    pub fn observe_again(&mut self, grid: &[Complex32]) {
        for (span, row) in self.spans.iter().zip(grid.chunks(self.response.len())) {
            for i in span.clone() {
                self.observed[i] = row[self.places[i]] * self.sent[i].conj();
            }
        }
    }

    /// The time of each of these `rows`, with the subcarriers of its cells in the fit and those cells as aligned.
    #[inline(always)]
    pub fn fitted(
        &self,
        rows: Range<usize>,
    ) -> impl Iterator<Item = (f32, &[usize], &[Complex32])> + Clone {
        let spans = self.spans[rows.clone()].iter().zip(&self.times[rows]);
        spans.map(|(span, &time)| (time, &self.places[span.clone()], &self.aligned[span.clone()]))
    }

    /// τ of a row, in samples.
    #[inline(always)]
    pub fn lateness(&self, row: usize) -> f32 {
        (self.delay + self.drift * f64::from(self.times[row])) as f32 - self.slips[row]
    }

    /// The first estimate of H and the noise, from rows so close together that φ and τ are zero.
    #[inline(always)]
    pub fn start<S: Simd>(&mut self, simd: S, layout: &Layout) {
        self.aligned.clone_from(&self.observed);
        self.fit_response(simd, layout);
    }

    /// Returns whether the drift moved so little that another round would change nothing.
    #[inline(always)]
    pub fn refine<S: Simd>(&mut self, simd: S, layout: &Layout) -> bool {
        self.fit_phase(simd, layout);
        self.fit_response(simd, layout);
        let before = self.drift;
        self.fit_drift(simd, layout);
        // The mean square of the turn that this gave the cells, in rad², beside their noise.
        let span = (self.drift - before) as f32 * self.times[self.times.len() - 1];
        (TAU * span / 12.0).powi(2) * self.power() < SETTLED * self.floor
    }

    #[inline(always)]
    pub fn fit_phase<S: Simd>(&mut self, simd: S, layout: &Layout) {
        let active = layout.numerology.active();
        self.match_filter();
        self.aligned.clone_from(&self.observed);
        self.phasors.clear();
        for (row, span) in self.spans.iter().enumerate() {
            let slope = self.lateness(row) / layout.numerology.fft as f32;
            let (cells, matched) = (&mut self.aligned[span.clone()], &self.scratch.matched);
            if span.len() == active {
                turn(simd, cells, slope, &layout.offsets);
                self.phasors.push(correlation(simd, cells, matched));
                continue;
            }
            let (places, last_places) = self.places[span.clone()].as_chunks();
            let (cells, last_cells) = cells.as_chunks_mut();
            let mut sums = Quad::splat(simd, Complex32::ZERO);
            for (cells, &places) in cells.iter_mut().zip(places) {
                let [a, b, c, d] = places;
                let offsets = &layout.offsets;
                let offsets = [offsets[a], offsets[b], offsets[c], offsets[d]];
                let aligned = Quad::load(simd, cells) * Quad::cis(simd, slope, &offsets);
                aligned.store(cells);
                sums = sums + aligned.times_conj(Quad::gather(simd, matched, places));
            }
            let mut sum = sums.sum();
            // A terminal of a two-way relay has only half of the pilots, which may not fill a vector.
            for (z, &a) in last_cells.iter_mut().zip(last_places) {
                *z *= cis(slope * layout.offsets[a]);
                sum += *z * matched[a].conj();
            }
            self.phasors.push(sum);
        }
        let snrs = correlation(simd, &self.response, &self.scratch.matched).re;
        let share = layout.numerology.pilots() as f32 / layout.numerology.active() as f32;
        (self.frequency, _) = phase::follow(
            simd,
            &mut self.phasors,
            share * snrs,
            &self.times,
            layout.numerology.symbol(),
            &mut self.scratch.phase,
        );
        for (span, phasor) in self.spans.iter().zip(&self.phasors) {
            let (quads, rest) = self.aligned[span.clone()].as_chunks_mut();
            for quad in quads {
                Quad::load(simd, quad).times_conj(Quad::splat(simd, *phasor)).store(quad);
            }
            rest.iter_mut().for_each(|z| *z *= phasor.conj());
        }
    }

    #[inline(always)]
    fn match_filter(&mut self) {
        self.scratch
            .matched
            .refill(self.response.iter().zip(&self.noise).map(|(h, noise)| h * noise.recip()));
    }

    #[inline(always)]
    fn fit_response<S: Simd>(&mut self, simd: S, layout: &Layout) {
        let active = layout.numerology.active();
        let Scratch { sums, counts, residuals, noise: room, .. } = &mut self.scratch;
        sums.refill(std::iter::repeat_n(Complex32::ZERO, active));
        // Rows that are known throughout come first, and need no look-up of their places.
        let whole = self.spans.iter().take_while(|span| span.len() == active).count() * active;
        let (opening, rest) = self.aligned.split_at(whole);
        for row in opening.chunks_exact(active) {
            sums.iter_mut().zip(row).for_each(|(sum, z)| *sum += z);
        }
        rest.iter().zip(&self.places[whole..]).for_each(|(z, &a)| sums[a] += z);
        // A subcarrier with a spur on it moves the estimate less than a clean one.
        let (floor, means) = (self.floor, sums.iter().zip(&*counts));
        for ((h, noise), (sum, count)) in self.response.iter_mut().zip(&self.noise).zip(means) {
            let trust = (2.0 * floor / noise).min(1.0);
            *h = *h * (1.0 - trust) + sum * (trust / count);
        }
        let fitted = self.smoother.smooth(simd, layout, &mut self.response) as f32;
        self.power = energy(simd, &self.response) / active as f32;

        residuals.refill(std::iter::repeat_n(0.0, active));
        for row in opening.chunks_exact(active) {
            for ((residual, z), h) in residuals.iter_mut().zip(row).zip(&self.response) {
                *residual += (z - h).norm_sqr();
            }
        }
        for (z, &a) in rest.iter().zip(&self.places[whole..]) {
            residuals[a] += (z - self.response[a]).norm_sqr();
        }
        // The fit took a share of the noise out of the residuals, and adds as much to every cell.
        let cells = self.aligned.len() as f32;
        let correction = (cells + fitted) / (cells - fitted);
        let floor = noise::estimate(residuals, counts, &mut self.noise, room);
        let least = (MIN_NOISE * self.power).max(1e-30);
        self.floor = (correction * floor).max(least);
        self.noise.iter_mut().for_each(|noise| *noise = (*noise * correction).max(least));
    }

    /// The mean signal over the mean noise.
    pub fn snr(&self) -> f32 {
        self.power().max(1e-30) * self.noise.len() as f32 / self.noise.iter().sum::<f32>()
    }

    pub fn power(&self) -> f32 {
        self.power
    }

    /// One Gauss–Newton step: regresses each row's phase slope across the band on time.
    #[inline(always)]
    pub fn fit_drift<S: Simd>(&mut self, simd: S, layout: &Layout) {
        self.match_filter();
        let Scratch { matched, weights, slopes, .. } = &mut self.scratch;
        // The weights hold each subcarrier's SNR at first.
        weights.refill(matched.iter().zip(&self.response).map(|(m, h)| (m * h.conj()).re));
        let (moment, total) = (weights.iter().zip(&layout.offsets))
            .fold((0.0, 1e-9), |(moment, total), (snr, k)| (moment + snr * k, total + snr));
        let (centre, step) = (moment / total, -TAU / layout.numerology.fft as f32);
        let radians_per_sample = || layout.offsets.iter().map(|k| step * (k - centre));
        slopes.refill(matched.iter().zip(radians_per_sample()).map(|(m, r)| m * (2.0 * r)));
        weights.iter_mut().zip(radians_per_sample()).for_each(|(snr, r)| *snr *= 2.0 * r * r);
        let whole_weight: f32 = weights.iter().sum();
        // Σ of: weight, weight·t, weight·t², error, error·t.
        let mut sums = [0.0f64; 5];
        for (span, &time) in self.spans.iter().zip(&self.times) {
            let cells = &self.aligned[span.clone()];
            let (mut weight, mut error) = (0.0, 0.0);
            if cells.len() == slopes.len() {
                (weight, error) = (whole_weight, correlation(simd, cells, slopes).im);
            } else {
                for (z, &a) in cells.iter().zip(&self.places[span.clone()]) {
                    weight += weights[a];
                    error += (z * slopes[a].conj()).im;
                }
            }
            let weight = f64::from(weight);
            let error = f64::from(error);
            let t = f64::from(time);
            let terms = [weight, weight * t, weight * t * t, error, error * t];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
        let middle = sums[1] / sums[0].max(1e-9);
        let prior = DRIFT_PRIOR.powi(-2);
        let step = (sums[4] - middle * sums[3] - prior * self.drift)
            / (sums[2] - middle * sums[1] + prior);
        let drift = (self.drift + step).clamp(-MAX_DRIFT, MAX_DRIFT);
        self.delay -= (drift - self.drift) * middle;
        self.drift = drift;
    }
}
