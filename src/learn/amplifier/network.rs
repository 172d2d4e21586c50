//! Trains the predistorter's network on burn.

use num_complex::Complex32;

use super::inverse::Example;
use crate::base::rng::Rng;
use crate::learn::Compute;
use crate::learn::nn::network::{Network, glorot, matrix};
use crate::learn::nn::optimizer::{Optimizer, annealed};
use crate::waveform::{FEATURES, HIDDEN_UNITS, Unit};

const STEPS: usize = 1200;
const BATCH: usize = 256;
const LEARNING_RATE: f64 = 0.03;

/// The units of a network whose output, times each example's sample, gives what the curve lacks there.
pub(super) fn train(
    examples: &[Example],
    rng: &mut Rng,
    Compute(device): &Compute,
) -> [Unit; HIDDEN_UNITS] {
    // Inputs and targets are brought to unit power, and the scales go into the weights afterwards.
    let rms = |power: &dyn Fn(&Example) -> f32| {
        (examples.iter().map(power).sum::<f32>() / examples.len() as f32).sqrt().max(1e-9)
    };
    let scales: [f32; FEATURES] =
        std::array::from_fn(|i| rms(&|example| example.0[i].powi(2)).recip());
    let size = rms(&|example| example.2.norm_sqr()) / rms(&|example| example.1.norm_sqr());
    let mut optimizer =
        Optimizer::new(Network::new(&glorot(&[FEATURES, HIDDEN_UNITS, 2], rng), device));
    for step in 0..STEPS {
        let [mut inputs, mut targets, mut weights] = [(); 3].map(|()| Vec::new());
        for _ in 0..BATCH {
            let (features, x, lacking, weight) = examples[rng.below(examples.len())];
            let gain = lacking * x.conj() / ((x.norm_sqr() + 1e-6) * size);
            inputs.extend(features.iter().zip(scales).map(|(feature, scale)| feature * scale));
            targets.extend([gain.re, gain.im]);
            weights.extend([weight * x.norm_sqr(); 2]);
        }
        let errors =
            optimizer.module.forward(matrix(inputs, FEATURES, device)) - matrix(targets, 2, device);
        let loss = (errors.clone() * errors * matrix(weights, 2, device)).mean();
        optimizer.descend(loss, annealed(LEARNING_RATE, step, STEPS));
    }
    let layers = optimizer.module.export().layers;
    std::array::from_fn(|unit| Unit {
        weights: std::array::from_fn(|i| layers[0].weight[i * HIDDEN_UNITS + unit] * scales[i]),
        bias: layers[0].bias[unit],
        output: Complex32::new(layers[1].weight[2 * unit], layers[1].weight[2 * unit + 1]) * size,
    })
}
