//! Runs the stages in turn, and holds the second.

use std::ops::ControlFlow;

use burn::tensor::Device;
use burn::tensor::activation::log_softmax;

use super::all_snrs::train_at_all_snrs;
use super::config::{Objective, ShapingConfig, Start};
use super::{search, unrolled};
use crate::base::error::Result;
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::learn::cpu::backprop::Adam;
use crate::learn::nn::demapper;
use crate::learn::nn::device::is_cpu;
use crate::learn::nn::examples::Examples;
use crate::learn::nn::mapper::{Mapper, balanced_labels, label_bits, through_awgn};
use crate::learn::nn::network::{Network, indices, matrix, values};
use crate::learn::nn::optimizer::{Optimizer, annealed};
use crate::learn::progress::stoppable;
use crate::learn::{Compute, Observer, Progress};
use crate::model::{Mlp, Model, Modem, SHAPING_WINDOW_DB, as_points};
use crate::modem::labelling::switch_labels;

/// The paper's 500, rounded to hold every label equally often.
const BATCH: usize = 512;
const DEMAPPER_RATE: f64 = 3e-3;

/// Learns a constellation, its labels and its demapper on AWGN, as `mynah train shape` does: the
/// bit-wise autoencoder of Cammerer et al. (2020), section II. It runs on two threads of the CPU.
///
/// `progress` is called after every step, and can end the training by returning `Break`.
///
/// # Errors
/// [`Error::Setting`](crate::Error::Setting) if a value in `config` is out of range, and
/// [`Error::Run`](crate::Error::Run) if the training was ended early or diverged.
pub fn train_shaping(
    config: &ShapingConfig,
    progress: impl FnMut(Progress) -> ControlFlow<()>,
) -> Result<Modem> {
    let model = train(config, &Compute::cpu(), &mut stoppable(progress))?;
    Ok(Modem::from_model("trained", model))
}

pub(crate) fn train(
    config: &ShapingConfig,
    compute: &Compute,
    observer: Observer,
) -> Result<Model> {
    let origin = config.checked_origin()?;
    let device = compute.0.clone();
    let mut rng = Rng::stream(config.seed, 0);
    let start = match (&config.start, config.objective) {
        (Start::Modem(modem), _) => modem.constellation().clone(),
        (Start::Search, Objective::Bits) => {
            let steps = config.steps.div_ceil(150);
            search::best_start(config, steps, &mut rng, &device, observer)?
        }
        _ => search::random_points(config.bits, &mut rng),
    };
    let mut mapper = Mapper::new(&start, &device);
    if config.snr_dependent {
        mapper = mapper.depending_on_snr(&mut rng, &device);
    }
    let joint_steps = config.steps / 5;
    let (mapper, demapper) = autoencoder(config, mapper, joint_steps, &mut rng, &device, observer)?;

    let mut model = Model {
        origin,
        constellation: mapper.constellation()?,
        shaper: mapper.shaper(),
        demapper,
        textbook: None,
        efficiency: None,
    };
    if let Objective::Symbols { heuristic_labels } = config.objective {
        model.demapper = demapper::fresh(0, config.hidden_units(), config.bits, &mut rng);
        if heuristic_labels {
            model.constellation =
                switch_labels(&model.constellation, from_db(-config.design_snr_db()) as f32);
        }
    }
    if let Some((code, steps)) = &config.unrolled {
        // The decoder meets priors of every strength, which the demapper has to know first.
        train_at_all_snrs(&mut model, joint_steps, &mut rng, &device, observer)?;
        unrolled::refine(&mut model, code, *steps, &mut rng, &device, observer)?;
    }
    train_at_all_snrs(&mut model, config.steps - joint_steps, &mut rng, &device, observer)?;
    Ok(model)
}

fn autoencoder(
    config: &ShapingConfig,
    mapper: Mapper,
    steps: usize,
    rng: &mut Rng,
    device: &Device,
    observer: Observer,
) -> Result<(Mapper, Mlp)> {
    let by_bit = config.objective == Objective::Bits;
    let outputs = if by_bit { config.bits } else { 1 << config.bits };
    let priors = if config.iterative { config.bits } else { 0 };
    let fresh = demapper::fresh(priors, config.hidden_units(), outputs, rng);
    let mut network = Optimizer::new(Network::new(&fresh, device));
    // On the CPU, our own kernels train the demapper, and burn only the mapper.
    let mut direct = (by_bit && is_cpu(device)).then(|| Adam::new(&fresh));
    let mut mapper = Optimizer::new(mapper);
    let labels = balanced_labels(config.bits, BATCH);
    let ones = label_bits(&labels, config.bits);
    let bits = matrix(ones.clone(), config.bits, device);
    // Points that are already good wait for the demapper to catch up, and then move gently.
    let searched = by_bit && matches!(config.start, Start::Search);
    let mapper_waits = if searched { steps / 2 } else { 0 };
    let mapper_rate = if searched { 2e-4 } else { 3e-3 };
    for step in 0..steps {
        let offset_db = SHAPING_WINDOW_DB * f64::from(rng.between(-1.0, 1.0));
        let n0 = config.noise_at(step, offset_db);
        let received = through_awgn(mapper.module.points(offset_db), &labels, n0, rng);
        let priors = config.priors(&labels, rng, device);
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
        observer(Progress::new("autoencoder", step + 1, steps, config.bits as f64 - loss))?;
    }
    Ok((
        mapper.module,
        direct.map_or_else(|| network.module.export(), |direct| direct.weights.export()),
    ))
}
