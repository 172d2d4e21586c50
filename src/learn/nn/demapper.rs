//! The trainable demapper (Cammerer, Fig. 2c) and its loss.

use burn::tensor::activation::log_sigmoid;
use burn::tensor::{Device, Tensor};
use num_complex::Complex32;

use super::examples::Examples;
use super::network::{Network, glorot, matrix};
use crate::base::rng::Rng;
use crate::model::{FEATURES, Mlp, features, input_rows, output_gain};

/// Units in each hidden layer of Cammerer's demapper.
pub(crate) const HIDDEN: usize = 128;

/// An untrained network, with one more input for each of `priors` prior LLRs.
pub(crate) fn fresh(priors: usize, hidden: usize, outputs: usize, rng: &mut Rng) -> Mlp {
    let mut mlp = glorot(&[FEATURES + priors, hidden, hidden, outputs], rng);
    // Start undecided, as the output gain would make random guesses confident at high SNR.
    mlp.layers[2].weight.iter_mut().for_each(|weight| *weight *= 0.1);
    mlp
}

/// The same function with inputs for priors, whose weights start at zero.
pub(crate) fn taking_priors(mut mlp: Mlp) -> Mlp {
    let inputs = FEATURES + mlp.outputs();
    let first = &mut mlp.layers[0];
    first.weight.resize(inputs * first.outputs(), 0.0);
    mlp
}

/// The loss on examples that each have their own noise variance.
pub(crate) fn loss_on(
    network: &Network,
    Examples { symbols, noise, priors, ones, own_priors }: Examples,
    device: &Device,
) -> Tensor<1> {
    let rows = matrix(
        input_rows(&symbols, &noise, &priors),
        FEATURES + priors.len() / symbols.len(),
        device,
    );
    let gains = noise.iter().map(|&n0| output_gain(n0)).collect();
    let bits = ones.len() / symbols.len();
    let extrinsic = network.forward(rows) * matrix(gains, 1, device);
    let llrs = if own_priors { extrinsic + matrix(priors, bits, device) } else { extrinsic };
    bit_loss(llrs, matrix(ones, bits, device))
}

/// Logits at one noise variance, differentiable in the symbols and the priors.
pub(crate) fn logits_of(
    network: &Network,
    symbols: Tensor<2>,
    n0: f32,
    priors: Option<Tensor<2>>,
) -> Tensor<2> {
    let [scale, _, snr] = features(Complex32::ONE, n0);
    let snr = matrix(vec![snr; symbols.dims()[0]], 1, &symbols.device());
    network.forward(Tensor::cat(
        [symbols * scale, snr].into_iter().chain(priors.map(|llrs| (llrs * 0.5).tanh())).collect(),
        1,
    )) * output_gain(n0)
}

/// The cross-entropy in bits a symbol between LLRs and the probabilities that each bit is 1.
/// With the sent bits as those probabilities this is equation (11); with the true posteriors, (6).
pub(crate) fn bit_loss(llrs: Tensor<2>, ones: Tensor<2>) -> Tensor<1> {
    let rows = llrs.dims()[0] as f32;
    (llrs.clone() * ones - log_sigmoid(llrs)).sum() * (std::f32::consts::LOG2_E / rows)
}
