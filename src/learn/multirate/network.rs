//! The branching networks of Davey et al. (2024), Tables 1 and 2, on burn.

use burn::module::{Module, Param};
use burn::tensor::activation::relu;
use burn::tensor::{Device, Tensor};

use crate::base::rng::Rng;
use crate::learn::nn::mapper::on_sphere;
use crate::learn::nn::network::{matrix, untrained, values};
use crate::model::{Activation, BranchingReceiver, Dense, Mlp, Precision, SkipBlock};

/// Units in the middle of a skip block.
const WAIST: usize = 64;
/// Two skip blocks of three layers.
const TRUNK_LAYERS: usize = 6;

/// The mean of each unit of a layer, and one over its deviation.
pub(super) type Statistics = [Tensor<2>; 2];

/// A shared trunk, and a branch for each code size. The parameters are one list, so that they can be
/// averaged: the weight and bias of each layer, then each trunk layer's scale and shift.
#[derive(Module, Debug)]
pub(super) struct Branching {
    parameters: Vec<Param<Tensor<2>>>,
    layers: usize,
}

impl Branching {
    /// `later` are the inputs and outputs of the layers after the trunk.
    fn new(
        inputs: usize,
        width: usize,
        later: &[[usize; 2]],
        rng: &mut Rng,
        device: &Device,
    ) -> Self {
        let trunk = [inputs, width].map(|from| [[from, width], [width, WAIST], [WAIST, width]]);
        let shapes = [trunk.as_flattened(), later].concat();
        let mut parameters = Vec::new();
        for shape in &shapes {
            let Dense { weight, bias } = untrained(shape, Activation::Relu, rng).layers.remove(0);
            parameters.extend([weight, bias].map(|values| matrix(values, shape[1], device)));
        }
        for &[_, units] in &shapes[..TRUNK_LAYERS] {
            parameters.extend([1.0, 0.0].map(|value| matrix(vec![value; units], units, device)));
        }
        Self {
            parameters: parameters.into_iter().map(Param::from_tensor).collect(),
            layers: shapes.len(),
        }
    }

    fn width(bits: usize) -> usize {
        if bits <= 4 { 32 } else { 512 }
    }

    /// After the trunk come the embedding of the code index, the branches, and a layer over I and Q.
    pub fn transmitter(bits: usize, lengths: &[usize], rng: &mut Rng, device: &Device) -> Self {
        let branches = lengths.iter().map(|length| [Self::width(bits), 2 * length]);
        let later: Vec<_> =
            [[lengths.len(), 2 * bits]].into_iter().chain(branches).chain([[2, 2]]).collect();
        Self::new((1 << bits) + 2 * bits, Self::width(bits), &later, rng, device)
    }

    pub fn receiver(bits: usize, lengths: &[usize], rng: &mut Rng, device: &Device) -> Self {
        let branches = vec![[Self::width(bits), 1 << bits]; lengths.len()];
        Self::new(2 * lengths[lengths.len() - 1], Self::width(bits), &branches, rng, device)
    }

    fn pair(&self, index: usize) -> [Tensor<2>; 2] {
        [0, 1].map(|i| self.parameters[2 * index + i].val())
    }

    fn dense(&self, layer: usize, rows: Tensor<2>) -> Tensor<2> {
        let [weight, bias] = self.pair(layer);
        rows.matmul(weight) + bias
    }

    /// Normalises each layer by its `statistics`, and where those run out by the batch's, which it
    /// adds.
    pub fn trunk(&self, rows: Tensor<2>, statistics: &mut Vec<Statistics>) -> Tensor<2> {
        let mut unit = |layer: usize, rows| {
            let sums = self.dense(layer, rows);
            if statistics.len() == layer {
                let mean = sums.clone().mean_dim(0);
                let variance = (sums.clone() - mean.clone()).square().mean_dim(0);
                statistics.push([mean, (variance + 1e-3).sqrt().recip()]);
            }
            let [mean, precision] = statistics[layer].clone();
            let [scale, shift] = self.pair(self.layers + layer);
            relu((sums - mean) * (precision * scale) + shift)
        };
        [0, 3].into_iter().fold(rows, |rows, first| {
            let entry = unit(first, rows);
            let waist = unit(first + 1, entry.clone());
            entry + unit(first + 2, waist)
        })
    }

    /// A transmitter's codeword for every message, which make one batch.
    pub fn codebook(&self, code_index: usize) -> Tensor<2> {
        let embedding = self.pair(TRUNK_LAYERS)[0].clone().narrow(0, code_index, 1);
        let messages = self.pair(0)[0].dims()[0] - embedding.dims()[1];
        let one_hot =
            (0..messages * messages).map(|i| f32::from(i % (messages + 1) == 0)).collect();
        let inputs =
            vec![matrix(one_hot, messages, &embedding.device()), embedding.repeat_dim(0, messages)];
        let words = self.dense(
            TRUNK_LAYERS + 1 + code_index,
            self.trunk(Tensor::cat(inputs, 1), &mut Vec::new()),
        );
        let [rows, reals] = words.dims();
        on_sphere(
            self.dense(self.layers - 1, words.reshape([rows * reals / 2, 2]))
                .tanh()
                .reshape([rows, reals]),
        )
    }

    /// Received words, with zeros up to the longest.
    pub fn padded(&self, words: Tensor<2>) -> Tensor<2> {
        let [rows, reals] = words.dims();
        match self.pair(0)[0].dims()[0] - reals {
            0 => words,
            missing => {
                Tensor::cat(vec![words.clone(), Tensor::zeros([rows, missing], &words.device())], 1)
            }
        }
    }

    /// A receiver's score for each message.
    pub fn scores(
        &self,
        code_index: usize,
        words: Tensor<2>,
        statistics: &[Statistics],
    ) -> Tensor<2> {
        self.dense(
            TRUNK_LAYERS + code_index,
            self.trunk(self.padded(words), &mut statistics.to_vec()),
        )
    }

    pub fn weights(&self) -> Vec<Tensor<2>> {
        self.parameters.iter().map(|parameter| parameter.val().detach()).collect()
    }

    pub fn set_weights(&mut self, weights: impl Iterator<Item = Tensor<2>>) {
        for (parameter, weight) in self.parameters.iter_mut().zip(weights) {
            *parameter = parameter.clone().map(|_| weight.clone().detach().require_grad());
        }
    }

    /// A receiver with each normalisation folded into the layer before it.
    pub fn export(&self, statistics: &[Statistics]) -> BranchingReceiver {
        let layer = |layer: usize| {
            let [mut weight, mut bias] = self.pair(layer);
            if let Some([mean, precision]) = statistics.get(layer).cloned() {
                let [scale, shift] = self.pair(self.layers + layer);
                let gain = precision * scale;
                (weight, bias) = (weight * gain.clone(), (bias - mean) * gain + shift);
            }
            Dense { weight: values(weight), bias: values(bias) }
        };
        let mlp = |layers: std::ops::Range<usize>| Mlp {
            layers: layers.map(layer).collect(),
            activation: Activation::Relu,
        };
        BranchingReceiver {
            trunk: [0, 3].map(|first| SkipBlock {
                entry: mlp(first..first + 1),
                detour: mlp(first + 1..first + 3),
            }),
            branches: (TRUNK_LAYERS..self.layers).map(|branch| mlp(branch..branch + 1)).collect(),
            precision: Precision::Single,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::math::as_floats;
    use crate::model::{BlockModel, Demapping, Learned, Modem, Networks, Origin};
    use crate::modem::{Constellation, llrs_of_scores};

    #[test]
    fn the_receiver_has_table_3s_parameters() {
        let receiver =
            Branching::receiver(8, &[6, 8, 17, 32, 40], &mut Rng::new(1), &Device::flex());
        // The paper also counts each normalised unit's mean and variance.
        assert_eq!(receiver.num_params() + 2 * 2 * (512 + WAIST + 512), 1_101_696);
    }

    #[test]
    fn the_folded_receiver_equals_burns() {
        let mut rng = Rng::new(1);
        let device = Device::flex();
        let receiver = Branching::receiver(3, &[2, 5], &mut rng, &device);
        let symbols: Vec<_> = (0..2 * 70).map(|_| rng.gaussian()).collect();
        let words = matrix(as_floats(&symbols).to_vec(), 4, &device);
        let mut statistics = Vec::new();
        receiver.trunk(receiver.padded(words.clone()), &mut statistics);
        let oracle = llrs_of_scores(&values(receiver.scores(0, words, &statistics)), 3);

        let codebook =
            |n: usize| Constellation::codebook(symbols[..8 * n].to_vec(), n, false).unwrap();
        let model = BlockModel {
            origin: Origin::tuned(String::new(), 1, String::new()),
            codebooks: vec![codebook(2), codebook(5)],
            networks: Networks::Multirate(receiver.export(&statistics)),
        };
        let modem = Modem::from_learned("", Learned::Blocks(model))
            .with_demapping(Demapping::Network)
            .unwrap();
        for (a, b) in modem.demap(&symbols, &[0.3; 140]).iter().zip(&oracle) {
            assert!((a - b).abs() < 1e-3, "{a} for {b}");
        }
    }
}
