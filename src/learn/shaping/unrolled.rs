//! Trains through the unrolled iterative receiver: Algorithm 1, Fig. 7 and loss (13) of Cammerer et
//! al.

use burn::tensor::{Device, IndexingUpdateOp, Int, Tensor};

use crate::base::error::Result;
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::fec::Code;
use crate::learn::nn::demapper;
use crate::learn::nn::mapper::{Mapper, through_awgn};
use crate::learn::nn::network::{Network, indices, matrix};
use crate::learn::nn::optimizer::{Optimizer, annealed};
use crate::learn::{Observer, Progress};
use crate::model::Model;

/// Codewords in a batch, and iterations in the graph.
const CODEWORDS: usize = 2;
const ITERATIONS: usize = 12;
const LEARNING_RATE: f64 = 2e-4;

/// The Tanner graphs of a batch side by side, with variables in transmitted order.
struct Tanner {
    variables: Tensor<1, Int>,
    checks: Tensor<1, Int>,
    sizes: [usize; 2],
}

impl Tanner {
    fn new(edges: &[[usize; 2]], length: usize, device: &Device) -> Self {
        let sizes = [edges.iter().map(|edge| edge[0] + 1).max().unwrap_or(0), length];
        let side = |i: usize| {
            let all: Vec<_> = (0..CODEWORDS)
                .flat_map(|word| edges.iter().map(move |edge| word * sizes[i] + edge[i]))
                .collect();
            indices(&all, device)
        };
        Self { checks: side(0), variables: side(1), sizes: sizes.map(|size| size * CODEWORDS) }
    }

    /// For each edge, the sum over the other edges of its check.
    fn others(&self, values: Tensor<1>) -> Tensor<1> {
        let zeros = Tensor::zeros([self.sizes[0]], &values.device());
        zeros
            .select_assign(0, self.checks.clone(), values.clone(), IndexingUpdateOp::Add)
            .select(0, self.checks.clone())
            - values
    }

    /// One iteration (lines 7 to 10). Returns the checks' messages and their sum at each variable.
    fn iterate(&self, posterior: Tensor<1>, messages: Tensor<1>) -> (Tensor<1>, Tensor<1>) {
        let inputs = posterior.select(0, self.variables.clone()) - messages;
        // φ(x) = −ln tanh(x/2) is its own inverse, and turns the product of line 8 into a sum.
        let phi = |x: Tensor<1>| (x.clamp(1e-3, 12.0) * 0.5).tanh().log().neg();
        let negatives = self.others(inputs.clone().detach().lower_elem(0.0).float());
        let messages =
            phi(self.others(phi(inputs.abs()))) * (negatives * std::f32::consts::PI).cos();
        let zeros = Tensor::zeros([self.sizes[1]], &messages.device());
        (
            messages.clone(),
            zeros.select_assign(0, self.variables.clone(), messages, IndexingUpdateOp::Add),
        )
    }
}

/// Refines a model whose demapper takes priors. `code` is an LDPC code of whole symbols.
pub(crate) fn refine(
    model: &mut Model,
    code: &Code,
    steps: usize,
    rng: &mut Rng,
    device: &Device,
    observer: Observer,
) -> Result<()> {
    let bits = model.constellation.bits();
    let edges = code.edges();
    let tanner = Tanner::new(&edges, code.coded_bits(), device);
    let mut mapper = Optimizer::new(Mapper::new(&model.constellation, device));
    let mut network = Optimizer::new(Network::new(&model.demapper, device));
    for step in 0..steps {
        let sent = code.encode(&rng.bits(CODEWORDS * code.information_bits()));
        let labels: Vec<_> = sent
            .chunks(bits)
            .map(|bits| bits.iter().fold(0, |label, &bit| label << 1 | usize::from(bit)))
            .collect();
        let ones = matrix(sent.iter().map(|&bit| f32::from(bit)).collect(), bits, device);
        let n0 = from_db(-model.origin.snr_db - f64::from(rng.between(-0.5, 1.5))) as f32;
        let received = through_awgn(mapper.module.points(0.0), &labels, n0, rng);

        let mut messages = Tensor::zeros([CODEWORDS * edges.len()], device);
        let mut priors = Tensor::<1>::zeros([sent.len()], device);
        let mut loss = Tensor::zeros([1], device);
        for _ in 0..ITERATIONS {
            let by_symbol = priors.reshape([labels.len(), bits]);
            let posterior =
                demapper::logits_of(&network.module, received.clone(), n0, Some(by_symbol.clone()))
                    + by_symbol;
            loss = loss + demapper::bit_loss(posterior.clone(), ones.clone()) / ITERATIONS as f32;
            (messages, priors) = tanner.iterate(posterior.reshape([sent.len()]), messages);
        }
        let mut gradients = loss.backward();
        network.apply(&mut gradients, annealed(LEARNING_RATE, step, steps));
        mapper.apply(&mut gradients, annealed(LEARNING_RATE, step, steps));
        observer(Progress::new(
            "unrolled",
            step + 1,
            steps,
            bits as f64 - loss.into_scalar::<f64>(),
        ))?;
    }
    model.constellation = mapper.module.constellation()?;
    model.demapper = network.module.export();
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::learn::nn::network::values;

    #[test]
    fn an_iteration_is_the_tanh_rule() {
        let device = Device::flex();
        let llrs = [1.5f32, -0.7, 2.0, 0.3, 0.9, -4.0];
        let tanner = Tanner::new(&[[0, 0], [0, 1], [0, 2]], 3, &device);
        let (_, sums) =
            tanner.iterate(Tensor::from_floats(llrs, &device), Tensor::zeros([6], &device));
        for (i, sum) in values(sums).into_iter().enumerate() {
            let others: f32 = (0..6)
                .filter(|&j| j != i && j / 3 == i / 3)
                .map(|j| (llrs[j] / 2.0).tanh())
                .product();
            assert!((sum - 2.0 * others.atanh()).abs() < 1e-3, "{i}");
        }
    }
}
