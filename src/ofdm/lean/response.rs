//! Fits the channel as a few paths, each of which may change along a polynomial in time.
//!
//! H(k, t) = Σ c · e^(−2πj·k·d/2N) · T_p(t), for delays d in half samples and Chebyshev's polynomials T_p. Each term
//! that is fitted adds one cell's noise to the whole estimate. So terms are taken one by one, for as long as they
//! explain more than noise would: orthogonal least squares (Chen, Billings and Luo, 1989).

use num_complex::{Complex32, Complex64};

use super::bins::Bins;
use super::known::Known;
use super::numerology::LeanNumerology;
use super::rows::Rows;
use super::tables::Tables;
use crate::base::buffers::Refill;
use crate::base::math::cis;

/// The most polynomials, from the constant up.
pub(super) const MOST_DEGREES: usize = 7;
/// For each sending antenna.
const MOST_TERMS: usize = 64;
/// What a term must explain, in nats: a still one, and one that changes. Noise passes in one fit of five or so.
const THRESHOLDS: [f64; 2] = [5.0, 6.5];
/// A term with less than this share outside those that have been taken would magnify rounding errors.
const LEAST_NOVELTY: f64 = 3e-4;
/// So would the many terms that explain less than this share of the signal, where there is no noise to stop the fit.
const LEAST_SHARE: f64 = 3e-7;
/// This share is added to each term's energy. It outweighs the rounding of their products, which would otherwise
/// let terms that are nearly alike cancel each other with huge coefficients.
const RIDGE: f64 = 5e-6;

#[derive(Clone, Copy, Debug)]
struct Term {
    delay: i32,
    degree: usize,
    /// Its correlation with what is not yet explained, and its energy outside the terms that have been taken.
    correlation: Complex64,
    novelty: f64,
    least_novelty: f64,
}

#[derive(Debug, Default)]
pub(super) struct Response {
    /// The times that the polynomials span.
    span: [f32; 2],
    /// The polynomials in use, and for each its factor on every subcarrier.
    pub degrees: usize,
    factors: Vec<Complex32>,
    /// If it `is_paired`: each sending antenna's part of those, without the second's cyclic delay.
    pub is_paired: bool,
    parts: [Vec<Complex32>; 2],
    /// The terms that were fitted, and the certain cells that they rest on.
    pub terms: usize,
    pub evidence: f32,

    candidates: Vec<Term>,
    /// For each degree up to twice the highest, the weights' transform to delays. The products of terms are in these.
    products: Vec<Vec<Complex32>>,
    /// Each term that has been taken, with what it explains, and its projection on each candidate.
    taken: Vec<(usize, Complex64)>,
    projections: Vec<Complex64>,
    summed: Vec<Complex32>,
    weights: Vec<f32>,
    delays: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Response {
    /// The first `count` of Chebyshev's polynomials at a `time`. Beyond its span the channel is taken to stand still.
    #[inline(always)]
    fn basis(&self, time: f32, count: usize) -> [f32; 2 * MOST_DEGREES] {
        let [first, last] = self.span;
        let x = (2.0 * (time - first) / (last - first).max(1.0) - 1.0).clamp(-1.0, 1.0);
        let mut values = [1.0; _];
        values[1] = x;
        for degree in 2..count {
            values[degree] = 2.0 * x * values[degree - 1] - values[degree - 2];
        }
        values
    }

    /// The part of the channel that does not change.
    pub fn still(&self) -> &[Complex32] {
        &self.factors[..self.factors.len() / self.degrees]
    }

    /// Sets `row` to the channel on each subcarrier at a `time`.
    #[inline(always)]
    pub fn at(&self, time: f32, row: &mut Vec<Complex32>) {
        self.evaluate(&self.factors, time, row);
    }

    /// Like [`at`](Self::at), for each of two sending antennas.
    #[inline(always)]
    pub fn apart_at(&self, time: f32, rows: &mut [Vec<Complex32>; 2]) {
        for (factors, row) in self.parts.iter().zip(rows) {
            self.evaluate(factors, time, row);
        }
    }

    #[inline(always)]
    fn evaluate(&self, factors: &[Complex32], time: f32, row: &mut Vec<Complex32>) {
        row.clear();
        row.extend_from_slice(&factors[..factors.len() / self.degrees]);
        let basis = self.basis(time, self.degrees);
        for (factors, value) in factors.chunks(row.len()).zip(basis).skip(1) {
            row.iter_mut().zip(factors).for_each(|(h, factor)| *h += factor * value);
        }
    }

    /// Gives each of the `known` cells its channel. Returns the mean change that this made, over the noise.
    #[inline(always)]
    pub fn predict(&self, rows: &Rows, known: &mut [Known]) -> f32 {
        let (active, mut change) = (self.still().len(), 0.0);
        for cells in known.chunk_by_mut(|a, b| a.row == b.row) {
            let basis = self.basis(rows.time(cells[0].row), self.degrees);
            for cell in cells {
                let mut channel = Complex32::ZERO;
                for (degree, value) in basis[..self.degrees].iter().enumerate() {
                    channel += self.factors[degree * active + cell.place] * value;
                }
                change += ((channel - cell.channel) * cell.sent).norm_sqr() * cell.weight;
                cell.channel = channel;
            }
        }
        change / known.len() as f32
    }

    /// Fits the `bins` with paths at any of these `delays`, up to the time `last`.
    #[inline(always)]
    pub fn fit(&mut self, numerology: LeanNumerology, bins: &Bins, delays: &[i32], last: f32) {
        let first = bins.iter().next().map_or(0.0, |bin| bin.time());
        self.span = [first, last];
        self.evidence = bins.iter().map(|bin| bin.worth).sum();
        // A polynomial through nearly every bin would swing wide between them.
        let most = ((2 * bins.iter().count() + 1) / 3).clamp(1, MOST_DEGREES);
        let mut tried = (self.degrees + 1).clamp(2.min(most), most);
        loop {
            self.correlate(numerology, bins, delays, tried);
            self.select(bins);
            let highest = self.taken.iter().map(|&(term, _)| self.candidates[term].degree).max();
            self.degrees = 1 + highest.unwrap_or(0);
            if self.degrees < tried || tried == most {
                return self.synthesize(numerology);
            }
            tried = (tried + 2).min(most);
        }
    }

    /// Lists the candidates of so many `degrees`, and makes their products with each other.
    #[inline(always)]
    fn correlate(
        &mut self,
        numerology: LeanNumerology,
        bins: &Bins,
        delays: &[i32],
        degrees: usize,
    ) {
        let (active, mask) = (numerology.active(), 2 * numerology.fft() as i32 - 1);
        self.products.resize_with(self.products.len().max(2 * degrees - 1), Vec::new);
        // T_p·T_q = (T_(p+q) + T_|p−q|)/2.
        for degree in 0..2 * degrees - 1 {
            self.weights.refill(std::iter::repeat_n(0.0, active));
            for bin in bins.iter() {
                let value = self.basis(bin.time(), degree + 1)[degree];
                self.weights
                    .iter_mut()
                    .zip(&bin.weights)
                    .for_each(|(sum, own)| *sum += own * value);
            }
            self.summed.refill(self.weights.iter().map(Complex32::from));
            let room = (&mut self.products[degree], &mut self.scratch);
            numerology.to_delays(&self.summed, Complex32::ZERO, room);
        }
        self.candidates.clear();
        for degree in 0..degrees {
            self.summed.fill(Complex32::ZERO);
            for bin in bins.iter() {
                let value = self.basis(bin.time(), degree + 1)[degree];
                self.summed.iter_mut().zip(&bin.sums).for_each(|(sum, own)| *sum += own * value);
            }
            numerology.to_delays(
                &self.summed,
                Complex32::ZERO,
                (&mut self.delays, &mut self.scratch),
            );
            let novelty = f64::from(self.products[2 * degree][0].re + self.products[0][0].re) / 2.0;
            let least_novelty = LEAST_NOVELTY * f64::from(self.products[0][0].re);
            self.candidates.extend(delays.iter().map(|&delay| {
                let Complex32 { re, im } = self.delays[(delay & mask) as usize];
                let correlation = Complex64::new(re.into(), im.into());
                Term { delay, degree, correlation, novelty, least_novelty }
            }));
        }
    }

    /// Takes the best candidate for as long as it stands out of what is left. That is measured and not assumed, so
    /// an interferer that nothing has found yet is not fitted.
    #[inline(always)]
    fn select(&mut self, bins: &Bins) {
        let most = MOST_TERMS << u8::from(self.is_paired);
        let Self { candidates, products, taken, projections, .. } = self;
        let (count, mask) = (candidates.len(), products[0].len() as i32 - 1);
        let cells = f64::from(bins.iter().map(|bin| bin.count).sum::<f32>());
        let mut left: f64 = bins.iter().map(|bin| bin.energy).sum();
        let (least, ridge) = (LEAST_SHARE * left, RIDGE * f64::from(products[0][0].re));
        candidates.iter_mut().for_each(|candidate| candidate.novelty += ridge);
        taken.clear();
        projections.clear();
        projections.reserve(most * count);
        while taken.len() < most.min(cells as usize / 4) {
            let usable = candidates.iter().enumerate().filter(|(_, c)| c.novelty > c.least_novelty);
            let worth =
                |c: &Term| c.correlation.norm_sqr() / (c.novelty * THRESHOLDS[c.degree.min(1)]);
            let scored = usable.map(|(place, candidate)| (place, worth(candidate)));
            let Some((place, score)) = scored.max_by(|a, b| a.1.total_cmp(&b.1)) else { return };
            let best = candidates[place];
            let gained = best.correlation.norm_sqr() / best.novelty;
            left -= gained;
            let stands_out = score > left / (cells - taken.len() as f64) && gained > least;
            if !stands_out && !taken.is_empty() {
                return;
            }
            let start = projections.len();
            projections.extend(candidates.iter().map(|other| {
                let lag = ((best.delay - other.delay) & mask) as usize;
                let product = products[best.degree + other.degree][lag]
                    + products[best.degree.abs_diff(other.degree)][lag];
                Complex64::new(product.re.into(), product.im.into()) / 2.0
            }));
            let (earlier, new) = projections.split_at_mut(start);
            new[place] += ridge;
            for row in earlier.chunks(count) {
                let overlap = row[place].conj();
                new.iter_mut().zip(row).for_each(|(new, old)| *new -= overlap * old);
            }
            let scale = best.novelty.sqrt().recip();
            let explained = best.correlation * scale;
            for (projection, other) in new.iter_mut().zip(candidates.iter_mut()) {
                *projection *= scale;
                other.correlation -= projection.conj() * explained;
                other.novelty -= projection.norm_sqr();
            }
            taken.push((place, explained));
        }
    }

    /// Solves for the terms' coefficients, and adds the terms up on each subcarrier.
    #[inline(always)]
    fn synthesize(&mut self, numerology: LeanNumerology) {
        let Self { candidates, taken, projections, factors, parts: [first, second], .. } = self;
        let Tables { offsets, ramp, .. } = numerology.tables();
        factors.refill(std::iter::repeat_n(Complex32::ZERO, self.degrees * offsets.len()));
        second.refill(std::iter::repeat_n(
            Complex32::ZERO,
            if self.is_paired { factors.len() } else { 0 },
        ));
        for i in (0..taken.len()).rev() {
            let row = &projections[i * candidates.len()..];
            let later: Complex64 = taken[i + 1..].iter().map(|&(place, c)| row[place] * c).sum();
            let (place, explained) = taken[i];
            let coefficient = (explained - later) / row[place].re;
            taken[i].1 = coefficient;
            let Term { delay, degree, .. } = candidates[place];
            let slope = -delay as f32 / (2 * numerology.fft()) as f32;
            let coefficient = Complex32::new(coefficient.re as f32, coefficient.im as f32);
            let is_seconds = self.is_paired && delay >= numerology.second_paths();
            let sums = if is_seconds { &mut *second } else { &mut *factors };
            for (factor, k) in sums[degree * offsets.len()..].iter_mut().zip(offsets) {
                *factor += coefficient * cis(slope * k);
            }
        }
        first.refill(factors[..second.len()].iter().copied());
        for (factors, second) in factors.chunks_mut(ramp.len()).zip(second.chunks_mut(ramp.len())) {
            for ((factor, own), turn) in factors.iter_mut().zip(second).zip(ramp) {
                (*factor, *own) = (*factor + *own, *own * turn.conj());
            }
        }
        self.terms = taken.len();
    }
}
