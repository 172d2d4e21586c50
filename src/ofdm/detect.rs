//! Finds preambles at any level and carrier offset.
//!
//! Each preamble segment is the one before times ±1. The detector correlates neighbouring segments
//! and adds the results with those signs (after Minn, Bhargava and Letaief, 2003). DC or a tone
//! gives every pair the same correlation, and the signs sum to zero.
//!
//! A second sum gives every block the same weight, however loud. It takes over when a burst of noise
//! covers part of the preamble.

use fearless_simd::{f32x8, f32x16, prelude::*};
use num_complex::Complex32;

use super::candidate::{Candidate, FALSE_ALARM_NATS, Peak};
use super::detect_long::LongDetector;
use super::layout::SIGNS;
use super::numerology::SEGMENTS;
use super::{DcTracker, Numerology};
use crate::base::simd::{self, Level, vectorized};
use crate::base::vectors::{Quad, WIDTH, totals};

/// The metric is evaluated once a block, which is half a segment. A stride is a vector of blocks.
const STRIDE_BLOCKS: usize = 16;
const PREAMBLE_BLOCKS: usize = 2 * SEGMENTS;
const HISTORY: usize = PREAMBLE_BLOCKS - 1;
/// The second sum counts from this score on, which 5 clean blocks of 16 give. The edge of a tone gives less.
const MIN_HIT_SCORE: f32 = 0.08;

#[derive(Debug)]
pub(crate) struct Detector {
    numerology: Numerology,
    level: Level,
    dc: DcTracker,
    /// The last symbol and this stride, less DC.
    recent: Vec<Complex32>,
    /// For recent blocks: Σ x[n]·x*[n − segment] as I and Q, Σ |x[n]|², and the first two again over the
    /// energy of the louder factor.
    sums: [[f32; HISTORY + STRIDE_BLOCKS]; 5],
    blocks_seen: i64,
    peak: Peak,
    long: LongDetector,
}

impl Detector {
    pub fn new(numerology: Numerology) -> Self {
        Self {
            numerology,
            level: simd::level(),
            dc: DcTracker::default(),
            recent: vec![Complex32::ZERO; 5 * numerology.fft],
            sums: [[0.0; _]; 5],
            blocks_seen: 0,
            peak: Peak::default(),
            long: LongDetector::new(numerology),
        }
    }

    /// Samples that each call of `push` takes.
    pub fn stride(&self) -> usize {
        STRIDE_BLOCKS * self.block()
    }

    /// The furthest that a candidate's start lies behind the stride that reports it, in samples.
    pub fn reach(&self, long: bool) -> usize {
        self.stride() + if long { self.long.reach() } else { 2 * PREAMBLE_BLOCKS * self.block() }
    }

    /// Whether a long preamble has ended that `push` is still to report.
    pub fn holds_long(&self) -> bool {
        self.long.is_waiting()
    }

    pub fn dc(&self) -> Complex32 {
        self.dc.estimate
    }

    fn block(&self) -> usize {
        self.numerology.segment() / 2
    }

    /// Takes the next stride of finite samples, and gives what it finds: a long preamble, and an ordinary one.
    pub fn push(&mut self, samples: &[Complex32]) -> [Option<Candidate>; 2] {
        let (long, (passed, metric)) = vectorized!(self.level, simd => {
            self.follow_dc(simd, samples);
            let [re, im, energies, long_re, long_im] = self.correlate(simd, samples);
            self.remember(simd, [re, im, energies]);
            (self.long.push(simd, [&long_re, &long_im, &energies]), self.metric(simd))
        });
        [long, self.pick(passed, &metric)]
    }

    /// Reports a peak once a preamble's length has passed without a better one.
    fn pick(
        &mut self,
        passed: u64,
        [re, im, score]: &[[f32; STRIDE_BLOCKS]; 3],
    ) -> Option<Candidate> {
        let first = self.blocks_seen + 1 - PREAMBLE_BLOCKS as i64;
        let block = self.block();
        self.blocks_seen += STRIDE_BLOCKS as i64;
        if passed == 0 && !self.peak.is_waiting() {
            return None;
        }
        let mut found = None;
        for i in 0..STRIDE_BLOCKS {
            let candidate = Candidate {
                start: (first + i as i64) * block as i64,
                long: false,
                rotation: Complex32::new(re[i], im[i]),
                score: score[i],
            };
            found =
                found.or(self.peak.offer(candidate, passed >> i & 1 == 1, PREAMBLE_BLOCKS * block));
        }
        found
    }

    #[inline(always)]
    fn follow_dc<S: Simd>(&mut self, simd: S, samples: &[Complex32]) {
        let before = Quad::splat(simd, self.dc.estimate);
        // Four sums side by side, so that no addition waits for the one before.
        let mut sums = [Quad::splat(simd, Complex32::ZERO); 4];
        let mut energies = [f32x8::splat(simd, 0.0); 4];
        for quads in samples.as_chunks().0.as_chunks::<4>().0 {
            for i in 0..4 {
                let x = Quad::load(simd, &quads[i]) - before;
                (sums[i], energies[i]) = (sums[i] + x, x.dot_add(x, energies[i]));
            }
        }
        let count = samples.len() as f32;
        let mean = ((sums[0] + sums[1]) + (sums[2] + sums[3])).sum() / count;
        self.dc.update(mean, (totals(energies).reduce_sum() / count - mean.norm_sqr()) / count);
    }

    /// For each block of the stride, less DC: Σ x[n]·x*[n − segment] as I and Q, Σ |x[n]|², and the first
    /// two again with a lag of a symbol.
    #[inline(always)]
    fn correlate<S: Simd>(&mut self, simd: S, samples: &[Complex32]) -> [[f32; STRIDE_BLOCKS]; 5] {
        // The usual size gets loops of a known length.
        match self.block() / WIDTH {
            4 => self.correlate_blocks(simd, samples, 4),
            quads => self.correlate_blocks(simd, samples, quads),
        }
    }

    #[inline(always)]
    fn correlate_blocks<S: Simd>(
        &mut self,
        simd: S,
        samples: &[Complex32],
        quads: usize,
    ) -> [[f32; STRIDE_BLOCKS]; 5] {
        let dc = Quad::splat(simd, self.dc.estimate);
        let samples = &samples.as_chunks().0[..STRIDE_BLOCKS * quads];
        // A symbol is four blocks, and a segment two.
        let recent = &mut self.recent.as_chunks_mut().0[..(4 + STRIDE_BLOCKS) * quads];
        recent.copy_within(samples.len().., 0);
        let mut results = [[0.0; STRIDE_BLOCKS]; 5];
        let mut held = [[f32x8::splat(simd, 0.0); 4]; 5];
        for b in 0..STRIDE_BLOCKS {
            let mut sums = [f32x8::splat(simd, 0.0); 5];
            for n in b * quads..(b + 1) * quads {
                let x = Quad::load(simd, &samples[n]) - dc;
                x.store(&mut recent[n + 4 * quads]);
                let near = Quad::load(simd, &recent[n + 2 * quads]);
                let far = Quad::load(simd, &recent[n]);
                let turned = x.over_j();
                let factors = [(x, near), (turned, near), (x, x), (x, far), (turned, far)];
                for (sum, (a, b)) in sums.iter_mut().zip(factors) {
                    *sum = a.dot_add(b, *sum);
                }
            }
            for i in 0..sums.len() {
                held[i][b % 4] = sums[i];
                if b % 4 == 3 {
                    totals(held[i]).store_slice(&mut results[i][b - 3..=b]);
                }
            }
        }
        results
    }

    /// Adds a stride's first three sums to the history.
    #[inline(always)]
    fn remember<S: Simd>(&mut self, simd: S, latest: [[f32; STRIDE_BLOCKS]; 3]) {
        self.sums.iter_mut().for_each(|sums| sums.copy_within(STRIDE_BLOCKS.., 0));
        for (history, sums) in self.sums.iter_mut().zip(&latest) {
            history[HISTORY..].copy_from_slice(sums);
        }
        let energies = &self.sums[2];
        let louder =
            load(simd, energies, HISTORY).max(load(simd, energies, HISTORY - 2)).max(1e-18);
        for part in 0..2 {
            let evened = load(simd, &self.sums[part], HISTORY) / louder;
            evened.store_slice(&mut self.sums[3 + part][HISTORY..]);
        }
    }

    /// For the preamble that would end with each block: a bit for whether it passes, its
    /// correlation as I and Q, and a score to compare it with its neighbours.
    #[inline(always)]
    fn metric<S: Simd>(&self, simd: S) -> (u64, [[f32; STRIDE_BLOCKS]; 3]) {
        let zeros = [f32x16::splat(simd, 0.0); 2];
        let mut signed = zeros;
        let mut plain = zeros;
        let mut evened = zeros;
        let mut halves = zeros;
        for b in 0..PREAMBLE_BLOCKS {
            halves[b / SEGMENTS] += load(simd, &self.sums[2], b);
        }
        for b in 2..PREAMBLE_BLOCKS {
            let sign = SIGNS[b / 2] * SIGNS[b / 2 - 1];
            for part in 0..2 {
                let product = load(simd, &self.sums[part], b);
                signed[part] = product.mul_add(sign, signed[part]);
                plain[part] += product;
                evened[part] = load(simd, &self.sums[3 + part], b).mul_add(sign, evened[part]);
            }
        }
        // The louder half stands for both, so that the edge of a burst does not look like a peak.
        let energy = halves[0].max(halves[1]) * (2.0 * (SEGMENTS - 1) as f32 / SEGMENTS as f32);
        let scale = f32x16::splat(simd, 1.0) / energy.max(1e-18);
        let (re, im) = (signed[0] * scale, signed[1] * scale);
        let share = 1.0 / (PREAMBLE_BLOCKS - 2) as f32;
        let (even_re, even_im) = (evened[0] * share, evened[1] * share);
        let is_hit = (even_re * even_re + even_im * even_im)
            .simd_gt(((re * re + im * im) * 2.0).max(MIN_HIT_SCORE));
        let (re, im) = (is_hit.select(even_re, re), is_hit.select(even_im, im));
        let tone_re = plain[0] * scale;
        let tone_im = plain[1] * scale;
        let score = re * re + im * im;
        // A tone that holds the share T of the energy leaves the correlation 1 − T² of its variance.
        let variance = (-(tone_re * tone_re + tone_im * tone_im) + 1.0).max(0.01);
        let threshold = FALSE_ALARM_NATS / ((SEGMENTS - 1) * self.numerology.segment()) as f32;
        (score.simd_gt(variance * threshold).to_bitmask(), [*re, *im, *score])
    }
}

#[inline(always)]
fn load<S: Simd>(simd: S, values: &[f32], at: usize) -> f32x16<S> {
    f32x16::from_slice(simd, &values[at..at + 16])
}

#[cfg(test)]
mod tests {
    use super::super::Modulator;
    use super::*;
    use crate::base::math::cis;
    use crate::base::rng::Rng;

    #[test]
    fn every_path_finds_a_preamble_under_dc_and_a_stronger_tone() {
        let numerology = Numerology::default();
        let mut samples: Vec<_> = (0..8192).map(|n| cis(0.137 * n as f32) * 0.5 + 3.0).collect();
        Rng::new(1).add_noise(&mut samples, 0.001);
        let burst = Modulator::new(numerology, 0.05).modulate(&[]);
        for (n, (sample, x)) in samples[5003..].iter_mut().zip(burst).enumerate() {
            *sample += x * cis(0.004 * n as f32);
        }
        for (path, level) in simd::available() {
            let mut detector = Detector { level, ..Detector::new(numerology) };
            let found = samples.chunks(256).filter_map(|stride| detector.push(stride)[1]);
            // The tone's onset may raise one, which acquisition then rejects.
            let found: Vec<_> = found.filter(|candidate| candidate.start > 0).collect();
            assert_eq!(found.iter().map(|c| c.start).collect::<Vec<_>>(), [5008], "{path}");
            assert!(
                (found[0].rotation.arg() - std::f32::consts::TAU * 0.004 * 32.0).abs() < 0.3,
                "{path}"
            );
        }
    }
}
