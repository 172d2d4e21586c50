//! Trains a demapper on received symbols whose bits are known.

use crate::base::error::Result;
use crate::base::information::gaussian_priors;
use crate::base::math::to_db;
use crate::base::rng::Rng;
use crate::learn::Compute;
use crate::learn::nn::demapper;
use crate::learn::nn::examples::{AwgnExamples, Examples, random_prior_information};
use crate::learn::nn::network::Network;
use crate::learn::nn::optimizer::Optimizer;
use crate::learn::shaping::train_at_all_snrs;
use crate::model::{Mlp, Model, Modem, Origin, SNR_RANGE_DB};
use crate::modem::information::bmi;
use crate::modem::{Constellation, textbook};
use crate::phy::Labelled;

/// Received symbols in one step.
pub(crate) const BATCH: usize = 448;
/// Synthetic symbols in each of two groups beside them, one below the link's SNR and one above.
const SYNTHETIC: usize = 32;
/// The least distance of those groups from the link's SNR, in dB.
const UNSEEN_DB: f32 = 5.0;
/// Steps in which a network learns a textbook modem's exact demapper.
const IMITATION_STEPS: usize = 4000;

/// A link shows only a few decibels of SNR, and a network that trains on those forgets the rest. So
/// each step also has synthetic symbols at SNRs that the link does not show, as if their noise were
/// Gaussian.
pub(crate) struct DemapperTrainer {
    network: Optimizer<Network>,
    awgn: AwgnExamples,
    with_priors: bool,
    compute: Compute,
    rng: Rng,
}

impl DemapperTrainer {
    pub fn new(demapper: &Mlp, points: &Constellation, seed: u64, compute: &Compute) -> Self {
        let network = Optimizer::new(Network::new(demapper, &compute.0));
        let with_priors = demapper.takes_priors();
        Self {
            network,
            awgn: AwgnExamples::new(points, with_priors),
            with_priors,
            compute: compute.clone(),
            rng: Rng::stream(seed, 1),
        }
    }

    pub fn set_points(&mut self, points: &Constellation) {
        self.awgn = AwgnExamples::new(points, self.with_priors);
    }

    pub fn demapper(&self) -> Mlp {
        self.network.module.export()
    }

    /// One step on symbols drawn at random from `data`.
    pub fn step(&mut self, data: &Labelled, learning_rate: f64) {
        if data.symbols.is_empty() {
            return;
        }
        let bits = data.bits.len() / data.symbols.len();
        let mut examples = Examples { own_priors: self.with_priors, ..Examples::default() };
        let mut sent = Vec::new();
        for _ in 0..BATCH {
            let i = self.rng.below(data.symbols.len());
            examples.symbols.push(data.symbols[i]);
            examples.noise.push(data.noise[i]);
            sent.extend(&data.bits[i * bits..][..bits]);
        }
        examples.ones.extend(sent.iter().map(|&bit| f32::from(bit)));
        for group in sent.chunks(SYNTHETIC * bits).filter(|_| self.with_priors) {
            examples.priors.extend(gaussian_priors(
                group,
                random_prior_information(&mut self.rng),
                &mut self.rng,
            ));
        }
        let (low, high) = SNR_RANGE_DB.into_inner();
        let seen =
            (-to_db(examples.noise[0].into()) as f32).clamp(low + UNSEEN_DB, high - UNSEEN_DB);
        for (from, to) in [(low, seen - UNSEEN_DB), (seen + UNSEEN_DB, high)] {
            self.awgn.generate(self.rng.between(from, to), SYNTHETIC, &mut self.rng, &mut examples);
        }
        let loss = demapper::loss_on(&self.network.module, examples, &self.compute.0);
        self.network.descend(loss, learning_rate);
    }
}

/// The BMI that a modem's demapper reaches on received symbols.
pub(crate) fn bmi_on(modem: &Modem, data: &Labelled) -> f64 {
    bmi(&modem.demap(&data.symbols, &data.noise), &data.bits, modem.bits())
}

/// A modem as a model. A textbook one gets a network that imitates its exact demapper.
pub(crate) fn as_model(modem: &Modem, origin: Origin, compute: &Compute) -> Result<Model> {
    if let Some(model) = modem.model() {
        return Ok(model.clone());
    }
    let mut rng = Rng::stream(origin.seed, 2);
    let demapper = demapper::fresh(0, demapper::HIDDEN, modem.bits(), &mut rng);
    let mut model = Model {
        origin,
        constellation: modem.constellation().clone(),
        shaper: None,
        demapper,
        textbook: Some(modem.id()).filter(|&id| (id as usize) < textbook::NAMES.len()),
    };
    train_at_all_snrs(&mut model, IMITATION_STEPS, &mut rng, &compute.0, &mut |_| Ok(()))?;
    Ok(model)
}
