//! Runs a small dense network on SIMD, with no framework.

use fearless_simd::{f32x16, prelude::*};

use crate::base::math::tanh;
use crate::base::simd::{self, Level, vectorized};

/// Rows evaluated side by side, as four vectors of sixteen.
const LANES: usize = 64;

/// y = x·W + b.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Dense {
    /// Row-major, with one row an input.
    pub weight: Vec<f32>,
    pub bias: Vec<f32>,
}

impl Dense {
    pub fn inputs(&self) -> usize {
        self.weight.len() / self.bias.len()
    }

    pub fn outputs(&self) -> usize {
        self.bias.len()
    }

    #[inline(always)]
    fn apply<S: Simd>(
        &self,
        simd: S,
        floor: f32,
        inputs: &[[f32; LANES]],
        outputs: &mut [[f32; LANES]],
    ) {
        for (o, (output, &bias)) in outputs.iter_mut().zip(&self.bias).enumerate() {
            let mut sums = [f32x16::splat(simd, bias); LANES / 16];
            for (input, weights) in inputs.iter().zip(self.weight.chunks_exact(self.outputs())) {
                for (sum, x) in sums.iter_mut().zip(input.as_chunks().0) {
                    *sum = f32x16::load_array_ref(simd, x).mul_add(weights[o], *sum);
                }
            }
            for (sum, y) in sums.into_iter().zip(output.as_chunks_mut().0) {
                sum.max(floor).store_array(y);
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Activation {
    Relu,
    Tanh,
}

/// Dense layers with the activation after each but the last. There is at least one.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Mlp {
    pub layers: Vec<Dense>,
    pub activation: Activation,
}

impl Mlp {
    /// The number of inputs, then the outputs of each layer.
    pub fn widths(&self) -> Vec<usize> {
        [self.layers[0].inputs()]
            .into_iter()
            .chain(self.layers.iter().map(Dense::outputs))
            .collect()
    }

    pub fn parameters(&self) -> usize {
        self.layers.iter().map(|layer| layer.weight.len() + layer.bias.len()).sum()
    }

    pub fn outputs(&self) -> usize {
        self.layers[self.layers.len() - 1].outputs()
    }

    /// Maps rows of inputs to rows of outputs.
    pub fn forward(&self, rows: &[f32]) -> Vec<f32> {
        self.forward_with(simd::level(), rows)
    }

    pub fn forward_with(&self, level: Level, rows: &[f32]) -> Vec<f32> {
        let inputs = self.layers[0].inputs();
        let mut from = vec![[0.0; LANES]; self.widths().into_iter().fold(0, usize::max)];
        let mut to = from.clone();
        let mut result = Vec::with_capacity(rows.len() / inputs * self.outputs());
        for group in rows.chunks(LANES * inputs) {
            for (lane, row) in group.chunks(inputs).enumerate() {
                from.iter_mut().zip(row).for_each(|(input, &x)| input[lane] = x);
            }
            for (i, layer) in self.layers.iter().enumerate() {
                let activation = (i + 1 < self.layers.len()).then_some(self.activation);
                let floor = if activation == Some(Activation::Relu) { 0.0 } else { f32::MIN };
                vectorized!(level, simd => layer.apply(simd, floor, &from, &mut to));
                if activation == Some(Activation::Tanh) {
                    let sums = to[..layer.outputs()].as_flattened_mut();
                    vectorized!(level, { sums.iter_mut().for_each(|x| *x = tanh(*x)) });
                }
                std::mem::swap(&mut from, &mut to);
            }
            for lane in 0..group.len() / inputs {
                result.extend(from[..self.outputs()].iter().map(|output| output[lane]));
            }
        }
        result
    }
}
