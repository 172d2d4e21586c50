//! Adds up the symbols of a long preamble coherently.
//!
//! With the right start and carrier offset, R symbols fold into one training symbol of R times the
//! SNR. The fold's energy tells how right they are.

use num_complex::Complex32;

use super::layout::Layout;
use crate::base::math::cis;
use crate::base::simd::{self, vectorized};

/// How far the detector's rotation may be off, in turns a symbol: three standard deviations at its
/// threshold, less the width of the fold's peak.
const ROTATION_ERROR: f32 = 0.08;

/// One way to fold.
#[derive(Clone, Copy, Debug)]
pub(super) struct Alignment {
    /// Where the first symbol starts, among the samples at hand.
    pub start: usize,
    /// The carrier's rotation from one symbol to the next, in turns.
    pub turns: f32,
}

pub(super) struct Folder {
    signs: Vec<f32>,
    /// The latest fold.
    pub symbol: Vec<Complex32>,
}

impl Folder {
    pub fn new(layout: &Layout) -> Self {
        Self { signs: layout.long_signs(), symbol: vec![Complex32::ZERO; layout.numerology.fft] }
    }

    /// Half the distance from the fold's peak to its first null, in turns a symbol.
    fn step(&self) -> f32 {
        0.5 / self.signs.len() as f32
    }

    /// Folds the best of the alignments within a symbol of the detector's, over a grid of rotations.
    pub fn search(&mut self, samples: &[Complex32], dc: Complex32, rough: Alignment) -> Alignment {
        let step = self.step();
        let steps = (ROTATION_ERROR / step).ceil() as i32;
        let rotations =
            (-steps..=steps).map(|i| Alignment { turns: rough.turns + i as f32 * step, ..rough });
        let best = self.best(samples, dc, rotations, 1).unwrap_or(rough);
        self.fold(samples, dc, best);
        best
    }

    /// Takes an alignment that is right but for up to two whole symbols and a step of rotation, and
    /// folds the exact one.
    pub fn settle(&mut self, samples: &[Complex32], dc: Complex32, near: Alignment) -> Alignment {
        let step = self.step();
        let mut best = self.best(samples, dc, [near], 2).unwrap_or(near);
        let [below, at, above] = [-step, 0.0, step].map(|change| {
            self.fold(samples, dc, Alignment { turns: best.turns + change, ..best }).sqrt()
        });
        // The vertex of the parabola through the three.
        let vertex = 0.5 * (above - below) / (2.0 * at - below - above).max(f32::MIN_POSITIVE);
        best.turns += step * vertex.clamp(-1.0, 1.0);
        self.fold(samples, dc, best);
        best
    }

    /// The one with most energy among `alignments`, each moved by up to `reach` symbols.
    fn best(
        &mut self,
        samples: &[Complex32],
        dc: Complex32,
        alignments: impl IntoIterator<Item = Alignment>,
        reach: usize,
    ) -> Option<Alignment> {
        let fft = self.symbol.len();
        let moved = |Alignment { start, turns }| {
            (start - reach * fft..=start + reach * fft)
                .step_by(fft)
                .map(move |start| Alignment { start, turns })
        };
        let energies =
            alignments.into_iter().flat_map(moved).map(|each| (self.fold(samples, dc, each), each));
        energies.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, best)| best)
    }

    /// Returns the fold's energy.
    fn fold(&mut self, samples: &[Complex32], dc: Complex32, alignment: Alignment) -> f32 {
        let symbols = samples[alignment.start..].chunks_exact(self.symbol.len());
        let step = cis(-alignment.turns);
        let mut phasor = Complex32::ONE;
        self.symbol.fill(Complex32::ZERO);
        vectorized!(simd::level(), {
            for (symbol, sign) in symbols.zip(&self.signs) {
                let weight = phasor * sign;
                self.symbol.iter_mut().zip(symbol).for_each(|(sum, x)| *sum += (x - dc) * weight);
                phasor *= step;
            }
        });
        self.symbol.iter().map(Complex32::norm_sqr).sum()
    }
}
