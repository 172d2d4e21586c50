//! Finds a good constellation to start the autoencoder from.
//!
//! The loss has poor local optima: from random points, 8 bits can end a decibel worse than QAM. So
//! several starts are each improved against the exact demapper, which needs no training of its own,
//! and the best goes on.

use burn::tensor::activation::softmax;
use burn::tensor::{Device, Tensor};

use super::ShapingConfig;
use crate::base::error::Result;
use crate::base::rng::Rng;
use crate::learn::nn::demapper::bit_loss;
use crate::learn::nn::mapper::{Mapper, balanced_labels, label_bits, through_awgn};
use crate::learn::nn::network::matrix;
use crate::learn::nn::optimizer::{Optimizer, annealed};
use crate::learn::{Observer, Progress};
use crate::modem::capacity::bmi_of;
use crate::modem::{Constellation, Formula, Rule, textbook};

const BATCH: usize = 2048;
const LEARNING_RATE: f64 = 0.02;

pub(crate) fn random_points(bits: usize, rng: &mut Rng) -> Constellation {
    Constellation::new((0..1 << bits).map(|_| rng.gaussian()).collect())
        .expect("Gaussian points are finite")
}

/// Gray QAM, Gray rings in each likely split, and where it has a chance, random points.
fn starts(bits: usize, rng: &mut Rng) -> Vec<Constellation> {
    let rings = ((bits / 2).saturating_sub(2)..=bits / 2)
        .map(|radial| textbook::rings(radial, bits - radial));
    let random = (0..if bits <= 5 { 8 } else { 0 }).map(|_| random_points(bits, rng));
    [textbook::rectangular(bits)].into_iter().chain(rings).chain(random).collect()
}

/// Trains every start for `steps` steps, and then the best one for six times as many.
pub(crate) fn best_start(
    config: &ShapingConfig,
    steps: usize,
    rng: &mut Rng,
    device: &Device,
    observer: Observer,
) -> Result<Constellation> {
    let bits = config.bits;
    let starts = starts(bits, rng);
    let total_steps = (starts.len() + 6) * steps;
    let mut done = 0;
    let mut improve = |start: &Constellation, steps: usize| {
        let mut mapper = Optimizer::new(Mapper::new(start, device));
        let labels = balanced_labels(bits, BATCH);
        for step in 0..steps {
            let n0 = config.noise_at(step, 0.0);
            let points = mapper.module.points(0.0);
            let received = through_awgn(points.clone(), &labels, n0, rng);
            let loss =
                exact_loss(points, received, &labels, n0, config.priors(&labels, rng, device));
            let loss = mapper.descend(loss, annealed(LEARNING_RATE, step, steps));
            done += 1;
            observer(Progress::new("search", done, total_steps, bits as f64 - loss))?;
        }
        mapper.module.constellation()
    };
    let mut best = (f64::MIN, starts[0].clone());
    for start in &starts {
        let points = improve(start, steps)?;
        let bmi = bmi_of(
            &points,
            &Formula::new(&points, Rule::Exact),
            config.design_snr_db(),
            config.is_rayleigh(),
            256 * steps.min(2048),
        );
        if bmi > best.0 {
            best = (bmi, points);
        }
    }
    improve(&best.1, 6 * steps)
}

/// Equation (11) with the exact posteriors in place of a network's, in bits a symbol. With
/// `priors` it is the loss of the extrinsic LLRs.
fn exact_loss(
    points: Tensor<2>,
    received: Tensor<2>,
    labels: &[usize],
    n0: f32,
    priors: Option<Tensor<2>>,
) -> Tensor<1> {
    let device = points.device();
    let bits = points.dims()[0].ilog2() as usize;
    // −|y − x|²/N0, less the term in y alone, which the softmax would cancel.
    let energies = points.clone().square().sum_dim(1).transpose();
    let likelihoods = (received * (2.0 / n0)).matmul(points.transpose()) - energies / n0;
    let table = matrix(label_bits(&balanced_labels(bits, 1), bits), bits, &device);
    if let Some(priors) = priors {
        let weights = softmax(likelihoods - priors.clone().matmul(table.clone().transpose()), 1);
        let [zeros, ones] = [table.clone().neg() + 1.0, table]
            .map(|side| (weights.clone().matmul(side) + 1e-20).log());
        return bit_loss(zeros - ones - priors, matrix(label_bits(labels, bits), bits, &device));
    }
    let ones = softmax(likelihoods, 1).matmul(table);
    let sent_zero = matrix(label_bits(labels, bits), bits, &device).neg() + 1.0;
    let right = (ones - sent_zero).abs() + 1e-6;
    right.log().sum() * (-std::f32::consts::LOG2_E / labels.len() as f32)
}
