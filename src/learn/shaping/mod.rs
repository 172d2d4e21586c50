//! Trains the bit-wise autoencoder of Cammerer et al. (2020), section II, on AWGN. As in the
//! paper, the trainer has perfect knowledge of the channel and its SNR.
//!
//! 1. Search: the best of several starting constellations (see [`search`]).
//! 2. Autoencoder: mapper and demapper together, by loss (11), within 2 dB of the design SNR.
//! 3. Demapper: the points are frozen, and the demapper learns every SNR (see [`super::shaping::widen`]).
//!
//! For iterative demapping (section III) the decoder's messages are replaced by Gaussian priors.
//! Training through the real decoder (see [`unrolled`]) can follow stage 2.

pub(super) mod relabel;
pub(super) mod search;
pub(super) mod teacher;
pub(super) mod unrolled;
pub(super) mod widen;

use burn::tensor::activation::log_softmax;
use burn::tensor::{Device, Tensor};

use super::cpu::backprop::Adam;
use super::nn::device::is_cpu;
use super::nn::mapper::{Mapper, balanced_labels, label_bits, through_awgn};
use super::nn::network::{Network, indices, matrix, values};
use super::shaping::teacher::Examples;

use super::nn::demapper;
use super::nn::trainer::{Trainer, annealed};
use super::shaping::widen::widen_demapper;
use super::shaping::{search, unrolled};
use super::{Compute, Observer};
use crate::base::error::Result;
use crate::base::information::gaussian_priors;
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::fec::Code;
use crate::model::{Mlp, Model, Origin, SHAPING_WINDOW_DB, as_points};
use crate::modem::Constellation;
use crate::modem::information::shannon_snr_db;
use crate::modem::labelling::switch_labels;

/// The paper's 500, rounded to hold every label equally often.
const BATCH: usize = 512;
const DEMAPPER_RATE: f64 = 3e-3;

/// The information that an LDPC decoder has for the demapper at its bottleneck.
pub(crate) const USUAL_PRIOR: f64 = 0.4;
pub(crate) use super::nn::demapper::HIDDEN;

/// What the points are placed for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Objective {
    /// Bit-wise mutual information: places and labels together.
    Bits,
    /// Symbol-wise cross-entropy (equation 1), with labels added afterwards.
    Symbols { heuristic_labels: bool },
}

#[derive(Clone, Debug)]
pub(crate) enum Start {
    Search,
    Random,
    Points(Constellation),
}

#[derive(Clone, Debug)]
pub(crate) struct ShapingConfig {
    pub bits: usize,
    /// Steps of stages 2 and 3 together. The search scales with it.
    pub steps: usize,
    pub objective: Objective,
    pub start: Start,
    pub snr_dependent: bool,
    /// Units in each of the demapper's hidden layers.
    pub hidden: usize,
    /// Shape for Rayleigh fading, not for AWGN.
    pub rayleigh: bool,
    pub iterative: Option<Iterative>,
    /// Holds the seed and design SNR, and goes into the model.
    pub origin: Origin,
}

/// Training for iterative demapping.
#[derive(Clone, Debug)]
pub(crate) struct Iterative {
    /// The information in the priors that the points are shaped for.
    pub prior: f64,
    /// The code to train through, and for how many steps.
    pub unrolled: Option<(Code, usize)>,
}

impl ShapingConfig {
    /// The noise variance of a step's symbols after equalisation. Under fading the steps go evenly
    /// through the gains' quantiles.
    pub(super) fn noise_at(&self, step: usize, offset_db: f64) -> f32 {
        let quantile = ((step as f64 + 0.5) * 0.618_033_988_75).fract();
        let gain = if self.rayleigh { -(1.0 - quantile).ln() } else { 1.0 };
        (from_db(-self.origin.snr_db - offset_db) / gain) as f32
    }

    pub(super) fn priors(
        &self,
        labels: &[usize],
        rng: &mut Rng,
        device: &Device,
    ) -> Option<Tensor<2>> {
        let information = self.iterative.as_ref()?.prior * f64::from(rng.between(0.5, 1.5));
        let bits: Vec<u8> =
            label_bits(labels, self.bits).into_iter().map(|bit| bit as u8).collect();
        Some(matrix(gaussian_priors(&bits, information.min(0.99), rng), self.bits, device))
    }
}

/// The Es/N0 to shape for: between the BMI limit and where a code of some 2,000 bits falls.
pub(crate) fn design_snr_db(bits: usize, code_rate: f64) -> f64 {
    ((shannon_snr_db(bits as f64 * code_rate) + 1.5) * 10.0).round() / 10.0
}

pub(crate) fn train(plan: &ShapingConfig, compute: &Compute, observer: Observer) -> Result<Model> {
    let device = compute.0.clone();
    let mut rng = Rng::stream(plan.origin.seed, 0);
    let start = match (&plan.start, plan.objective) {
        (Start::Points(points), _) => points.clone(),
        (Start::Search, Objective::Bits) => {
            let steps = plan.steps.div_ceil(150);
            search::best_start(plan, steps, &mut rng, &device, observer)?
        }
        _ => search::random_points(plan.bits, &mut rng),
    };
    let mut mapper = Mapper::new(&start, &device);
    if plan.snr_dependent {
        mapper = mapper.depending_on_snr(&mut rng, &device);
    }
    let joint_steps = plan.steps / 5;
    let (mapper, demapper) = autoencoder(plan, mapper, joint_steps, &mut rng, &device, observer)?;

    let mut model = Model {
        origin: plan.origin.clone(),
        constellation: mapper.constellation()?,
        shaper: mapper.shaper(),
        demapper,
        textbook: None,
    };
    if let Objective::Symbols { heuristic_labels } = plan.objective {
        model.demapper = demapper::fresh(0, plan.hidden, plan.bits, &mut rng);
        if heuristic_labels {
            model.constellation =
                switch_labels(&model.constellation, from_db(-plan.origin.snr_db) as f32);
        }
    }
    if let Some((code, steps)) =
        plan.iterative.as_ref().and_then(|iterative| iterative.unrolled.as_ref())
    {
        // The decoder meets priors of every strength, which the demapper has to know first.
        widen_demapper(&mut model, joint_steps, &mut rng, &device, observer)?;
        unrolled::refine(&mut model, code, *steps, &mut rng, &device, observer)?;
    }
    widen_demapper(&mut model, plan.steps - joint_steps, &mut rng, &device, observer)?;
    Ok(model)
}

fn autoencoder(
    plan: &ShapingConfig,
    mapper: Mapper,
    steps: usize,
    rng: &mut Rng,
    device: &Device,
    observer: Observer,
) -> Result<(Mapper, Mlp)> {
    let by_bit = plan.objective == Objective::Bits;
    let outputs = if by_bit { plan.bits } else { 1 << plan.bits };
    let priors = if plan.iterative.is_some() { plan.bits } else { 0 };
    let fresh = demapper::fresh(priors, plan.hidden, outputs, rng);
    let mut network = Trainer::new(Network::new(&fresh, device));
    let mut direct = (by_bit && is_cpu(device)).then(|| Adam::new(&fresh));
    let mut mapper = Trainer::new(mapper);
    let labels = balanced_labels(plan.bits, BATCH);
    let ones = label_bits(&labels, plan.bits);
    let bits = matrix(ones.clone(), plan.bits, device);
    // Points that are already good wait for the demapper to catch up, and then move gently.
    let searched = by_bit && matches!(plan.start, Start::Search);
    let (mapper_waits, mapper_rate) = if searched { (steps / 2, 2e-4) } else { (0, 3e-3) };
    for step in 0..steps {
        let offset_db = SHAPING_WINDOW_DB * f64::from(rng.between(-1.0, 1.0));
        let n0 = plan.noise_at(step, offset_db);
        let received = through_awgn(mapper.module.points(offset_db), &labels, n0, rng);
        let priors = plan.priors(&labels, rng, device);
        let rate = annealed(DEMAPPER_RATE, step, steps);
        let moves = step >= mapper_waits;
        let (loss, gradients) = if let Some(direct) = &mut direct {
            let examples = Examples {
                symbols: as_points(&values(received.clone())),
                noise: vec![n0; labels.len()],
                priors: priors.map(values).unwrap_or_default(),
                ones: ones.clone(),
                own_priors: true,
            };
            let gradient = direct.weights.gradient(&examples, labels.len(), moves);
            direct.step(&gradient.weights, rate);
            // This sum has the loss's slope in each symbol, and so hands it on to the mapper.
            (
                gradient.loss,
                moves.then(|| (received * matrix(gradient.symbols, 2, device)).sum().backward()),
            )
        } else {
            let logits = demapper::logits_of(&network.module, received, n0, priors.clone());
            let loss = if by_bit {
                // Without a bit's own prior in the loss, the network would learn to pass it on.
                demapper::bit_loss(
                    priors.into_iter().fold(logits, |sum, priors| sum + priors),
                    bits.clone(),
                )
            } else {
                let sent = indices(&labels, device).unsqueeze_dim(1);
                log_softmax(logits, 1).gather(1, sent).mean() * -std::f32::consts::LOG2_E
            };
            let mut gradients = loss.backward();
            network.apply(&mut gradients, rate);
            (loss.into_scalar(), moves.then_some(gradients))
        };
        if let Some(mut gradients) = gradients {
            mapper.apply(&mut gradients, annealed(mapper_rate, step, steps));
        }
        observer("autoencoder", step + 1, steps, plan.bits as f64 - loss)?;
    }
    Ok((
        mapper.module,
        direct.map_or_else(|| network.module.export(), |direct| direct.weights.export()),
    ))
}
