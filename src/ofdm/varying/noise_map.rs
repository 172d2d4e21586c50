//! Finds the noise variance of each cell: a floor, and the interferers that stand out of it.
//!
//! An interferer is first found as the rectangle of bands and rows that most gains in likelihood from
//! more noise. Then its spectrum is fitted, and the search starts again on what is left. A burst is a
//! wide, short rectangle, a hop a narrow, long one, and clean air has none.

use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};

use super::super::lanes::{BANDS, Lanes, load, zeros};
use super::evidence::Evidence;
use super::spectrum::SpectrumFit;
use crate::base::buffers::Refill;
use crate::base::math::exp;

/// No cell is trusted beyond 60 dB.
const MIN_FLOOR: f32 = 1e-6;
/// The powers that are tried for a rectangle, from 1.5 times the floor up to 6 dB over the signal.
const LEVELS: usize = 4;
/// A rectangle must gain this much, in nats. Noise alone gives a small one in about half of all frames.
const THRESHOLD: f32 = 8.0;
/// It does not reach across clean rows that cost more than this. What lies beyond is another.
const LONGEST_FALL: f32 = 1.5 * THRESHOLD;
const MOST_INTERFERERS: usize = 8;
/// A rectangle of up to this many bands has its spectrum fitted around it only.
const NARROW: usize = 4;
/// What each piece of a spectrum must gain, in nats.
const PIECE_PENALTY: f32 = 1.5;
/// The shares of its power that an interferer may have in a row near its start or end.
const SHARES: [f32; 5] = [0.0, 1.0 / 64.0, 1.0 / 16.0, 0.25, 1.0];

#[derive(Clone, Debug, Default)]
struct Rectangle {
    bands: Range<usize>,
    rows: Range<usize>,
    level: usize,
    score: f32,
}

#[derive(Debug)]
pub(in crate::ofdm) struct NoiseMap {
    pub evidence: Evidence,
    fitter: SpectrumFit,
    /// A row of ones.
    flat: Vec<Lanes>,
    /// For each row and level, each band's gain in likelihood.
    scores: Vec<[Lanes; LEVELS]>,
    sums: Vec<f32>,
    spectra: [Vec<Lanes>; 2],
}

impl NoiseMap {
    pub fn new(fft: usize) -> Self {
        let depth = fft / BANDS;
        Self {
            evidence: Evidence { depth, ..Evidence::default() },
            fitter: SpectrumFit::new(fft),
            flat: vec![[1.0; BANDS]; depth],
            scores: Vec::new(),
            sums: Vec::new(),
            spectra: [(); 2].map(|()| Vec::with_capacity(depth)),
        }
    }

    /// Starts with no interference, and a floor from the lower quartile of the errors at the `known` places. It holds up when
    /// most of them are under interference.
    pub fn start(&mut self, known: &[usize]) {
        let Evidence { errors, interference, .. } = &mut self.evidence;
        interference.refill(std::iter::repeat_n([0.0; BANDS], errors.len()));
        let errors = self.evidence.errors.as_flattened();
        self.sums.refill(known.iter().map(|&place| errors[place]));
        // None is negative, so their bits are in the same order.
        let quartile = *self.sums.select_nth_unstable_by_key(known.len() / 4, |e| e.to_bits()).1;
        self.evidence.floor = (quartile / -0.75f32.ln()).max(MIN_FLOOR);
    }

    /// A better floor, under the interference that has been found.
    #[inline(always)]
    pub fn fit_floor<S: Simd>(&mut self, simd: S) {
        let rows = 0..self.evidence.rows();
        let [mut weights, mut sums] = [zeros(simd); 2];
        for place in 0..self.evidence.depth {
            let [weight, sum] = self.evidence.excess(simd, &rows, place, zeros(simd));
            (weights, sums) = (weights + weight, sums + sum);
        }
        let floor = self.evidence.floor;
        let better = floor + sums.reduce_sum() / weights.reduce_sum();
        self.evidence.floor = better.max(floor / 8.0).max(MIN_FLOOR);
    }

    /// Finds the interference afresh, on subcarriers at these `offsets` from DC.
    #[inline(always)]
    pub fn search<S: Simd>(&mut self, simd: S, offsets: &[f32]) {
        let Evidence { interference, floor, .. } = &mut self.evidence;
        interference.fill([0.0; BANDS]);
        let (lowest, highest) = (1.5 * *floor, (30.0 * *floor).max(4.0));
        let ratio = (highest / lowest).powf(1.0 / (LEVELS - 1) as f32);
        let levels: [f32; LEVELS] = std::array::from_fn(|i| lowest * ratio.powi(i as i32));

        let mut stale = 0..self.evidence.rows();
        self.scores.resize(stale.end, [[0.0; BANDS]; LEVELS]);
        for _ in 0..MOST_INTERFERERS {
            for row in stale {
                self.scores[row] = self.evidence.scores(simd, row, &self.flat, levels);
            }
            let found = self.best_rectangle(simd);
            if found.score < THRESHOLD {
                return;
            }
            self.fit_spectrum(simd, offsets, &found, levels[found.level]);
            stale = self.add(simd, &found.rows);
        }
    }

    /// Kadane's search along the rows, for every run of 1, 2, 4, 8 and 16 bands at once.
    #[inline(always)]
    fn best_rectangle<S: Simd>(&mut self, simd: S) -> Rectangle {
        let mut best = Rectangle::default();
        self.sums.clear();
        self.sums.extend_from_slice(self.scores.as_flattened().as_flattened());
        self.sums.extend_from_slice(&[0.0; BANDS]);
        for width in [1, 2, 4, 8, BANDS] {
            let [mut runs, mut peaks, mut mosts] = [[zeros(simd); LEVELS]; 3];
            for row in 0..self.scores.len() {
                let sums = &mut self.sums[row * LEVELS * BANDS..][..(LEVELS + 1) * BANDS];
                for level in 0..LEVELS {
                    let at = level * BANDS;
                    let mut sum = f32x16::from_slice(simd, &sums[at..][..BANDS]);
                    if width > 1 {
                        sum += f32x16::from_slice(simd, &sums[at + width / 2..][..BANDS]);
                        sum.store_slice(&mut sums[at..][..BANDS]);
                    }
                    let goes_on = runs[level].simd_gt((peaks[level] - LONGEST_FALL).max(0.0));
                    runs[level] = goes_on.select(runs[level], zeros(simd)) + sum;
                    peaks[level] = goes_on.select(peaks[level], zeros(simd)).max(runs[level]);
                    mosts[level] = mosts[level].max(runs[level]);
                }
            }
            for (level, most) in mosts.iter().enumerate() {
                // The later lanes have run on into the next level.
                for (band, &score) in most.iter().enumerate().take(BANDS + 1 - width) {
                    if score > best.score {
                        best = Rectangle { bands: band..band + width, rows: 0..0, level, score };
                    }
                }
            }
        }
        if best.score < THRESHOLD {
            return best;
        }

        let mut start = 0;
        let [mut run, mut peak, mut most] = [0.0f32; 3];
        for (row, scores) in self.scores.iter().enumerate() {
            if run <= (peak - LONGEST_FALL).max(0.0) {
                (start, run, peak) = (row, 0.0, 0.0);
            }
            run += scores[best.level][best.bands.clone()].iter().sum::<f32>();
            peak = peak.max(run);
            if run > most {
                (best.rows, most) = (start..row + 1, run);
            }
        }
        Rectangle { score: most, ..best }
    }

    /// Leaves the spectrum first in `spectra`.
    #[inline(always)]
    fn fit_spectrum<S: Simd>(&mut self, simd: S, offsets: &[f32], found: &Rectangle, level: f32) {
        let Self { evidence, fitter, spectra, .. } = self;
        let (depth, active) = (evidence.depth, offsets.len());
        let inside = found.bands.start * depth..found.bands.end * depth;
        let quarter = inside.len() / 4;
        let around = inside.start.saturating_sub(quarter)..(inside.end + quarter).min(active);
        let narrow = [(around, quarter)];
        let wide = [(0..active, active), (0..active, depth)];
        let choices = if found.bands.len() <= NARROW { &narrow[..] } else { &wide };

        let mut best = f32::MIN;
        for pieces in choices {
            let guess = (if pieces.1 == active { &pieces.0 } else { &inside }, level);
            let spectrum = &mut spectra[1];
            let used =
                fitter.fit(simd, (offsets, evidence), &found.rows, pieces.clone(), guess, spectrum);
            let mut score = -PIECE_PENALTY * used as f32;
            for row in found.rows.clone().filter(|_| choices.len() > 1) {
                score += load(simd, &evidence.scores(simd, row, spectrum, [1.0])[0]).reduce_sum();
            }
            if score > best || best == f32::MIN {
                best = score;
                spectra.swap(0, 1);
            }
        }
    }

    /// Adds that spectrum to these `rows`. An interferer starts and ends inside a symbol, and which is
    /// not sure, so the rows near each end get the share of it that they are expected to have. Returns
    /// all that changed.
    #[inline(always)]
    fn add<S: Simd>(&mut self, simd: S, rows: &Range<usize>) -> Range<usize> {
        let Self { evidence, spectra: [spectrum, _], .. } = self;
        let changed = rows.start.saturating_sub(2)..(rows.end + 2).min(evidence.rows());
        for row in changed.clone() {
            let outside = rows.start.saturating_sub(row) + (row + 1).saturating_sub(rows.end);
            let priors = match outside {
                0 if row != rows.start && row + 1 != rows.end => None,
                0 => Some([1.0, 1.0, 1.0, 1.0, 6.0]),
                1 => Some([6.0, 1.0, 1.0, 1.0, 1.0]),
                _ => Some([24.0, 1.0, 1.0, 1.0, 1.0]),
            };
            let mut share = 1.0;
            if let Some(priors) = priors {
                let mut scores = [0.0; SHARES.len()];
                for (score, bands) in
                    scores.iter_mut().zip(evidence.scores(simd, row, spectrum, SHARES))
                {
                    *score = load(simd, &bands).reduce_sum();
                }
                share = expected_share(priors, scores);
            }
            let cells = &mut evidence.interference[row * spectrum.len()..];
            for (sum, power) in cells.iter_mut().zip(&*spectrum) {
                *sum = *load(simd, power).mul_add(share, load(simd, sum));
            }
        }
        changed
    }
}

/// The posterior mean of [`SHARES`], from their prior weights and their log-likelihoods.
#[inline(always)]
fn expected_share(priors: [f32; SHARES.len()], scores: [f32; SHARES.len()]) -> f32 {
    let best = scores.into_iter().fold(f32::MIN, f32::max);
    let weights: [f32; SHARES.len()] = std::array::from_fn(|i| priors[i] * exp(scores[i] - best));
    weights.iter().zip(SHARES).map(|(w, share)| w * share).sum::<f32>()
        / weights.iter().sum::<f32>()
}
