//! Trains the bit-wise autoencoder of Cammerer et al. (2020), section II, on AWGN. As in the
//! paper, the trainer has perfect knowledge of the channel and its SNR.
//!
//! 1. Search: the best of several starting constellations (see [`search`]).
//! 2. Autoencoder: mapper and demapper together, by loss (11), within 2 dB of the design SNR.
//! 3. Demapper: the points are frozen, and the demapper learns every SNR that a faded subcarrier
//!    can see. Its targets are the true posteriors of loss (6), which are far less noisy than bits.

use burn::tensor::Device;
use burn::tensor::activation::log_softmax;

use super::mapper::{Mapper, balanced_labels, label_bits, through_awgn};
use super::network::{Network, indices, matrix};
use super::teacher::{Examples, Teacher};
use super::trainer::{Trainer, annealed};
use super::{Compute, Observer, demapper, search};
use crate::base::error::Result;
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::model::{Model, Origin, SHAPING_WINDOW_DB, SNR_RANGE_DB};
use crate::modem::Constellation;
use crate::modem::information::shannon_snr_db;
use crate::modem::labelling::switch_labels;

/// The paper's 500, rounded to hold every label equally often.
const BATCH: usize = 512;
const DEMAPPER_RATE: f64 = 3e-3;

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
pub(crate) struct Plan {
    pub bits: usize,
    /// Steps of stages 2 and 3 together. The search scales with it.
    pub steps: usize,
    pub objective: Objective,
    pub start: Start,
    pub snr_dependent: bool,
    /// Holds the seed and design SNR, and goes into the model.
    pub origin: Origin,
}

/// The Es/N0 to shape for: between the BMI limit and where a code of some 2,000 bits falls.
pub(crate) fn design_snr_db(bits: usize, code_rate: f64) -> f64 {
    ((shannon_snr_db(bits as f64 * code_rate) + 1.5) * 10.0).round() / 10.0
}

pub(crate) fn train(plan: &Plan, compute: &Compute, observer: Observer) -> Result<Model> {
    let device = compute.0.clone();
    let mut rng = Rng::stream(plan.origin.seed, 0);
    let start = match (&plan.start, plan.objective) {
        (Start::Points(points), _) => points.clone(),
        (Start::Search, Objective::Bits) => {
            let steps = plan.steps.div_ceil(150);
            search::best_start(plan.bits, plan.origin.snr_db, steps, &mut rng, &device, observer)?
        }
        _ => search::random_points(plan.bits, &mut rng),
    };
    let mut mapper = Mapper::new(&start, &device);
    if plan.snr_dependent {
        mapper = mapper.depending_on_snr(&mut rng, &device);
    }
    let joint_steps = plan.steps / 5;
    let (mapper, network) = autoencoder(plan, mapper, joint_steps, &mut rng, &device, observer)?;

    let mut model = Model {
        origin: plan.origin.clone(),
        constellation: mapper.constellation()?,
        shaper: mapper.shaper(),
        demapper: network.export(),
        textbook: None,
    };
    if let Objective::Symbols { heuristic_labels } = plan.objective {
        model.demapper = demapper::fresh(plan.bits, &mut rng);
        if heuristic_labels {
            model.constellation =
                switch_labels(&model.constellation, from_db(-plan.origin.snr_db) as f32);
        }
    }
    widen_demapper(&mut model, plan.steps - joint_steps, &mut rng, &device, observer)?;
    Ok(model)
}

fn autoencoder(
    plan: &Plan,
    mapper: Mapper,
    steps: usize,
    rng: &mut Rng,
    device: &Device,
    observer: Observer,
) -> Result<(Mapper, Network)> {
    let by_bit = plan.objective == Objective::Bits;
    let outputs = if by_bit { plan.bits } else { 1 << plan.bits };
    let mut network = Trainer::new(Network::new(&demapper::fresh(outputs, rng), device));
    let mut mapper = Trainer::new(mapper);
    let labels = balanced_labels(plan.bits, BATCH);
    let bits = matrix(label_bits(&labels, plan.bits), plan.bits, device);
    // Points that are already good wait for the demapper to catch up, and then move gently.
    let searched = by_bit && matches!(plan.start, Start::Search);
    let (mapper_waits, mapper_rate) = if searched { (steps / 2, 2e-4) } else { (0, 3e-3) };
    for step in 0..steps {
        let offset_db = SHAPING_WINDOW_DB * f64::from(rng.between(-1.0, 1.0));
        let n0 = from_db(-plan.origin.snr_db - offset_db) as f32;
        let received = through_awgn(mapper.module.points(offset_db), &labels, n0, rng);
        let logits = demapper::logits_of(&network.module, received, n0);
        let loss = if by_bit {
            demapper::bit_loss(logits, bits.clone())
        } else {
            let sent = indices(&labels, device).unsqueeze_dim(1);
            log_softmax(logits, 1).gather(1, sent).mean() * -std::f32::consts::LOG2_E
        };
        let mut gradients = loss.backward();
        network.apply(&mut gradients, annealed(DEMAPPER_RATE, step, steps));
        if step >= mapper_waits {
            mapper.apply(&mut gradients, annealed(mapper_rate, step, steps));
        }
        observer("autoencoder", step + 1, steps, plan.bits as f64 - loss.into_scalar::<f64>())?;
    }
    Ok((mapper.module, network.module))
}

/// Stage 3.
pub(super) fn widen_demapper(
    model: &mut Model,
    steps: usize,
    rng: &mut Rng,
    device: &Device,
    observer: Observer,
) -> Result<()> {
    /// Samples that share one constellation, which matters where that depends on the SNR.
    const GROUP: usize = 32;
    let bits = model.constellation.bits();
    let design_db = model.origin.snr_db as f32;
    // A teacher for each half decibel. They are all alike unless the points depend on the SNR.
    let half_decibel = |db: f32| (2.0 * (db - SNR_RANGE_DB.start())).round() as usize;
    let exact_at = |i: usize| {
        Teacher::new(&model.constellation_at(f64::from(SNR_RANGE_DB.start() + i as f32 / 2.0)))
    };
    let teachers: Vec<_> = (0..=half_decibel(*SNR_RANGE_DB.end())).map(exact_at).collect();

    let mut network = Trainer::new(Network::new(&model.demapper, device));
    for step in 0..steps {
        let mut examples = Examples::default();
        for group in 0..BATCH / GROUP {
            // Most of the effort goes where the code's waterfall lies.
            let snr_db = match group % 4 {
                0 => rng.between(*SNR_RANGE_DB.start(), *SNR_RANGE_DB.end()),
                1 => design_db + rng.between(-8.0, 10.0),
                _ => design_db + rng.between(-2.0, 3.0),
            };
            let snr_db = snr_db.clamp(*SNR_RANGE_DB.start(), *SNR_RANGE_DB.end());
            teachers[half_decibel(snr_db)].teach(snr_db, GROUP, rng, &mut examples);
        }
        let loss = demapper::loss_on(&network.module, examples, device);
        let loss = network.descend(loss, annealed(DEMAPPER_RATE, step, steps));
        observer("demapper", step + 1, steps, bits as f64 - loss)?;
    }
    model.demapper = network.module.export();
    Ok(())
}
