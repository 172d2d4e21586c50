//! Takes a sender's clipping and compression out of a frame's symbols (after Tellado, Hoo and Cioffi, 2003).
//!
//! It makes the sender's samples again from the best guess at each cell, and bends them in a few ways. The known cells
//! show by least squares how much of each bend the frame holds.

use num_complex::Complex32;

use super::Cells;
use super::grid::{Belief, CellKind, Gain, ResourceGrid};
use crate::base::fft;
use crate::base::least_squares::{NormalEquations, narrow, widen};
use crate::base::math::mean_power;

/// Each bend is what a sample has beyond one of these magnitudes, for a mean power of 1.
const KNEES: [f32; 3] = [0.6, 1.2, 1.6];
const OVERSAMPLING: usize = 2;
/// The bends must explain this many times a cell's noise. Noise alone does that once in 2,000 frames.
const SIGNIFICANCE: f64 = 12.0;

/// A frame as it was heard, with the estimate of its channel and its known cells.
pub(crate) struct Grids {
    pub heard: ResourceGrid,
    pub channel: ResourceGrid<Gain>,
    pub known: ResourceGrid<Belief>,
}

impl Grids {
    /// A cell by maximal ratio, and the variance of its noise.
    fn equalized(&self, row: usize, place: usize) -> (Complex32, f32) {
        let (mut sum, mut precision) = (Complex32::ZERO, 1e-9);
        for cell in (0..self.heard.antennas()).map(|antenna| (antenna, row, place)) {
            let Gain { gain, noise } = self.channel[cell];
            if noise > 0.0 {
                (sum, precision) = (
                    sum + self.heard[cell] * gain.conj() / noise,
                    precision + gain.norm_sqr() / noise,
                );
            }
        }
        (sum / precision, precision.recip())
    }

    /// Each bend's part in each cell, row after row, for these `guesses` at what was sent.
    fn bends(&self, guesses: &[Complex32]) -> [Vec<Complex32>; KNEES.len()] {
        let numerology = self.heard.map().numerology();
        let size = OVERSAMPLING * numerology.fft;
        let bins =
            Vec::from_iter(numerology.subcarriers().map(|k| k.rem_euclid(size as i32) as usize));
        let (inverse, forward, scale) =
            (fft::inverse(size), fft::forward(size), (bins.len() as f32).sqrt());
        let mut scratch =
            vec![
                Complex32::ZERO;
                inverse.get_inplace_scratch_len().max(forward.get_inplace_scratch_len())
            ];
        let [mut samples, mut bent] = [(); 2].map(|()| vec![Complex32::ZERO; size]);
        let mut all = KNEES.map(|_| Vec::with_capacity(guesses.len()));
        for row in guesses.chunks(bins.len()) {
            samples.fill(Complex32::ZERO);
            bins.iter().zip(row).for_each(|(&bin, guess)| samples[bin] = guess / scale);
            inverse.process_with_scratch(&mut samples, &mut scratch);
            for (parts, knee) in all.iter_mut().zip(KNEES) {
                let excess = |x: &Complex32| x * (1.0 - knee / x.norm_sqr().sqrt().max(knee));
                bent.iter_mut().zip(&samples).for_each(|(bent, x)| *bent = excess(x));
                forward.process_with_scratch(&mut bent, &mut scratch);
                parts.extend(bins.iter().map(|&bin| bent[bin] * (scale / size as f32)));
            }
        }
        // What a bend shares with the signal is a gain, which the equaliser has taken out (Bussgang).
        let power = guesses.iter().map(Complex32::norm_sqr).sum::<f32>();
        for parts in &mut all {
            let gain =
                parts.iter().zip(guesses).map(|(part, x)| part * x.conj()).sum::<Complex32>()
                    / power;
            parts.iter_mut().zip(guesses).for_each(|(part, x)| *part -= gain * x);
        }
        all
    }

    /// Corrects the frame's data `cells`, if it finds distortion. `soft` has the mean and the variance that a decoder gives
    /// each of those, or is empty. Returns whether it found any.
    pub fn declip(&self, (means, variances): (&[Complex32], &[f32]), cells: &mut Cells) -> bool {
        let (map, width) = (self.heard.map(), self.heard.map().subcarriers());
        let places =
            || (0..map.symbols()).flat_map(|row| (0..width).map(move |place| (row, place)));
        let equalized = Vec::from_iter(places().map(|(row, place)| self.equalized(row, place)));
        let mut guesses = Vec::from_iter(equalized.iter().map(|(y, noise)| y / (1.0 + noise)));
        let data = Vec::from_iter(map.data_cells().map(|(row, place)| row * width + place));
        for (((&cell, mean), variance), (y, noise)) in
            data.iter().zip(means).zip(variances).zip(cells.symbols.iter().zip(&cells.noise))
        {
            guesses[cell] = mean + (y - mean) * (variance / (variance + noise));
        }
        let bends = self.bends(&guesses);
        let mut equations = NormalEquations::new(KNEES.len());
        for (cell, ((row, place), (y, noise))) in places().zip(equalized).enumerate() {
            let Belief { mean, variance } = self.known[(0, row, place)];
            // A training symbol has the estimate of the channel in it, and need not have the payload's peaks.
            if variance == 0.0 && map.kind(row, place) != CellKind::Training {
                equations.add(
                    &bends.each_ref().map(|parts| widen(parts[cell])),
                    widen(y - mean),
                    noise.recip().into(),
                );
            }
        }
        let Some(solution) = equations.solve() else { return false };
        let explained =
            equations.misfit(&[0.0.into(); KNEES.len()]) - equations.misfit(&solution.values);
        if explained > SIGNIFICANCE {
            let shares = Vec::from_iter(solution.values.into_iter().map(narrow));
            let part = |cell: &usize| {
                bends
                    .iter()
                    .zip(&shares)
                    .map(|(parts, share)| parts[*cell] * share)
                    .sum::<Complex32>()
            };
            let distortion = Vec::from_iter(data.iter().map(part));
            // A part of what it takes out is the fit's own error.
            let removed =
                (mean_power(&distortion) * (1.0 - 2.0 * KNEES.len() as f64 / explained)) as f32;
            cells.symbols.iter_mut().zip(distortion).for_each(|(y, own)| *y -= own);
            cells.noise.iter_mut().for_each(|noise| *noise = (*noise - removed).max(0.3 * *noise));
        }
        explained > SIGNIFICANCE
    }
}
