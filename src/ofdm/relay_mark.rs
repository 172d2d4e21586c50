//! The mark by which a destination tells a relay's copy of a burst from the sender's own.
//!
//! The relay inverts the preamble and nothing else. Detection and timing compare the preamble only with
//! itself, so the mark costs no time on the air, and a receiver that does not know of it loses nothing.

use std::ops::Range;

use num_complex::Complex32;

use super::acquire::burst_weights;
use super::layout::{Layout, SIGNS};
use super::numerology::SEGMENTS;
use super::{Lock, Numerology};
use crate::base::fft::{self, Fft};
use crate::base::math::rotate;
use crate::base::simd::{self, vectorized};

/// A relay may give up the first two segments of a preamble to the frame before it.
const SKIPPED: usize = 2;
const READ: usize = SEGMENTS - SKIPPED;
/// The two training symbols, in segments.
const TRAINING: usize = 4;
/// The correlation of preamble and training symbols is 1 without the mark and −1 with it. At an Es/N0 of
/// −6 dB it is ±0.5, give or take 0.13. A burst that is in doubt counts as unmarked.
const MARKED_BELOW: f32 = -0.1;

/// The samples that the mark inverts, among those that `lock` counts from.
pub(crate) fn marked_samples(lock: &Lock, numerology: Numerology) -> Range<usize> {
    let end = (lock.origin + numerology.prefix / 2).saturating_sub(numerology.segment());
    end.saturating_sub(SEGMENTS * numerology.segment())..end
}

impl Numerology {
    /// The samples that the mark inverts, counted from the start of the preamble.
    pub(crate) fn marked(self) -> usize {
        SEGMENTS * self.segment()
    }
}

pub(crate) struct MarkReader {
    numerology: Numerology,
    forward: Fft,
    /// For each even subcarrier: its bin in a segment's spectrum, and its training value over the preamble's.
    known: Vec<(usize, Complex32)>,
    /// The preamble's segments and the training symbols', freed of the carrier offset.
    turned: Vec<Complex32>,
    /// Each of the two, summed into one segment.
    folds: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl MarkReader {
    pub fn new(numerology: Numerology) -> Self {
        let segment = numerology.segment();
        let layout = Layout::new(numerology);
        let forward = fft::forward(segment);
        let values = layout.training.iter().zip(layout.preamble());
        let known = numerology.subcarriers().zip(values).filter(|(k, _)| k % 2 == 0).map(
            |(k, (training, preamble))| {
                ((k / 2).rem_euclid(segment as i32) as usize, training * preamble.conj())
            },
        );
        let [turned, folds, scratch] =
            [(READ + 1 + TRAINING) * segment, 2 * segment, forward.get_inplace_scratch_len()]
                .map(|length| vec![Complex32::ZERO; length]);
        Self { numerology, known: known.collect(), forward, turned, folds, scratch }
    }

    /// Whether a burst has the mark. The second antenna's samples are empty if there is none.
    pub fn read(&mut self, antennas: [&[Complex32]; 2], lock: &Lock) -> bool {
        let segment = self.numerology.segment();
        let Some(start) = lock.origin.checked_sub((READ + 1) * segment) else { return false };
        let (mut agreement, mut size) = (0.0, 0.0);
        for (samples, dc) in antennas.into_iter().zip([lock.dc, lock.second_dc]) {
            let Some(samples) = samples.get(start..start + self.turned.len()) else { continue };
            self.fold(samples, dc, lock.frequency);
            let (preamble, training) = self.folds.split_at(segment);
            let mut energies = [0.0; 2];
            for &(bin, ratio) in &self.known {
                agreement += (preamble[bin] * ratio * training[bin].conj()).re;
                energies[0] += preamble[bin].norm_sqr();
                energies[1] += training[bin].norm_sqr();
            }
            size += energies[0].sqrt() * energies[1].sqrt();
        }
        agreement < MARKED_BELOW * size
    }

    /// Leaves the even subcarriers of the preamble and of the training symbols in `folds`.
    fn fold(&mut self, samples: &[Complex32], dc: Complex32, frequency: f64) {
        let segment = self.numerology.segment();
        vectorized!(simd::level(), { rotate(samples, dc, (0.0, -frequency), &mut self.turned) });
        let (preamble, training) = (&self.turned, &self.turned[(READ + 1) * segment..]);
        let mut weights = burst_weights::<READ>(preamble, Complex32::ZERO, segment);
        weights.iter_mut().zip(&SIGNS[SKIPPED..]).for_each(|(weight, sign)| *weight *= sign);
        let training_weights = burst_weights::<TRAINING>(training, Complex32::ZERO, segment);
        self.folds.fill(Complex32::ZERO);
        let parts = [(&preamble[..], &weights[..]), (training, &training_weights)];
        for (fold, (samples, weights)) in self.folds.chunks_mut(segment).zip(parts) {
            for (samples, weight) in samples.chunks(segment).zip(weights) {
                fold.iter_mut().zip(samples).for_each(|(sum, x)| *sum += x * weight);
            }
        }
        self.forward.process_with_scratch(&mut self.folds, &mut self.scratch);
    }
}
