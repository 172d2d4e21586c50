//! Dense networks on burn, and moving numbers in and out of its tensors.

use burn::module::{Module, Param};
use burn::nn::Linear;
use burn::tensor::activation::relu;
use burn::tensor::{Device, Int, Tensor, TensorData};

use crate::base::math;
use crate::base::rng::Rng;
use crate::base::simd::{self, vectorized};
use crate::model::{Activation, Dense, Mlp};

/// The trainable twin of [`Mlp`].
#[derive(Module, Debug)]
pub(crate) struct Network {
    layers: Vec<Linear>,
    tanh: bool,
}

impl Network {
    pub fn new(mlp: &Mlp, device: &Device) -> Self {
        let layer = |dense: &Dense| Linear {
            weight: Param::from_tensor(matrix(dense.weight.clone(), dense.outputs(), device)),
            bias: Some(Param::from_data(dense.bias.as_slice(), device)),
        };
        Self {
            layers: mlp.layers.iter().map(layer).collect(),
            tanh: mlp.activation == Activation::Tanh,
        }
    }

    pub fn export(&self) -> Mlp {
        let dense = |layer: &Linear| Dense {
            weight: values(layer.weight.val()),
            bias: layer.bias.iter().flat_map(|bias| values(bias.val())).collect(),
        };
        let activation = if self.tanh { Activation::Tanh } else { Activation::Relu };
        Mlp { layers: self.layers.iter().map(dense).collect(), activation }
    }

    pub fn forward(&self, rows: Tensor<2>) -> Tensor<2> {
        let first = self.layers[0].forward(rows);
        let activate = |x: Tensor<2>| if self.tanh { tanh(x) } else { relu(x) };
        self.layers[1..].iter().fold(first, |x, layer| layer.forward(activate(x)))
    }
}

/// On the CPU burn's own calls the C library for each value. So the values and slopes come from a SIMD loop, and `rows`
/// less themselves, which is zero, carry the gradient.
fn tanh(rows: Tensor<2>) -> Tensor<2> {
    let (device, columns) = (rows.device(), rows.dims()[1]);
    if cfg!(feature = "gpu") {
        return rows.tanh();
    }
    let mut outputs = values(rows.clone());
    vectorized!(simd::level(), { outputs.iter_mut().for_each(|x| *x = math::tanh(*x)) });
    let slopes = matrix(outputs.iter().map(|y| 1.0 - y * y).collect(), columns, &device);
    (rows.clone() - rows.detach()) * slopes + matrix(outputs, columns, &device)
}

/// Glorot's uniform weights and zero biases. They come from our generator, so a seed means the same
/// on any device.
pub(crate) fn untrained(widths: &[usize], activation: Activation, rng: &mut Rng) -> Mlp {
    let layer = |pair: &[usize]| {
        let bound = (6.0 / (pair[0] + pair[1]) as f32).sqrt();
        let weight = (0..pair[0] * pair[1]).map(|_| rng.between(-bound, bound)).collect();
        Dense { weight, bias: vec![0.0; pair[1]] }
    };
    Mlp { layers: widths.windows(2).map(layer).collect(), activation }
}

/// The same with ReLUs, for a network of few inputs.
pub(crate) fn glorot(widths: &[usize], rng: &mut Rng) -> Mlp {
    let mut mlp = untrained(widths, Activation::Relu, rng);
    // With zero biases every first-layer ReLU would bend at the origin. Spread them over the plane.
    let spread = 3.0 * (2.0 / (widths[0] + widths[1]) as f32).sqrt();
    mlp.layers[0].bias.iter_mut().for_each(|bias| *bias = rng.between(-spread, spread));
    mlp
}

pub(crate) fn matrix(values: Vec<f32>, columns: usize, device: &Device) -> Tensor<2> {
    let rows = values.len() / columns;
    Tensor::from_data(TensorData::new(values, [rows, columns]), device)
}

pub(crate) fn indices(labels: &[usize], device: &Device) -> Tensor<1, Int> {
    let labels: Vec<i32> = labels.iter().map(|&label| label as i32).collect();
    Tensor::from_data(labels.as_slice(), device)
}

pub(crate) fn values<const D: usize>(tensor: Tensor<D>) -> Vec<f32> {
    tensor.into_data().convert::<f32>().try_into_vec().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tanh_has_the_values_and_the_gradient_of_burns_own() {
        let inputs = Vec::from_iter((-60..60).map(|i| (i as f32 / 12.0).powi(3)));
        let [own, burns] = [tanh, Tensor::tanh].map(|activate| {
            let rows = matrix(inputs.clone(), 4, &Device::flex().autodiff()).require_grad();
            let outputs = activate(rows.clone());
            let gradients = outputs.clone().square().sum().backward();
            [values(outputs), values(rows.grad(&gradients).unwrap())].concat()
        });
        assert!(own.iter().zip(&burns).all(|(a, b)| (a - b).abs() < 1e-5), "{own:?} {burns:?}");
    }

    #[test]
    fn every_simd_path_equals_burn() {
        let mut rng = Rng::new(1);
        let trained = crate::model::shipped("learned8").unwrap().points().unwrap().demapper.clone();
        for mlp in [trained, untrained(&[3, 40, 20, 5], Activation::Tanh, &mut rng)] {
            let rows: Vec<f32> = (0..3 * 100).map(|_| rng.between(-3.0, 3.0)).collect();
            let device = Device::flex();
            let network = Network::new(&mlp, &device);
            assert_eq!(network.export(), mlp);
            let oracle = values(network.forward(matrix(rows.clone(), 3, &device)));
            for (path, level) in simd::available() {
                for (a, b) in mlp.forward_with(level, &rows).iter().zip(&oracle) {
                    assert!((a - b).abs() < 1e-4 * (1.0 + b.abs()), "{path}: {a} for {b}");
                }
            }
        }
    }
}
