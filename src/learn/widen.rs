//! Teaches a demapper every SNR that a faded subcarrier can see, with the points frozen. Its targets
//! are the true posteriors of Cammerer's loss (6), which are far less noisy than bits.
//!
//! Most of a training's steps are here. So two threads share each batch, and the gradient is written
//! out by hand, which needs no graph that they would have to share.

use burn::tensor::activation::relu;
use burn::tensor::{Device, Tensor};
use crossbeam_channel::bounded;

use super::Observer;
use super::network::{Layers, Network, matrix, values};
use super::teacher::{Examples, Teacher};
use super::trainer::{Trainer, annealed};
use crate::base::error::{Error, Result};
use crate::base::math::{exp, ln};
use crate::base::rng::Rng;
use crate::base::simd::{self, vectorized};
use crate::model::{Model, SNR_RANGE_DB, input_rows, output_gain};

const BATCH: usize = 512;
/// Examples that share one constellation, which matters where that depends on the SNR.
const GROUP: usize = 32;
const LEARNING_RATE: f64 = 3e-3;

/// The examples' share of a batch's loss in bits a symbol, and of its gradient. Their targets are extrinsic.
fn backpropagate(layers: &Layers, examples: &Examples) -> (f32, Layers) {
    let (Examples { symbols, noise, priors, ones, .. }, device) = (examples, layers[0][0].device());
    let mut activations =
        vec![matrix(input_rows(symbols, noise, priors), layers[0][0].dims()[0], &device)];
    for (i, [weight, bias]) in layers.iter().enumerate() {
        let sums = activations[i].clone().matmul(weight.clone()) + bias.clone();
        activations.push(if i + 1 < layers.len() { relu(sums) } else { sums });
    }
    let (mut slopes, bits) =
        (activations.pop().map(values).unwrap_or_default(), ones.len() / symbols.len());
    let mut losses: Vec<_> =
        noise.iter().flat_map(|&n0| std::iter::repeat_n(output_gain(n0), bits)).collect();
    let scale = std::f32::consts::LOG2_E / BATCH as f32;
    vectorized!(simd::level(), {
        // Each output turns into the loss's slope there, and each gain into the loss.
        for ((output, gain), one) in slopes.iter_mut().zip(&mut losses).zip(ones) {
            let llr = *output * *gain;
            *output = (one - 1.0 / (1.0 + exp(llr))) * *gain * scale;
            *gain = (llr * one + (-llr).max(0.0) + ln(1.0 + exp(-llr.abs()))) * scale;
        }
    });
    let (mut slope, mut gradients) = (matrix(slopes, bits, &device), Vec::new());
    for (i, ([weight, _], input)) in layers.iter().zip(activations).enumerate().rev() {
        gradients
            .insert(0, [input.clone().transpose().matmul(slope.clone()), slope.clone().sum_dim(0)]);
        if i > 0 {
            slope = slope
                .matmul(weight.clone().transpose())
                .mask_fill(input.lower_equal_elem(0.0), 0.0);
        }
    }
    (losses.iter().sum(), gradients)
}

pub(super) fn widen_demapper(
    model: &mut Model,
    steps: usize,
    rng: &mut Rng,
    device: &Device,
    observer: Observer,
) -> Result<()> {
    let (bits, design_db, (low, high)) =
        (model.constellation.bits(), model.origin.snr_db as f32, SNR_RANGE_DB.into_inner());
    // A teacher for each half decibel. They are all alike unless the points depend on the SNR.
    let half_decibel = |db: f32| (2.0 * (db - low)).round() as usize;
    let exact_at = |i: usize| {
        Teacher::new(
            &model.constellation_at(f64::from(low + i as f32 / 2.0)),
            model.demapper.takes_priors(),
        )
    };
    let teachers: Vec<_> = (0..=half_decibel(high)).map(exact_at).collect();
    let half_batch = |rng: &mut Rng| {
        let mut examples = Examples::default();
        for group in 0..BATCH / 2 / GROUP {
            // Most of the effort goes where the code's waterfall lies.
            let snr_db = match group % 4 {
                0 => rng.between(low, high),
                1 => design_db + rng.between(-8.0, 10.0),
                _ => design_db + rng.between(-2.0, 3.0),
            };
            let snr_db = snr_db.clamp(low, high);
            teachers[half_decibel(snr_db)].teach(snr_db, GROUP, rng, &mut examples);
        }
        examples
    };

    let (mut network, mut other_rng) =
        (Trainer::new(Network::new(&model.demapper, device)), Rng::new(rng.next_u64()));
    let ((ask, asked), (answer, answers)) = (bounded::<Layers>(1), bounded(1));
    std::thread::scope(|scope| {
        // The helper also makes both halves of the next batch, while this thread steps.
        scope.spawn(move || {
            let mut examples = [(); 2].map(|()| half_batch(&mut other_rng));
            while let Ok(layers) = asked.recv() {
                let [own, other] = examples;
                answer.send((backpropagate(&layers, &own), other)).ok()?;
                examples = [(); 2].map(|()| half_batch(&mut other_rng));
            }
            Some(())
        });
        let (ask, mut examples) = (ask, half_batch(rng));
        (0..steps).try_for_each(|step| {
            let layers = network.module.layers();
            let asked = ask.send(layers.clone()).ok();
            let (loss, gradients) = backpropagate(&layers, &examples);
            let theirs = asked.and_then(|()| answers.recv().ok());
            let ((other_loss, others), next) =
                theirs.ok_or_else(|| Error::Run("a training thread failed".into()))?;
            let add = |([a, b], [c, d]): ([Tensor<2>; 2], [Tensor<2>; 2])| [a + c, b + d];
            let gradients =
                network.module.by_parameter(gradients.into_iter().zip(others).map(add).collect());
            network.step(gradients, annealed(LEARNING_RATE, step, steps));
            examples = next;
            observer("demapper", step + 1, steps, bits as f64 - f64::from(loss + other_loss))
        })
    })?;
    model.demapper = network.module.export();
    Ok(())
}

#[cfg(test)]
mod tests {

    use super::*;
    use crate::learn::demapper;
    use crate::modem::textbook;

    #[test]
    fn the_written_out_gradient_is_burns_own() {
        let (mut rng, device, mut examples) =
            (Rng::new(1), Device::flex().autodiff(), Examples::default());
        Teacher::new(&textbook::rings(0, 3), true).teach(6.0, BATCH, &mut rng, &mut examples);
        let mlp = demapper::fresh(3, 24, 3, &mut rng);
        let [mut ours, mut burns] = [(); 2].map(|()| Trainer::new(Network::new(&mlp, &device)));
        // Adam's first step shows only each gradient's sign. The later ones show their sizes.
        for _ in 0..5 {
            let (loss, gradients) = backpropagate(&ours.module.layers(), &examples);
            ours.step(ours.module.by_parameter(gradients), 0.01);
            let expected =
                burns.descend(demapper::loss_on(&burns.module, examples.clone(), &device), 0.01);
            assert!((f64::from(loss) - expected).abs() < 1e-3, "{loss} for {expected}");
        }
        for (a, b) in ours.module.export().layers.iter().zip(&burns.module.export().layers) {
            assert!(a.weight.iter().zip(&b.weight).all(|(a, b)| (a - b).abs() < 2e-3));
        }
    }
}
