//! Trains a demapper on the CPU with no framework. The network is so small that a framework's
//! allocations and passes over memory would take longer than its arithmetic.

use std::f32::consts::LOG2_E;

use fearless_simd::{f32x16, prelude::*};
use num_complex::Complex32;

use super::matmul::{VECTOR, add_product};
use crate::base::buffers::Refill;
use crate::base::math::{exp, ln};
use crate::base::simd::{self, Level, vectorized};
use crate::learn::nn::examples::Examples;
use crate::model::{Activation, Dense, Mlp, features, input_rows, output_gain};

/// Examples that go through together, and stay in the cache.
const BLOCK: usize = 64;
/// The rows of weights that are transposed together.
const STRIP: usize = 8;
/// Adam's β₁, β₂ and ε (Kingma and Ba, 2015).
const ADAM: [f32; 3] = [0.9, 0.999, 1e-8];

/// A ReLU network's parameters, or a gradient of them: for each layer its padded weights, one row an
/// input, and then its biases. Nothing flows through the padding, so it stays zero.
#[derive(Clone, Default)]
pub(crate) struct Weights {
    widths: Vec<usize>,
    layers: Vec<Vec<f32>>,
}

impl Weights {
    pub fn new(mlp: &Mlp) -> Self {
        let padded = |dense: &Dense| {
            let [inputs, outputs] =
                [dense.inputs(), dense.outputs()].map(|width| width.next_multiple_of(VECTOR));
            let mut values = vec![0.0; (inputs + 1) * outputs];
            for (to, from) in values.chunks_mut(outputs).zip(dense.weight.chunks(dense.outputs())) {
                to[..from.len()].copy_from_slice(from);
            }
            values[inputs * outputs..][..dense.outputs()].copy_from_slice(&dense.bias);
            values
        };
        Self { widths: mlp.widths(), layers: mlp.layers.iter().map(padded).collect() }
    }

    fn padded(&self, layer: usize) -> usize {
        self.widths[layer].next_multiple_of(VECTOR)
    }

    pub fn export(&self) -> Mlp {
        let dense = |(i, values): (usize, &Vec<f32>)| {
            let mut rows = values.chunks(self.padded(i + 1)).map(|row| &row[..self.widths[i + 1]]);
            let bias = rows.next_back().unwrap_or_default().to_vec();
            Dense { weight: rows.take(self.widths[i]).flatten().copied().collect(), bias }
        };
        Mlp {
            layers: self.layers.iter().enumerate().map(dense).collect(),
            activation: Activation::Relu,
        }
    }

    pub fn add(&mut self, other: &Self) {
        for (own, other) in self.layers.iter_mut().zip(&other.layers) {
            own.iter_mut().zip(other).for_each(|(sum, x)| *sum += x);
        }
    }
}

/// A `layer` with its weights of so many `rows` and `columns` transposed, and its biases as they are.
fn transposed(layer: &[f32], [rows, columns]: [usize; 2]) -> Vec<f32> {
    let mut turned = layer.to_vec();
    // A few rows at a time, so that each cache line is fetched once.
    let strips = layer[..rows * columns].chunks_exact(STRIP * columns);
    for (strip, place) in strips.zip((0..).step_by(STRIP)) {
        let strip: [_; STRIP] = std::array::from_fn(|r| &strip[r * columns..][..columns]);
        for (column, row) in (0..columns).zip(turned.chunks_exact_mut(rows)) {
            row[place..][..STRIP].copy_from_slice(&strip.map(|own| own[column]));
        }
    }
    turned
}

pub(crate) struct Gradient {
    /// In bits a symbol.
    pub loss: f64,
    pub weights: Weights,
    /// The slope in each received symbol's I and Q, if that was asked for.
    pub symbols: Vec<f32>,
}

/// Turns a block's outputs into the slopes there of the cross-entropy in nats, and returns that.
#[inline(always)]
fn cross_entropy(outputs: &mut [f32], examples: &Examples, first: usize, bits: usize) -> f32 {
    let mut losses = [0.0; VECTOR];
    for (row, i) in outputs.as_chunks_mut::<VECTOR>().0.iter_mut().zip(first..) {
        let Some(&n0) = examples.noise.get(i) else {
            row.fill(0.0);
            continue;
        };
        let [mut gains, mut ones, mut priors] = [[0.0; VECTOR]; 3];
        let own = i * bits..(i + 1) * bits;
        gains[..bits].fill(output_gain(n0));
        ones[..bits].copy_from_slice(&examples.ones[own.clone()]);
        if let Some(given) = examples.priors.get(own).filter(|_| examples.own_priors) {
            priors[..bits].copy_from_slice(given);
        }
        for j in 0..VECTOR {
            let llr = row[j] * gains[j] + priors[j];
            row[j] = (ones[j] - 1.0 / (1.0 + exp(llr))) * gains[j];
            losses[j] += llr * ones[j] + (-llr).max(0.0) + ln(1.0 + exp(-llr.abs()));
        }
    }
    losses[..bits].iter().sum()
}

impl Weights {
    /// The share that `examples` have in the loss of a batch of `batch` examples, and its gradient.
    pub fn gradient(&self, examples: &Examples, batch: usize, in_symbols: bool) -> Gradient {
        self.gradient_with(simd::level(), examples, batch, in_symbols)
    }

    fn gradient_with(
        &self,
        level: Level,
        examples: &Examples,
        batch: usize,
        in_symbols: bool,
    ) -> Gradient {
        let rows = input_rows(&examples.symbols, &examples.noise, &examples.priors);
        let bits = self.widths[self.layers.len()];
        let mut gradient =
            self.backpropagate(level, &rows, batch, in_symbols, &|outputs, first| {
                vectorized!(level, { cross_entropy(outputs, examples, first, bits) })
            });
        gradient.symbols.truncate(2 * examples.noise.len());
        for (slopes, &n0) in gradient.symbols.chunks_mut(2).zip(&examples.noise) {
            slopes.iter_mut().for_each(|slope| *slope *= features(Complex32::ONE, n0)[0]);
        }
        gradient
    }

    /// The same for any `rows` of inputs and any loss. `loss_of` gets a block of outputs, [`VECTOR`] to
    /// a row, and the number of its first row. It turns them into slopes, which are zero past the last
    /// row, and returns the loss in nats.
    pub fn backpropagate(
        &self,
        level: Level,
        rows: &[f32],
        batch: usize,
        in_symbols: bool,
        loss_of: &dyn Fn(&mut [f32], usize) -> f32,
    ) -> Gradient {
        let depth = self.layers.len();
        let scale = LOG2_E / batch as f32;
        let size = |i: usize| [self.padded(i), self.padded(i + 1)];
        let turned = Vec::from_iter((0..depth).map(|i| transposed(&self.layers[i], size(i))));
        // These sums are transposed too, so that the slopes, which have the most zeros, lead each product.
        let mut sums: Vec<_> = self.layers.iter().map(|layer| vec![0.0; layer.len()]).collect();
        let mut values: Vec<_> = (0..=depth).map(|i| vec![0.0; BLOCK * self.padded(i)]).collect();
        let mut slopes = Vec::new();
        let mut earlier = Vec::new();
        let mut symbols = Vec::new();
        let mut loss = 0.0;

        for (rows, first) in rows.chunks(BLOCK * self.widths[0]).zip((0..).step_by(BLOCK)) {
            for (to, row) in values[0].chunks_mut(self.padded(0)).zip(rows.chunks(self.widths[0])) {
                to[..row.len()].copy_from_slice(row);
            }
            for (i, layer) in self.layers.iter().enumerate() {
                let [inputs, outputs] = size(i);
                let (before, after) = values.split_at_mut(i + 1);
                let (weights, biases) = layer.split_at(inputs * outputs);
                after[0].chunks_mut(outputs).for_each(|row| row.copy_from_slice(biases));
                add_product(level, (&before[i], false), weights, &mut after[0], outputs);
                if i + 1 < depth {
                    vectorized!(level, { after[0].iter_mut().for_each(|x| *x = x.max(0.0)) });
                }
            }
            loss += loss_of(&mut values[depth], first);
            slopes.refill(values[depth].iter().map(|slope| slope * scale));
            for i in (0..depth).rev() {
                let [inputs, outputs] = size(i);
                let (weights, biases) = sums[i].split_at_mut(inputs * outputs);
                add_product(level, (&slopes, true), &values[i], weights, inputs);
                earlier.refill(std::iter::repeat_n(0.0, BLOCK * inputs));
                if i > 0 || in_symbols {
                    let turned = &turned[i][..outputs * inputs];
                    add_product(level, (&slopes, false), turned, &mut earlier, inputs);
                }
                vectorized!(level, simd => {
                    for row in slopes.chunks_exact(outputs) {
                        biases.iter_mut().zip(row).for_each(|(sum, x)| *sum += x);
                    }
                    // The network's own inputs have no ReLU before them.
                    let floor = if i > 0 { 0.0 } else { f32::MIN };
                    // A plain loop becomes masked stores, which some processors take ten times as long for.
                    for (slopes, x) in earlier.as_chunks_mut().0.iter_mut().zip(values[i].as_chunks().0) {
                        let is_live = f32x16::load_array_ref(simd, x).simd_gt(floor);
                        let zeros = f32x16::splat(simd, 0.0);
                        is_live.select(f32x16::load_array_ref(simd, slopes), zeros).store_array(slopes);
                    }
                });
                std::mem::swap(&mut slopes, &mut earlier);
            }
            if in_symbols {
                symbols.extend(slopes.chunks(self.padded(0)).flat_map(|row| &row[..2]));
            }
        }
        let layers = (0..depth).map(|i| transposed(&sums[i], [size(i)[1], size(i)[0]])).collect();
        Gradient {
            loss: f64::from(loss * scale),
            weights: Self { widths: self.widths.clone(), layers },
            symbols,
        }
    }
}

pub(crate) struct Adam {
    pub weights: Weights,
    /// For each layer, the running means of the gradient and of its square.
    moments: Vec<[Vec<f32>; 2]>,
    steps: i32,
}

impl Adam {
    pub fn new(mlp: &Mlp) -> Self {
        let weights = Weights::new(mlp);
        let moments =
            weights.layers.iter().map(|layer| [(); 2].map(|()| vec![0.0; layer.len()])).collect();
        Self { weights, moments, steps: 0 }
    }

    pub fn step(&mut self, gradient: &Weights, learning_rate: f64) {
        self.steps += 1;
        let [beta_1, beta_2, epsilon] = ADAM;
        let [first, second] = [beta_1, beta_2].map(|beta| 1.0 / (1.0 - beta.powi(self.steps)));
        // A dead unit's moments decay into denormal numbers, which are slow.
        let flushed = |x: f32| if x.abs() > 1e-30 { x } else { 0.0 };
        for ((weights, [means, squares]), slopes) in
            self.weights.layers.iter_mut().zip(&mut self.moments).zip(&gradient.layers)
        {
            vectorized!(simd::level(), {
                for (((weight, mean), square), slope) in
                    weights.iter_mut().zip(means).zip(squares).zip(slopes)
                {
                    *mean = flushed(beta_1 * *mean + (1.0 - beta_1) * slope);
                    *square = flushed(beta_2 * *square + (1.0 - beta_2) * slope * slope);
                    *weight -= learning_rate as f32 * first * *mean
                        / ((second * *square).sqrt() + epsilon);
                }
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;

    use super::*;
    use crate::base::math::as_floats;
    use crate::base::rng::Rng;
    use crate::learn::nn::demapper;
    use crate::learn::nn::examples::AwgnExamples;
    use crate::learn::nn::network::{Network, matrix, values};
    use crate::learn::nn::optimizer::Optimizer;
    use crate::modem::textbook;

    /// Not a whole number of blocks, nor of vectors.
    fn network_and_examples(own_priors: bool) -> (Mlp, Examples) {
        let mut rng = Rng::new(1);
        let mut examples = Examples { own_priors, ..Examples::default() };
        (0..5).for_each(|_| {
            AwgnExamples::new(&textbook::rings(0, 3), true).generate(
                6.0,
                30,
                &mut rng,
                &mut examples,
            )
        });
        (demapper::fresh(3, 24, 3, &mut rng), examples)
    }

    #[test]
    fn every_simd_path_trains_as_burn_does() {
        let device = Device::flex().autodiff();
        for ((path, level), own_priors) in
            simd::available().into_iter().flat_map(|path| [(path, false), (path, true)])
        {
            let (mlp, examples) = network_and_examples(own_priors);
            let mut ours = Adam::new(&mlp);
            let mut burns = Optimizer::new(Network::new(&mlp, &device));
            // Adam's first step shows only each gradient's sign. The later ones show their sizes.
            for _ in 0..5 {
                let Gradient { loss, weights, .. } =
                    ours.weights.gradient_with(level, &examples, 150, false);
                ours.step(&weights, 0.01);
                let expected = burns
                    .descend(demapper::loss_on(&burns.module, examples.clone(), &device), 0.01);
                assert!((loss - expected).abs() < 1e-3, "{path}: {loss} for {expected}");
            }
            for (a, b) in ours.weights.export().layers.iter().zip(&burns.module.export().layers) {
                let mut pairs = a.weight.iter().zip(&b.weight).chain(a.bias.iter().zip(&b.bias));
                assert!(
                    a.weight.len() == b.weight.len() && pairs.all(|(a, b)| (a - b).abs() < 2e-3),
                    "{path}"
                );
            }
        }
    }

    #[test]
    fn the_slope_in_the_symbols_is_burns() {
        let (mlp, examples) = network_and_examples(false);
        let device = Device::flex().autodiff();
        let symbols = matrix(as_floats(&examples.symbols).to_vec(), 2, &device).require_grad();
        let priors = Some(matrix(examples.priors.clone(), 3, &device));
        let logits = demapper::logits_of(
            &Network::new(&mlp, &device),
            symbols.clone(),
            examples.noise[0],
            priors,
        );
        let gradients =
            demapper::bit_loss(logits, matrix(examples.ones.clone(), 3, &device)).backward();
        let expected = values(symbols.grad(&gradients).unwrap());
        let ours = Weights::new(&mlp).gradient(&examples, 150, true).symbols;
        assert_eq!(ours.len(), expected.len());
        assert!(ours.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-6 + 1e-2 * b.abs()));
    }
}
