//! Trains a demapper at every SNR that a faded subcarrier can see, with the points frozen. Its
//! targets are the true posteriors of Cammerer's loss (6), which are far less noisy than bits.
//!
//! Most of a run's steps are here, so on the CPU two threads share each batch.

use burn::tensor::Device;
use crossbeam_channel::bounded;

use crate::base::error::{Error, Result};
use crate::base::rng::Rng;
use crate::learn::cpu::backprop::{Adam, Weights};
use crate::learn::nn::demapper;
use crate::learn::nn::device::is_cpu;
use crate::learn::nn::examples::{AwgnExamples, Examples};
use crate::learn::nn::network::Network;
use crate::learn::nn::optimizer::{Optimizer, annealed};
use crate::learn::{Observer, Progress};
use crate::model::{Model, SNR_RANGE_DB};

const BATCH: usize = 512;
/// Examples that share one constellation, which matters where that depends on the SNR.
const GROUP: usize = 32;
const LEARNING_RATE: f64 = 3e-3;

pub(crate) fn train_at_all_snrs(
    model: &mut Model,
    steps: usize,
    rng: &mut Rng,
    device: &Device,
    observer: Observer,
) -> Result<()> {
    let bits = model.constellation.bits();
    let design_db = model.origin.snr_db as f32;
    let (low, high) = SNR_RANGE_DB.into_inner();
    // A source of examples for each half decibel. They are all alike unless the points depend on
    // the SNR.
    let half_decibel = |db: f32| (2.0 * (db - low)).round() as usize;
    let exact_at = |i: usize| {
        AwgnExamples::new(
            &model.constellation_at(f64::from(low + i as f32 / 2.0)),
            model.demapper.takes_priors(),
        )
    };
    let sources: Vec<_> = (0..=half_decibel(high)).map(exact_at).collect();
    let add_half = |mut examples: Examples, rng: &mut Rng| {
        for group in 0..BATCH / 2 / GROUP {
            // Most of the effort goes where the code's waterfall lies.
            let snr_db = match group % 4 {
                0 => rng.between(low, high),
                1 => design_db + rng.between(-8.0, 10.0),
                _ => design_db + rng.between(-2.0, 3.0),
            };
            let snr_db = snr_db.clamp(low, high);
            sources[half_decibel(snr_db)].generate(snr_db, GROUP, rng, &mut examples);
        }
        examples
    };

    let half_batch = |rng: &mut Rng| add_half(Examples::default(), rng);
    let rate = |step| annealed(LEARNING_RATE, step, steps);
    let mut other_rng = Rng::new(rng.next_u64());
    let mut report = |step: usize, loss: f64| {
        observer(Progress::new("demapper", step + 1, steps, bits as f64 - loss))
    };

    if !is_cpu(device) {
        let mut network = Optimizer::new(Network::new(&model.demapper, device));
        for step in 0..steps {
            let loss = demapper::loss_on(
                &network.module,
                add_half(half_batch(rng), &mut other_rng),
                device,
            );
            report(step, network.descend(loss, rate(step)))?;
        }
        model.demapper = network.module.export();
        return Ok(());
    }
    let mut network = Adam::new(&model.demapper);
    let (ask, asked) = bounded::<Weights>(1);
    let (answer, answers) = bounded(1);
    std::thread::scope(|scope| {
        scope.spawn(move || {
            loop {
                let examples = half_batch(&mut other_rng);
                let Ok(weights) = asked.recv() else { break };
                drop(answer.send(weights.gradient(&examples, BATCH, false)));
            }
        });
        let ask = ask;
        (0..steps).try_for_each(|step| {
            let asked = ask.send(network.weights.clone()).ok();
            let mut own = network.weights.gradient(&half_batch(rng), BATCH, false);
            let other = asked
                .and_then(|()| answers.recv().ok())
                .ok_or_else(|| Error::Run("a training thread failed".into()))?;
            own.weights.add(&other.weights);
            network.step(&own.weights, rate(step));
            report(step, own.loss + other.loss)
        })
    })?;
    model.demapper = network.weights.export();
    Ok(())
}
