//! Averages a round of amplifier probes, which leaves the sender's distortion, and reports that.

use num_complex::Complex32;
use serde::{Deserialize, Serialize};

use crate::base::envelope;
use crate::base::math::limit;
use crate::phy::Equalized;
use crate::phy::frame::amplifier_probe::{AmplifierProbe, PROBE_GRID};

const BANDS: usize = 27;
/// A cell's I and Q travel as bytes, in these steps of its band's RMS.
const STEP: f32 = 1.0 / 32.0;

/// What a receiver has heard of a round. Powers are over the signal's.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Distortion {
    pub run: u16,
    pub round: u16,
    /// The probes that came.
    pub repeats: u32,
    pub level_dbfs: f64,
    /// In each band: the power of the cells' mean errors, and the part of that which is noise.
    powers: [f32; BANDS],
    noises: [f32; BANDS],
    #[serde(skip)]
    errors: Vec<u8>,
}

impl Distortion {
    pub fn to_bytes(&self) -> Vec<u8> {
        envelope::seal(self, &self.errors)
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (mut head, errors): (Self, _) = envelope::open(bytes).ok()?;
        let is_sound = errors.len() == 2 * PROBE_GRID.cells()
            && head.repeats > 1
            && head.level_dbfs.abs() < 1e3
            && head.powers.iter().chain(&head.noises).all(|power| (1e-12..=1e6).contains(power));
        head.errors = errors.to_vec();
        is_sound.then_some(head)
    }

    /// Each cell's error over its symbol, and the variance of that's noise.
    pub fn cells(&self) -> impl Iterator<Item = (Complex32, f32)> {
        self.errors.as_chunks().0.iter().zip(PROBE_GRID.bands(BANDS)).map(
            |(pair, band): (&[u8; 2], _)| {
                let [re, im] =
                    pair.map(|byte| f32::from(byte as i8) * STEP * self.powers[band].sqrt());
                (Complex32::new(re, im), self.noises[band] + self.powers[band] * STEP * STEP / 6.0)
            },
        )
    }

    /// The power that repeats, and the standard deviation of that estimate. Bands that have faded count less.
    pub fn power(&self) -> (f64, f64) {
        let bands = self
            .powers
            .iter()
            .zip(&self.noises)
            .map(|(&power, &noise)| (f64::from(power), f64::from(noise)));
        let weight = |noise: f64| (noise + self.noise() / f64::from(self.repeats)).powi(-2);
        let total: f64 = bands.clone().map(|(_, noise)| weight(noise)).sum();
        let mean = bands.clone().map(|(power, noise)| weight(noise) * (power - noise)).sum::<f64>()
            / total;
        let spread =
            bands.map(|(power, noise)| weight(noise).powi(2) * 2.0 * power * noise).sum::<f64>();
        (mean, (spread * BANDS as f64 / PROBE_GRID.cells() as f64).sqrt() / total)
    }

    /// The noise variance of one probe, as the geometric mean over the bands.
    pub fn noise(&self) -> f64 {
        f64::from(self.repeats)
            * f64::from(
                (self.noises.iter().map(|noise| noise.ln()).sum::<f32>() / BANDS as f32).exp(),
            )
    }
}

/// One cell's weighted sums over the probes.
#[derive(Clone, Copy, Default)]
struct Sums {
    weight: f32,
    error: Complex32,
    energy: f32,
}

#[derive(Default)]
pub(crate) struct DistortionMeter {
    /// The run and the round that it is summing, and the one that it has reported on last.
    round: Option<(u16, u16)>,
    reported: Option<(u16, u16)>,
    sums: Vec<Sums>,
    repeats: u32,
    levels_db: f64,
}

impl DistortionMeter {
    /// Takes any frame. A relay's copy is passed over, as that holds the relay's distortion too.
    pub fn hear(&mut self, frame: &Equalized) -> Option<Distortion> {
        let AmplifierProbe { run, round, asks, .. } = AmplifierProbe::of(&frame.header)?;
        if frame.is_relayed
            || self.reported == Some((run, round))
            || frame.symbols.len() < PROBE_GRID.cells()
        {
            return None;
        }
        if self.round.replace((run, round)) != self.round {
            (self.sums, self.repeats, self.levels_db) =
                (vec![Sums::default(); PROBE_GRID.cells()], 0, 0.0);
        }
        let sent = AmplifierProbe::symbols(round);
        let mut gains = Vec::from_iter(frame.symbols.iter().zip(sent).map(|(y, x)| y * x.conj()));
        let mean = PROBE_GRID.centre(&mut gains);
        // A probe that the radio has lost samples of falls far short.
        if (0.5..2.0).contains(&mean.norm()) && frame.quality.level_dbfs.is_finite() {
            let scale = mean.inv();
            for ((sums, gain), noise) in self.sums.iter_mut().zip(gains).zip(&frame.noise) {
                let (weight, error) = (limit(*noise, 1e-6, 1e6).recip(), gain * scale);
                *sums = Sums {
                    weight: sums.weight + weight,
                    error: sums.error + error * weight,
                    energy: sums.energy + error.norm_sqr() * weight,
                };
            }
            (self.repeats, self.levels_db) =
                (self.repeats + 1, self.levels_db + frame.quality.level_dbfs);
        }
        (asks && self.repeats > 1).then(|| self.report(run, round))
    }

    fn report(&mut self, run: u16, round: u16) -> Distortion {
        self.reported = self.round.take();
        let [mut powers, mut noises, mut counts] = [[0.0; BANDS]; 3];
        let cells = || self.sums.iter().zip(PROBE_GRID.bands(BANDS));
        for (Sums { weight, error, energy }, band) in cells() {
            let power = (error / weight).norm_sqr();
            powers[band] += power;
            noises[band] += (energy / weight - power) / (self.repeats - 1) as f32;
            counts[band] += 1.0;
        }
        let [powers, noises] = [powers, noises]
            .map(|sums| std::array::from_fn(|band| limit(sums[band] / counts[band], 1e-11, 1e5)));
        let bytes = |(sums, band): (&Sums, usize)| {
            let steps = sums.error / (sums.weight * STEP * powers[band].sqrt());
            [steps.re, steps.im].map(|part| part.round() as i8 as u8)
        };
        let (repeats, errors) = (self.repeats, cells().flat_map(bytes).collect());
        Distortion {
            run,
            round,
            repeats,
            level_dbfs: self.levels_db / f64::from(repeats),
            powers,
            noises,
            errors,
        }
    }
}
