//! What a burst has shown of the room and the radios, and the numerology that suits them best.

use std::f32::consts::PI;

use super::super::Gram;
use super::loading::BANDS;
use super::numerology::{LeanNumerology, PREFIXES};

/// The samples of an opening, near enough.
const OPENING_SAMPLES: f32 = 1400.0;
/// The mean square of a subcarrier's distance from DC, in cycles a sample.
const MEAN_SQUARE_FREQUENCY: f32 = 0.0595;
/// The samples over which the pilots of a channel that moves can be averaged, at most.
const LONGEST_AVERAGE: f32 = 40_000.0;
/// The SNR that a row's pilots must have together for its phase to be followed at all.
const LEAST_PILOT_SNR: f32 = 4.0;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Sounding {
    /// The capacity of each band in bits a cell, at the power of a burst without loading from one antenna.
    pub capacities: [f32; BANDS],
    /// After a burst from two antennas: the Gram matrix of those in each band, each at that power.
    pub grams: Option<[Gram; BANDS]>,
    /// The noise that no numerology changes, over the signal.
    pub(super) noise: f32,
    /// For each prefix, how far the paths lie outside it on average, in samples.
    pub(super) spills: [f32; PREFIXES.len()],
    /// The variance that phase noise adds to the carrier's phase with each sample, in rad².
    pub(super) walk: f32,
    /// The mean of |dH/dt|²/|H|², for t in samples.
    pub(super) movement: f32,
    /// The square of the sample clocks' drift.
    pub(super) drift: f32,
    /// The terms that the channel takes to fit.
    pub(super) terms: f32,
}

impl Sounding {
    /// Moves each measure this `share` of the way to that of a `later` one.
    pub fn blend(&mut self, later: &Self, share: f32) {
        let blend = |own: &mut f32, later: f32| *own += share * (later - *own);
        self.capacities.iter_mut().zip(later.capacities).for_each(|(own, new)| blend(own, new));
        self.spills.iter_mut().zip(later.spills).for_each(|(own, new)| blend(own, new));
        self.grams = later.grams.or(self.grams);
        blend(&mut self.noise, later.noise);
        blend(&mut self.walk, later.walk);
        blend(&mut self.movement, later.movement);
        blend(&mut self.drift, later.drift);
        blend(&mut self.terms, later.terms);
    }

    /// What two copies of a burst give together, by maximal ratio.
    pub fn plus(&self, other: &Self) -> Self {
        let noise = (self.noise.recip() + other.noise.recip()).recip();
        let mut sum = *self;
        sum.blend(other, noise / other.noise);
        let both = |band: usize| {
            (self.capacities[band].exp2() + other.capacities[band].exp2() - 1.0).log2()
        };
        let grams =
            self.grams.zip(other.grams).map(|(a, b)| std::array::from_fn(|i| a[i].plus(b[i])));
        Self { capacities: std::array::from_fn(both), grams, noise, ..sum }
    }

    /// The mean capacity, in bits a cell.
    pub fn capacity(&self) -> f64 {
        f64::from(self.capacities.iter().sum::<f32>()) / BANDS as f64
    }

    /// What symbols and subcarriers do to each other under a `numerology`, over the signal. A path that lies d samples
    /// outside the prefix gives 2d/N. Phase noise gives σ²N/6 (Pollet, Van Bladel and Moeneclaey, 1995), and a change of
    /// the channel or a drift gives the variance of that change within a symbol.
    pub(super) fn interference(&self, numerology: LeanNumerology) -> f32 {
        let n = numerology.fft() as f32;
        let rate = self.movement + 4.0 * PI * PI * MEAN_SQUARE_FREQUENCY * self.drift;
        2.0 * self.spills[numerology.prefix_rank()] / n + self.walk * n / 6.0 + rate * n * n / 12.0
    }

    /// The noise over the signal that a receiver is left with under a `numerology`.
    pub fn noise_under(&self, numerology: LeanNumerology) -> f32 {
        let noise = self.noise + self.interference(numerology);
        let (pilots, symbol) = (numerology.pilots() as f32, numerology.symbol() as f32);
        // Kalman's smoother, on rows that each measure the phase with that scatter.
        let (walk, scatter) = (self.walk * symbol, noise / (2.0 * pilots));
        let phase = scatter * (walk / (walk + 4.0 * scatter)).sqrt();
        let span =
            (0.1 / self.movement.sqrt()).clamp(8.0 * symbol, LONGEST_AVERAGE.max(8.0 * symbol));
        noise * (1.0 + (self.terms + 2.0) * symbol / (pilots * span)) + phase
    }

    /// The bits in a sample that bursts of so many `samples` could carry under a `numerology`.
    pub fn worth(&self, numerology: LeanNumerology, samples: f32) -> f32 {
        let (noise, symbol) = (self.noise_under(numerology), numerology.symbol() as f32);
        // The training symbol, and half of a last one.
        let share = samples / (samples + OPENING_SAMPLES + 1.5 * symbol);
        let is_followed = (numerology.pilots() as f32 / (noise * LEAST_PILOT_SNR)).min(1.0);
        is_followed * share * numerology.data() as f32 / symbol * noise.recip().ln_1p()
    }

    /// The numerology that carries most in bursts of so many `samples`.
    pub fn best_numerology(&self, samples: f32) -> LeanNumerology {
        let scored = LeanNumerology::all().map(|own| (own, self.worth(own, samples)));
        scored.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(own, _)| own).unwrap_or_default()
    }
}
