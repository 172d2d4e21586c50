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

use num_complex::Complex32;

use super::layout::Layout;
use super::smooth::Smoother;
use super::{noise, phase};
use crate::base::math::cis;

/// The drift expected before any is measured, as a standard deviation, and the most believed.
const DRIFT_PRIOR: f64 = 100e-6;
pub(super) const MAX_DRIFT: f64 = 400e-6;
/// No subcarrier is trusted beyond 60 dB.
const MIN_NOISE: f32 = 1e-6;

#[derive(Debug)]
pub(super) struct Tracker {
    smoother: Smoother,

    // For each row: its known cells, its time, and how far its window was moved, in samples.
    spans: Vec<Range<usize>>,
    times: Vec<f32>,
    slips: Vec<f32>,
    /// e^(jφ) for each row.
    pub phasors: Vec<Complex32>,

    // For each known cell: its subcarrier, z, and z with τ and then φ taken out.
    places: Vec<usize>,
    observed: Vec<Complex32>,
    aligned: Vec<Complex32>,
    turns: Vec<f32>,

    /// H and the noise variance of each active subcarrier.
    pub response: Vec<Complex32>,
    pub noise: Vec<f32>,
    floor: f32,
    /// Received samples for each one sent, less 1.
    pub drift: f64,
    /// τ(0), in samples. It lets a change of drift pivot about the middle of the burst.
    delay: f64,
    /// The carrier offset left in φ, in cycles a sample.
    pub frequency: f32,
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
            observed: Vec::new(),
            aligned: Vec::new(),
            turns: Vec::new(),
            response: vec![Complex32::ZERO; layout.size.active()],
            noise: vec![1.0; layout.size.active()],
            floor: 1.0,
            drift: 0.0,
            delay: 0.0,
            frequency: 0.0,
        }
    }

    pub fn clear(&mut self) {
        self.spans.clear();
        self.times.clear();
        self.slips.clear();
        self.places.clear();
        self.observed.clear();
        self.noise.fill(1.0);
        self.response.fill(Complex32::ZERO);
        (self.floor, self.drift, self.delay) = (1.0, 0.0, 0.0);
    }

    pub fn rows(&self) -> usize {
        self.spans.len()
    }

    /// Adds a row as received, with the positions and unit-energy values of its known cells.
    #[inline(always)]
    pub fn add(
        &mut self,
        time: usize,
        slip: isize,
        row: &[Complex32],
        known: impl Iterator<Item = (usize, Complex32)>,
    ) {
        let first = self.places.len();
        for (place, sent) in known {
            self.places.push(place);
            self.observed.push(row[place] * sent.conj());
        }
        self.spans.push(first..self.places.len());
        self.times.push(time as f32);
        self.slips.push(slip as f32);
    }

    /// τ of a row, in samples.
    #[inline(always)]
    pub fn lateness(&self, row: usize) -> f32 {
        (self.delay + self.drift * f64::from(self.times[row])) as f32 - self.slips[row]
    }

    /// The first estimate of H and the noise, from rows so close together that φ and τ are zero.
    #[inline(always)]
    pub fn start(&mut self, layout: &Layout) {
        self.aligned.clone_from(&self.observed);
        self.fit_response(layout);
    }

    #[inline(always)]
    pub fn refine(&mut self, layout: &Layout) {
        self.fit_phase(layout);
        self.fit_response(layout);
        self.fit_drift(layout);
    }

    #[inline(always)]
    pub fn fit_phase(&mut self, layout: &Layout) {
        self.turns.clear();
        for (row, span) in self.spans.iter().enumerate() {
            let slope = self.lateness(row) / layout.size.fft as f32;
            self.turns.extend(self.places[span.clone()].iter().map(|&a| layout.offsets[a] * slope));
        }
        self.aligned.clone_from(&self.observed);
        self.aligned.iter_mut().zip(&self.turns).for_each(|(z, &turns)| *z *= cis(turns));

        let matched = self.matched_filter();
        self.phasors.clear();
        for span in &self.spans {
            let cells = self.aligned[span.clone()].iter().zip(&self.places[span.clone()]);
            self.phasors.push(cells.map(|(z, &a)| z * matched[a]).sum());
        }
        self.frequency = phase::follow(&mut self.phasors, &self.times, layout.size.symbol());
        for (span, phasor) in self.spans.iter().zip(&self.phasors) {
            self.aligned[span.clone()].iter_mut().for_each(|z| *z *= phasor.conj());
        }
    }

    /// H*/noise: the weights that combine subcarriers best.
    #[inline(always)]
    fn matched_filter(&self) -> Vec<Complex32> {
        self.response.iter().zip(&self.noise).map(|(h, noise)| h.conj() / noise).collect()
    }

    #[inline(always)]
    fn fit_response(&mut self, layout: &Layout) {
        let active = layout.size.active();
        let (mut sums, mut counts) = (vec![Complex32::ZERO; active], vec![0.0; active]);
        for (z, &a) in self.aligned.iter().zip(&self.places) {
            sums[a] += z;
            counts[a] += 1.0;
        }
        // A subcarrier with a spur on it moves the estimate less than a clean one.
        for a in 0..active {
            let trust = (2.0 * self.floor / self.noise[a]).min(1.0);
            self.response[a] = self.response[a] * (1.0 - trust) + sums[a] * (trust / counts[a]);
        }
        let fitted = self.smoother.smooth(layout, &mut self.response) as f32;

        let mut residuals = vec![0.0; active];
        for (z, &a) in self.aligned.iter().zip(&self.places) {
            residuals[a] += (z - self.response[a]).norm_sqr();
        }
        // The fit took a share of the noise out of the residuals, and adds as much to every cell.
        let cells = self.aligned.len() as f32;
        let correction = (cells + fitted) / (cells - fitted);
        let least = (MIN_NOISE * self.power()).max(1e-30);
        self.floor =
            (correction * noise::estimate(&residuals, &counts, &mut self.noise)).max(least);
        self.noise.iter_mut().for_each(|noise| *noise = (*noise * correction).max(least));
    }

    /// The mean of |H|².
    pub fn power(&self) -> f32 {
        self.response.iter().map(Complex32::norm_sqr).sum::<f32>() / self.response.len() as f32
    }

    /// One Gauss–Newton step: regresses each row's phase slope across the band on time.
    #[inline(always)]
    fn fit_drift(&mut self, layout: &Layout) {
        let matched = self.matched_filter();
        let snrs: Vec<f32> = matched.iter().zip(&self.response).map(|(m, h)| (m * h).re).collect();
        let centre = snrs.iter().zip(&layout.offsets).map(|(snr, k)| snr * k).sum::<f32>()
            / snrs.iter().sum::<f32>().max(1e-9);
        // Σ of: weight, weight·t, weight·t², error, error·t.
        let mut sums = [0.0f64; 5];
        for (span, &time) in self.spans.iter().zip(&self.times) {
            let (mut weight, mut error) = (0.0, 0.0);
            for (z, &a) in self.aligned[span.clone()].iter().zip(&self.places[span.clone()]) {
                let radians_per_sample =
                    -TAU * (layout.offsets[a] - centre) / layout.size.fft as f32;
                weight += 2.0 * snrs[a] * radians_per_sample * radians_per_sample;
                error += 2.0 * (z * matched[a]).im * radians_per_sample;
            }
            let (weight, error, t) = (f64::from(weight), f64::from(error), f64::from(time));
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
