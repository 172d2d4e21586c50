//! What a run trains: its starting model and its schedule.

use num_complex::Complex32;
use serde::{Deserialize, Serialize};

use super::demapper_trainer::as_model;
use crate::base::error::Result;
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::learn::Compute;
use crate::learn::nn::demapper;
use crate::model::{BlockModel, Learned, Model, Modem, Networks, Origin};
use crate::modem::Constellation;

/// The perturbation's variance at the first step and at the last (Cammerer, section V-B).
const VARIANCES: (f32, f32) = (0.05, 0.01);
/// Above this Es/N0, in dB, a shaped model's perturbation shrinks with the noise. Its probabilities
/// follow the losses themselves, which must be those of the link's own SNR.
const SHAPED_KNEE_DB: f64 = 7.0;
/// A header cannot give a much smaller one.
const LEAST_VARIANCE: f32 = 2e-4;
/// An annealed run starts as if its SNR were lower by this many dB.
const ANNEALING_DB: f64 = 6.0;
/// The share of its steps over which that difference falls to zero.
const ANNEALING_SHARE: f64 = 0.4;

/// What to train, fixed for the whole run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TrainingConfig {
    pub command: String,
    pub channel: String,
    pub seed: u64,
    /// Tells this run's frames from another's.
    pub run: u16,
    pub steps: usize,
    /// The Es/N0 to train at.
    pub snr_db: f64,
    pub code_rate: f64,
    /// Turn the power down until the receiver measures that SNR.
    pub controls_power: bool,
    /// Begin with a much larger perturbation, which a random start needs.
    pub anneals: bool,
}

impl TrainingConfig {
    pub(crate) fn origin(&self) -> Origin {
        Origin {
            command: self.command.clone(),
            seed: self.seed,
            channel: self.channel.clone(),
            snr_db: self.snr_db,
            code_rate: self.code_rate,
        }
    }

    /// The model to start from: `Ok` of a modem, or `Err(m)` for random weights and m bits a symbol.
    /// With `iterative` its demapper gets inputs for priors, and the run then trains for iterative
    /// demapping.
    pub fn start(
        &self,
        modem: std::result::Result<&Modem, usize>,
        iterative: bool,
        compute: &Compute,
    ) -> Result<Learned> {
        let model = match modem {
            Ok(modem) if modem.is_block() => {
                let whole = modem.learned().filter(|model| model.constellations().len() == 1);
                return Ok(whole
                    .cloned()
                    .unwrap_or_else(|| codebook(self.origin(), modem.constellation())));
            }
            Ok(modem) => as_model(modem, self.origin(), compute)?,
            Err(bits) => {
                let mut rng = Rng::stream(self.seed, 3);
                let constellation = random_layer(bits, &mut rng);
                let demapper = demapper::fresh(0, demapper::HIDDEN, bits, &mut rng);
                Model {
                    origin: self.origin(),
                    constellation,
                    shaper: None,
                    demapper,
                    textbook: None,
                    efficiency: None,
                }
            }
        };
        let demapper =
            if iterative { demapper::taking_priors(model.demapper) } else { model.demapper };
        Ok(Learned::Points(Model { demapper, ..model }))
    }

    /// The perturbation's variance at a step.
    ///
    /// At the working SNR, most random starts end with their labels in a poor order, as no small
    /// move takes a point past its neighbour. At a lower one the bits settle one after another.
    pub(crate) fn variance(&self, step: usize, points: &Constellation) -> f32 {
        let share = step as f64 / self.steps as f64;
        let scheduled = VARIANCES.0 * (VARIANCES.1 / VARIANCES.0).powf(share as f32);
        if points.ask().is_some() {
            let scale = from_db(SHAPED_KNEE_DB - self.snr_db).min(1.0) as f32;
            return (scale * scheduled).max(LEAST_VARIANCE);
        }
        // The σ² for which (1 − σ²)/(N0 + σ²) = snr_ratio/N0.
        let snr_ratio = from_db(-ANNEALING_DB * (1.0 - share / ANNEALING_SHARE));
        let annealing = (1.0 - snr_ratio) / (1.0 + snr_ratio * from_db(self.snr_db));
        if self.anneals { scheduled.max(annealing.min(0.5) as f32) } else { scheduled }
    }

    /// One batch for each step of the mapper, and a quarter as many more for the demapper alone.
    pub(crate) fn batches(&self) -> usize {
        self.steps + self.steps.div_ceil(4)
    }
}

/// A block model with no networks.
pub(crate) fn codebook(origin: Origin, words: &Constellation) -> Learned {
    Learned::Blocks(BlockModel { origin, codebooks: vec![words.clone()], networks: Networks::None })
}

/// The points of one dense layer with random weights, from the bits as ±1, with a little noise.
fn random_layer(bits: usize, rng: &mut Rng) -> Constellation {
    let weights: Vec<_> = (0..bits).map(|_| rng.gaussian()).collect();
    let layer = |label: usize| {
        weights
            .iter()
            .enumerate()
            .map(|(j, w)| w * (1.0 - 2.0 * (label >> j & 1) as f32))
            .sum::<Complex32>()
    };
    Constellation::new((0..1 << bits).map(|label| layer(label) + rng.gaussian() * 0.1).collect())
        .expect("Gaussian points are finite")
}
