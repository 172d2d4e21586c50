//! Finds a steady tone in a window of samples.

use std::f64::consts::PI;

use num_complex::{Complex32, Complex64};

use crate::base::buffers::Refill;
use crate::base::fft::{self, Fft};
use crate::base::math::rotate;
use crate::base::simd::{self, vectorized};

/// A tone's bin has this many times the mean power of those around it. Neither noise nor the lines of a
/// preamble come near that.
const THRESHOLD: f32 = 25.0;
/// A bin with more than the peak's power over this is its rival. The lines of frames that repeat have many.
const LEAD: f32 = 3.0;
/// Bins each side that belong to the tone, and the share of all bins each side that count as around it.
const LOBE: usize = 3;
const AROUND: usize = 16;
/// The frequency is searched in steps of this share of a bin, up to a bin and a half each way.
const STEP: f64 = 0.125;
const STEPS: i32 = 12;

/// A tone and the DC beside it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Found {
    /// In cycles a sample.
    pub frequency: f64,
    /// At the window's first sample.
    pub amplitude: Complex64,
    pub dc: Complex64,
    energy: f64,
}

pub(super) struct ToneSearch {
    forward: Fft,
    /// Hann's window.
    taper: Vec<f32>,
    bins: Vec<Complex32>,
    scratch: Vec<Complex32>,
    powers: Vec<f32>,
}

impl ToneSearch {
    /// For windows of `length` samples, a power of two.
    pub fn new(length: usize) -> Self {
        let forward = fft::forward(length);
        Self {
            taper: (0..length)
                .map(|n| (PI * n as f64 / length as f64).sin().powi(2) as f32)
                .collect(),
            bins: vec![Complex32::ZERO; length],
            scratch: vec![Complex32::ZERO; forward.get_inplace_scratch_len()],
            powers: Vec::with_capacity(length),
            forward,
        }
    }

    pub fn length(&self) -> usize {
        self.taper.len()
    }

    /// The strongest tone that is not beside one of the `known` frequencies.
    pub fn find(
        &mut self,
        window: &[Complex32],
        known: impl Iterator<Item = f64>,
    ) -> Option<Found> {
        let length = window.len();
        let mut mean = Complex32::ZERO;
        vectorized!(simd::level(), {
            self.bins.refill(window.iter().zip(&self.taper).map(|(x, taper)| x * taper));
            // A plain mean would carry what is loud at the window's ends into its middle.
            mean = sum(&self.bins) * (2.0 / length as f32);
            self.bins.iter_mut().zip(&self.taper).for_each(|(bin, taper)| *bin -= mean * taper);
            self.forward.process_with_scratch(&mut self.bins, &mut self.scratch);
            self.powers.refill(self.bins.iter().map(Complex32::norm_sqr));
        });
        let wrap = |bin: isize| bin as usize & (length - 1);
        for centre in known.map(|frequency| (frequency * length as f64).round() as isize) {
            (centre - LOBE as isize..=centre + LOBE as isize)
                .for_each(|bin| self.powers[wrap(bin)] = 0.0);
        }

        // Rounding leaves a little of a steady DC offset.
        let mut best = (1e-9 * (mean * length as f32).norm_sqr(), None);
        // A tone is the strongest bin in its block, though something wider may be stronger elsewhere.
        let reach = length / AROUND;
        for (block, powers) in self.powers.chunks(reach).enumerate() {
            let most = powers.iter().map(|power| power.to_bits()).max().map_or(0.0, f32::from_bits);
            if most > best.0 && most * reach as f32 > 0.4 * THRESHOLD * powers.iter().sum::<f32>() {
                let peak =
                    (block * reach + powers.iter().position(|&power| power == most)?) as isize;
                let distances = (LOBE as isize + 1..=reach as isize).flat_map(|d| [d, -d]);
                let around = distances.map(|distance| self.powers[wrap(peak + distance)]);
                let mean = around.clone().sum::<f32>() / (2 * (reach - LOBE)) as f32;
                // One rival of the same power leaves the peak 1.3·reach times the mean. A comb leaves less.
                let has_rival = around.fold(0.0, f32::max) * LEAD > most;
                if most > mean * if has_rival { reach as f32 } else { THRESHOLD } {
                    best = (most, Some(peak));
                }
            }
        }
        let peak = best.1? - if best.1? > length as isize / 2 { length as isize } else { 0 };
        Some(self.refine(window, peak as f64))
    }

    /// The frequency near a `bin` at which a tone and DC together fit best.
    fn refine(&mut self, window: &[Complex32], bin: f64) -> Found {
        let mean = sum(window) / window.len() as f32;
        let mut at =
            |steps: f64| self.fit(window, mean, (bin + STEP * steps) / window.len() as f64);
        // Half steps keep clear of DC itself.
        let energies = Vec::from_iter((-STEPS..STEPS).map(|step| at(f64::from(step) + 0.5).energy));
        let best = (1..energies.len() - 1)
            .max_by(|&a, &b| energies[a].total_cmp(&energies[b]))
            .unwrap_or(1);
        let [before, peak, after] = [energies[best - 1], energies[best], energies[best + 1]];
        let vertex = 0.5 * (after - before) / (2.0 * peak - before - after).max(f64::MIN_POSITIVE);
        at(best as f64 - f64::from(STEPS) + 0.5 + vertex.clamp(-0.4, 0.4))
    }

    fn fit(&mut self, window: &[Complex32], mean: Complex32, frequency: f64) -> Found {
        vectorized!(simd::level(), { rotate(window, mean, (0.0, -frequency), &mut self.bins) });
        let correlation = widen(sum(&self.bins));
        let length = window.len() as f64;
        let own_mean = dirichlet(frequency, window.len()) / length;
        let amplitude = correlation / (length * (1.0 - own_mean.norm_sqr()).max(1e-4));
        let energy = (amplitude * correlation.conj()).re;
        Found { frequency, amplitude, dc: widen(mean) - amplitude * own_mean, energy }
    }
}

/// Σ e^(2πj·frequency·n) over `count` samples from n = 0.
pub(super) fn dirichlet(frequency: f64, count: usize) -> Complex64 {
    let (half_turn, count) = (PI * (frequency - frequency.round()), count as f64);
    let size =
        if half_turn.abs() < 1e-12 { count } else { (half_turn * count).sin() / half_turn.sin() };
    Complex64::from_polar(size, half_turn * (count - 1.0))
}

pub(super) fn widen(x: Complex32) -> Complex64 {
    Complex64::new(x.re.into(), x.im.into())
}

/// Of a multiple of eight samples.
#[inline(always)]
fn sum(samples: &[Complex32]) -> Complex32 {
    let mut sums = [Complex32::ZERO; 8];
    for eight in samples.as_chunks::<8>().0 {
        sums.iter_mut().zip(eight).for_each(|(sum, x)| *sum += x);
    }
    sums.iter().sum()
}
