//! What a run trains: its starting model and its schedule.

use serde::{Deserialize, Serialize};

use super::demapper_trainer::as_model;
use crate::base::error::Result;
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::learn::Compute;
use crate::learn::nn::demapper;
use crate::learn::shaping::random_points;
use crate::model::{BlockModel, Learned, Model, Modem, Networks, Origin};
use crate::modem::Constellation;
use crate::modem::labelling::label_by_rings;
use crate::phy::CopyChoice;

/// The perturbation's variance before the mapper's rate falls, and at the last step. The paper's ends at
/// 0.01 (Cammerer, section V-B).
const VARIANCES: (f32, f32) = (0.05, 0.02);
/// Above this Es/N0, in dB, the perturbation shrinks with the noise, or the points would be shaped for a
/// lower SNR than the link's. A shaped model's probabilities are more sensitive to that.
const KNEE_DB: f64 = 11.0;
const SHAPED_KNEE_DB: f64 = 7.0;
/// A header cannot give a much smaller one.
const LEAST_VARIANCE: f32 = 2e-4;
/// For a run that ends itself: its most steps, those over which the rate then falls, and the batches for
/// the demapper alone.
pub(crate) const MOST_STEPS: usize = 1500;
const COOLING_STEPS: usize = 180;
const DEMAPPER_BATCHES: usize = 50;
/// How much longer each stage of such a run is with priors. They make the losses noisier, and give the
/// network far more to learn.
const WITH_PRIORS: usize = 3;
/// Steps in which a network learns a textbook start's exact demapper: for a given number of steps, which
/// may be few, and for a run that ends itself, in which the network has time to catch up.
const IMITATION_STEPS: [usize; 2] = [4000, 1000];
/// A run's progress when its points freeze.
pub(super) const FROZEN: f64 = 0.8;

/// What to train. Only `steps` changes during a run.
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
    /// Hold the mapper's rate until the gain levels off, and then cut `steps` short.
    #[serde(default)]
    pub ends_itself: bool,
    /// The demapper takes priors.
    #[serde(default)]
    pub iterative: bool,
    /// The copy to train on, where a frame comes both directly and through a relay. `None` is the stronger.
    #[serde(default)]
    pub copy: Option<CopyChoice>,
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
    /// For an iterative run its demapper gets inputs for priors.
    pub fn start(
        &self,
        modem: std::result::Result<&Modem, usize>,
        compute: &Compute,
    ) -> Result<Learned> {
        let model = match modem {
            Ok(modem) if modem.is_block() => {
                let whole = modem.learned().filter(|model| model.constellations().len() == 1);
                return Ok(whole
                    .cloned()
                    .unwrap_or_else(|| codebook(self.origin(), modem.constellation())));
            }
            Ok(modem) => as_model(
                modem,
                self.origin(),
                IMITATION_STEPS[usize::from(self.ends_itself)],
                compute,
            )?,
            Err(bits) => {
                let mut rng = Rng::stream(self.seed, 3);
                let constellation = label_by_rings(&random_points(bits, &mut rng));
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
            if self.iterative { demapper::taking_priors(model.demapper) } else { model.demapper };
        Ok(Learned::Points(Model { demapper, ..model }))
    }

    /// The factor on the stages of a run that ends itself.
    pub(super) fn stretch(&self) -> usize {
        if self.iterative { WITH_PRIORS } else { 1 }
    }

    /// The steps over which the mapper's rate falls: how many are done at `step`, and their number.
    pub(super) fn cooling(&self, step: usize) -> (usize, usize) {
        let most = if self.ends_itself { self.stretch() * COOLING_STEPS } else { usize::MAX };
        let steps = most.min(self.steps);
        ((step + steps).saturating_sub(self.steps), steps)
    }

    /// Lets the rate fall from `step` on, unless it does already.
    pub(super) fn cool_from(&mut self, step: usize) {
        if self.ends_itself {
            self.steps = self.steps.min(step + self.stretch() * COOLING_STEPS);
        }
    }

    /// The perturbation's variance at a step.
    pub(super) fn variance(&self, step: usize, points: &Constellation) -> f32 {
        let (done, steps) = self.cooling(step);
        let scheduled = VARIANCES.0 * (VARIANCES.1 / VARIANCES.0).powf(done as f32 / steps as f32);
        let knee_db = if points.ask().is_some() { SHAPED_KNEE_DB } else { KNEE_DB };
        (from_db(knee_db - self.snr_db).min(1.0) as f32 * scheduled).max(LEAST_VARIANCE)
    }

    /// One batch for each step of the mapper, and then some for the demapper alone.
    pub(super) fn batches(&self) -> usize {
        self.steps
            + if self.ends_itself {
                self.stretch() * DEMAPPER_BATCHES
            } else {
                self.steps.div_ceil(4)
            }
    }

    /// From 0 to [`FROZEN`] while the points move, and then on to 1.
    pub(super) fn progress(&self, batch: usize) -> f64 {
        let share = |done: usize, of: usize| (done as f64 / of.max(1) as f64).min(1.0);
        FROZEN * share(batch, self.steps)
            + (1.0 - FROZEN) * share(batch.saturating_sub(self.steps), self.batches() - self.steps)
    }
}

/// A block model with no networks.
pub(crate) fn codebook(origin: Origin, words: &Constellation) -> Learned {
    Learned::Blocks(BlockModel { origin, codebooks: vec![words.clone()], networks: Networks::None })
}
