//! The trainable demapper (Cammerer, Fig. 2c) and its loss.

use burn::tensor::activation::log_sigmoid;
use burn::tensor::{Device, Tensor};
use num_complex::Complex32;

use super::network::{Network, glorot, matrix};
use super::teacher::Examples;
use crate::base::rng::Rng;
use crate::model::{FEATURES, Mlp, features, output_gain};

const HIDDEN: usize = 128;

/// An untrained network of the paper's size.
pub(super) fn fresh(outputs: usize, rng: &mut Rng) -> Mlp {
    let mut mlp = glorot(&[FEATURES, HIDDEN, HIDDEN, outputs], rng);
    // Start undecided, as the output gain would make random guesses confident at high SNR.
    mlp.layers[2].weight.iter_mut().for_each(|weight| *weight *= 0.1);
    mlp
}

/// The loss on examples that each have their own noise variance.
pub(super) fn loss_on(
    network: &Network,
    Examples { symbols, noise, ones }: Examples,
    device: &Device,
) -> Tensor<1> {
    let rows = symbols.iter().zip(&noise).flat_map(|(&y, &n0)| features(y, n0)).collect();
    let gains = noise.iter().map(|&n0| output_gain(n0)).collect();
    let bits = ones.len() / symbols.len();
    bit_loss(
        network.forward(matrix(rows, FEATURES, device)) * matrix(gains, 1, device),
        matrix(ones, bits, device),
    )
}

/// Logits at one noise variance, differentiable in the symbols.
pub(super) fn logits_of(network: &Network, symbols: Tensor<2>, n0: f32) -> Tensor<2> {
    let [scale, _, snr] = features(Complex32::ONE, n0);
    let snr = matrix(vec![snr; symbols.dims()[0]], 1, &symbols.device());
    network.forward(Tensor::cat(vec![symbols * scale, snr], 1)) * output_gain(n0)
}

/// The cross-entropy in bits a symbol between LLRs and the probabilities that each bit is 1.
/// With the sent bits as those probabilities this is equation (11); with the true posteriors, (6).
pub(super) fn bit_loss(llrs: Tensor<2>, ones: Tensor<2>) -> Tensor<1> {
    let rows = llrs.dims()[0] as f32;
    (llrs.clone() * ones - log_sigmoid(llrs)).sum() * (std::f32::consts::LOG2_E / rows)
}
