//! Trains a model's demapper on received symbols whose bits are known, and keeps the model as it now is.
//!
//! `train air`, `--adapt` and `link --learn` all learn through this. They differ in where the symbols come from,
//! in who moves the points, and in how a result is judged.

use std::sync::Arc;

use num_complex::Complex32;

use crate::base::error::Result;
use crate::base::information::gaussian_priors;
use crate::base::math::to_db;
use crate::base::rng::Rng;
use crate::base::threads::Partner;
use crate::learn::Compute;
use crate::learn::amplitudes::AxisTrainer;
use crate::learn::cpu::backprop::{Adam, Weights};
use crate::learn::nn::demapper;
use crate::learn::nn::device::is_cpu;
use crate::learn::nn::examples::{AwgnExamples, Examples, random_prior_information};
use crate::learn::nn::network::Network;
use crate::learn::nn::optimizer::Optimizer;
use crate::learn::shaping::train_at_all_snrs;
use crate::model::{Mlp, Model, Modem, NeuralDemapper, Origin, SNR_RANGE_DB};
use crate::modem::information::bmi;
use crate::modem::{Constellation, Demap, Redemap, textbook};
use crate::phy::Labelled;

/// Received symbols in one step.
pub(crate) const BATCH: usize = 448;
/// Synthetic symbols in each of two groups beside them, one below the link's SNR and one above.
const SYNTHETIC: usize = 32;
/// The least distance of those groups from the link's SNR, in dB.
const UNSEEN_DB: f32 = 5.0;
/// The share of the learning rate that a shaped model's network gets, as its outputs have a larger gain.
const AXIS_RATE_SHARE: f64 = 0.3;

/// A link shows only a few decibels of SNR, and a network that trains on those forgets the rest. So
/// each step also has synthetic symbols at SNRs that the link does not show, as if their noise were
/// Gaussian.
pub(crate) struct DemapperTrainer {
    /// The model with the latest points, but the first demapper.
    model: Model,
    learner: Learner,
    rng: Rng,
}

enum Learner {
    Points(Box<PointsTrainer>),
    /// For a shaped model.
    Axis(Box<AxisTrainer>),
}

struct PointsTrainer {
    network: Backend,
    awgn: Arc<AwgnExamples>,
    with_priors: bool,
    partner: Option<Partner<(Half, Arc<Weights>), Weights>>,
}

/// Half of a step's received symbols, and what completes them.
struct Half {
    examples: Examples,
    awgn: Arc<AwgnExamples>,
    formula_share: f32,
    /// The Es/N0 in dB from and to which its synthetic symbols may lie.
    unseen: (f32, f32),
    rng: Rng,
}

impl Half {
    fn complete(self) -> Examples {
        let Self { mut examples, awgn, formula_share, unseen: (from, to), mut rng } = self;
        if formula_share > 0.0 {
            let Examples { symbols, noise, priors, ones, own_priors } = &mut examples;
            let posteriors = awgn.posteriors(symbols, noise, priors, *own_priors);
            for (one, posterior) in ones.iter_mut().zip(posteriors) {
                *one += formula_share * (posterior - *one);
            }
        }
        awgn.generate(rng.between(from, to), SYNTHETIC, &mut rng, &mut examples);
        examples
    }

    fn gradient((half, weights): (Self, Arc<Weights>)) -> Weights {
        weights.gradient(&half.complete(), BATCH + 2 * SYNTHETIC, false).weights
    }
}

enum Backend {
    /// Our own kernels, which are faster on so small a network.
    Cpu(Adam),
    Burn(Box<Optimizer<Network>>, Compute),
}

/// What a step knows besides the bits that were sent.
#[derive(Clone, Copy, Default)]
pub(super) struct Hints<'a> {
    /// A prior for each bit. If there are none, a network that takes priors gets Gaussian ones.
    pub priors: &'a [f32],
    /// The share that the Gaussian formula's posteriors have in the targets. They are far less noisy
    /// than bits, but know nothing of the channel.
    pub formula_share: f32,
    /// A run waits for the step, so it may take a second thread.
    pub is_awaited: bool,
}

impl DemapperTrainer {
    pub fn new(model: &Model, seed: u64, compute: &Compute) -> Self {
        let Model { demapper, constellation, .. } = model;
        let learner = match model.efficiency.zip(constellation.ask()) {
            Some((efficiency, ask)) => {
                Learner::Axis(Box::new(AxisTrainer::new(demapper, efficiency, ask)))
            }
            None => Learner::Points(Box::new(PointsTrainer {
                network: if is_cpu(&compute.0) {
                    Backend::Cpu(Adam::new(demapper))
                } else {
                    let network = Optimizer::new(Network::new(demapper, &compute.0));
                    Backend::Burn(network.into(), compute.clone())
                },
                awgn: AwgnExamples::quick(constellation, demapper.takes_priors()).into(),
                with_priors: demapper.takes_priors(),
                partner: None,
            })),
        };
        Self { model: model.clone(), learner, rng: Rng::stream(seed, 1) }
    }

    /// Follows a mapper that has moved.
    pub fn set_points(&mut self, points: &Constellation) {
        (self.model.constellation, self.model.textbook) = (points.clone(), None);
        match &mut self.learner {
            Learner::Points(trainer) => {
                trainer.awgn = AwgnExamples::quick(points, trainer.with_priors).into()
            }
            Learner::Axis(trainer) => points.ask().into_iter().for_each(|ask| trainer.set_ask(ask)),
        }
    }

    /// The model as it has been trained until now.
    pub fn model(&self) -> Model {
        Model { demapper: self.demapper(), ..self.model.clone() }
    }

    fn demapper(&self) -> Mlp {
        match &self.learner {
            Learner::Points(trainer) => match &trainer.network {
                Backend::Cpu(network) => network.weights.export(),
                Backend::Burn(network, _) => network.module.export(),
            },
            Learner::Axis(trainer) => trainer.demapper().network,
        }
    }

    /// The LLRs of the network as it is now. `priors` count only if it takes them.
    pub fn demap(&self, symbols: &[Complex32], noise: &[f32], priors: &[f32]) -> Vec<f32> {
        match &self.learner {
            Learner::Points(_) => {
                NeuralDemapper(self.demapper()).demap_with_priors(symbols, noise, priors)
            }
            Learner::Axis(trainer) => trainer.demapper().demap(symbols, noise),
        }
    }

    /// One step on symbols drawn at random from `data`.
    pub fn step(&mut self, data: &Labelled, learning_rate: f64) {
        self.step_with(data, Hints::default(), learning_rate);
    }

    /// A [`step`](Self::step) with hints, which a shaped model's small network does without.
    pub(super) fn step_with(&mut self, data: &Labelled, hints: Hints, learning_rate: f64) {
        if data.symbols.is_empty() {
            return;
        }
        let bits = data.bits.len() / data.symbols.len();
        let mut batch = Labelled::default();
        let mut priors = Vec::new();
        for _ in 0..BATCH {
            let i = self.rng.below(data.symbols.len());
            batch.symbols.push(data.symbols[i]);
            batch.noise.push(data.noise[i]);
            batch.bits.extend(&data.bits[i * bits..][..bits]);
            priors.extend(hints.priors.get(i * bits..(i + 1) * bits).unwrap_or_default());
        }
        let (low, high) = SNR_RANGE_DB.into_inner();
        let seen = (-to_db(batch.noise[0].into()) as f32).clamp(low + UNSEEN_DB, high - UNSEEN_DB);
        let unseen = [(low, seen - UNSEEN_DB), (seen + UNSEEN_DB, high)];
        match &mut self.learner {
            Learner::Points(trainer) => {
                let hints = Hints { priors: &priors, ..hints };
                trainer.step(batch, hints, unseen, learning_rate, &mut self.rng);
            }
            Learner::Axis(trainer) => {
                trainer.add_received(&batch.symbols, &batch.noise, &batch.bits);
                unseen
                    .into_iter()
                    .for_each(|range| trainer.add_awgn(SYNTHETIC, range, &mut self.rng));
                trainer.step(AXIS_RATE_SHARE * learning_rate);
            }
        }
    }
}

impl PointsTrainer {
    fn step(
        &mut self,
        batch: Labelled,
        hints: Hints,
        unseen: [(f32, f32); 2],
        learning_rate: f64,
        rng: &mut Rng,
    ) {
        let Labelled { symbols, noise, bits } = batch;
        let ones = bits.iter().map(|&bit| f32::from(bit)).collect();
        let mut examples = Examples {
            symbols,
            noise,
            ones,
            priors: hints.priors.to_vec(),
            own_priors: self.with_priors,
        };
        let is_drawn = self.with_priors && hints.priors.is_empty();
        for group in bits.chunks(SYNTHETIC * bits.len() / BATCH).filter(|_| is_drawn) {
            examples.priors.extend(gaussian_priors(group, random_prior_information(rng), rng));
        }
        let second = examples.split_off_half();
        let halves = [(examples, unseen[0]), (second, unseen[1])].map(|(examples, unseen)| Half {
            examples,
            awgn: self.awgn.clone(),
            formula_share: hints.formula_share,
            unseen,
            rng: Rng::new(rng.next_u64()),
        });
        match &mut self.network {
            Backend::Cpu(network) => {
                let weights = Arc::new(network.weights.clone());
                let halves = halves.map(|half| (half, weights.clone()));
                let [mut gradient, other] = match hints.is_awaited {
                    true => self
                        .partner
                        .get_or_insert_with(|| Partner::new(Half::gradient))
                        .both(halves),
                    false => halves.map(Half::gradient),
                };
                gradient.add(&other);
                network.step(&gradient, learning_rate);
            }
            Backend::Burn(network, compute) => {
                let [first, second] = halves
                    .map(|half| demapper::loss_on(&network.module, half.complete(), &compute.0));
                let loss = (first + second) / 2.0;
                network.descend(loss, learning_rate);
            }
        }
    }
}

/// The BMI that a modem's demapper reaches on received symbols.
pub(crate) fn bmi_on(modem: &Modem, data: &Labelled) -> f64 {
    bmi(&modem.demap(&data.symbols, &data.noise), &data.bits, modem.constellation())
}

/// A modem as a model. A textbook one gets a network that imitates its exact demapper, in `steps`.
pub(crate) fn as_model(
    modem: &Modem,
    origin: Origin,
    steps: usize,
    compute: &Compute,
) -> Result<Model> {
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
        efficiency: None,
    };
    train_at_all_snrs(&mut model, steps, &mut rng, &compute.0, &mut |_| Ok(()))?;
    Ok(model)
}
