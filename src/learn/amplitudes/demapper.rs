//! Trains the one-axis demapper of a shaped model, on the CPU.
//!
//! The loss is the bit-wise cross-entropy. That is blind to the size of a large LLR, which a decoder
//! rests on when it has to overrule one. So where the exact LLR is known, a second term holds the
//! network to it in proportion.

use num_complex::Complex32;

use crate::base::math::{exp, from_db, ln};
use crate::base::rng::Rng;
use crate::base::simd::{self, vectorized};
use crate::learn::cpu::backprop::Adam;
use crate::learn::cpu::matmul::VECTOR;
use crate::learn::nn::network::untrained;
use crate::model::{AXIS_FEATURES, Activation, AxisDemapper, AxisRows, Mlp};
use crate::modem::ask::MAX_AXIS_BITS;
use crate::modem::{Ask, Constellation, Demap, Formula, Rule};
use crate::shaping::Efficiency;

/// Units in each of the two hidden layers.
const HIDDEN: usize = 32;
/// The weight of the second term, and the LLR above which it measures a relative error.
const CALIBRATION: f32 = 0.5;
const LARGE_LLR: f32 = 3.0;
/// The target for a bit that is known. The second term vanishes for it.
const CERTAIN: f32 = 1e12;

pub(crate) struct AxisTrainer {
    network: Adam,
    efficiency: Efficiency,
    ask: Ask,
    exact: Formula,
    /// The next step's examples, and the LLR that each of their bits should get.
    symbols: Vec<Complex32>,
    noise: Vec<f32>,
    targets: Vec<f32>,
}

/// An untrained network, whose first layer's bends are spread evenly over the amplitudes.
pub(super) fn fresh(ask: &Ask, is_wide: bool, rng: &mut Rng) -> Mlp {
    let mut mlp = untrained(&[AXIS_FEATURES, HIDDEN, HIDDEN, ask.bits()], Activation::Relu, rng);
    let reach = 2.0 * ask.amplitudes()[ask.amplitudes().len() - 1].min(2.5);
    let first = &mut mlp.layers[0];
    for unit in 0..HIDDEN {
        let bend = reach * (unit as f32 + 0.5) / HIDDEN as f32;
        first.weight[unit] = if unit % 2 == 0 { 1.0 } else { -1.0 };
        first.bias[unit] = -first.weight[unit] * bend;
    }
    // A correction to the formula starts as none.
    let last = &mut mlp.layers[2];
    last.weight.iter_mut().for_each(|weight| *weight *= if is_wide { 0.0 } else { 0.1 });
    if is_wide {
        last.bias.fill(0.0);
    }
    mlp
}

impl AxisTrainer {
    pub fn new(demapper: &Mlp, efficiency: Efficiency, ask: &Ask) -> Self {
        Self {
            network: Adam::new(demapper),
            efficiency,
            ask: ask.clone(),
            exact: Formula::new(&Constellation::shaped(ask.clone()), Rule::Exact),
            symbols: Vec::new(),
            noise: Vec::new(),
            targets: Vec::new(),
        }
    }

    pub fn set_ask(&mut self, ask: &Ask) {
        self.exact = Formula::new(&Constellation::shaped(ask.clone()), Rule::Exact);
        self.ask = ask.clone();
    }

    pub fn demapper(&self) -> AxisDemapper {
        let points = Constellation::shaped(self.ask.clone());
        AxisDemapper::new(self.network.weights.export(), self.efficiency, &points)
    }

    /// Adds received symbols to the next step, with the bits that they carried.
    pub fn add_received(&mut self, symbols: &[Complex32], noise: &[f32], bits: &[u8]) {
        self.symbols.extend(symbols);
        self.noise.extend(noise);
        self.targets.extend(bits.iter().map(|&bit| if bit == 0 { CERTAIN } else { -CERTAIN }));
    }

    /// Adds `count` symbols from AWGN to the next step, each at an Es/N0 from `low` to `high` dB. One
    /// level in four is sent from anywhere on the axis, to cover rare amplitudes and the gaps between them.
    pub fn add_awgn(&mut self, count: usize, (low, high): (f32, f32), rng: &mut Rng) {
        let first = self.symbols.len();
        let outermost = self.ask.amplitudes()[self.ask.amplitudes().len() - 1];
        for i in 0..count {
            let n0 = exp(ln(from_db(-1.0) as f32) * rng.between(low, high));
            let mut sent = [(); 2].map(|()| self.ask.amplitudes()[self.ask.random_index(rng)]);
            if i % 2 == 0 {
                sent[1] = rng.between(0.0, 1.15 * outermost + 1.5 * n0.sqrt());
            }
            self.symbols.push(Complex32::new(sent[0], sent[1]) + rng.gaussian() * n0.sqrt());
            self.noise.push(n0);
        }
        self.targets.extend(self.exact.demap(&self.symbols[first..], &self.noise[first..]));
    }

    /// One step on the examples that were added.
    pub fn step(&mut self, learning_rate: f64) {
        let rows = AxisRows::new(self.efficiency, &self.symbols, &self.noise);
        let (level, bits) = (simd::level(), self.ask.bits());
        let corrected = match self.efficiency.is_wide() {
            true => self.exact.demap(&self.symbols, &self.noise),
            false => vec![0.0; self.targets.len()],
        };
        let llrs = [&corrected[..], &self.targets];
        let slopes = |outputs: &mut [f32], first: usize| {
            vectorized!(level, { to_slopes(outputs, first, &rows, llrs, bits) });
            0.0
        };
        let count = self.symbols.len();
        let gradient =
            self.network.weights.backpropagate(level, &rows.inputs, count, false, &slopes);
        self.network.step(&gradient.weights, learning_rate);
        self.symbols.clear();
        self.noise.clear();
        self.targets.clear();
    }
}

/// Turns a block of outputs, from row `first` on, into the loss's slopes there. The outputs add to the LLRs
/// that are `corrected`, and should give the `targets`.
#[inline(always)]
fn to_slopes(
    outputs: &mut [f32],
    first: usize,
    rows: &AxisRows,
    [corrected, targets]: [&[f32]; 2],
    bits: usize,
) {
    for (row, i) in outputs.as_chunks_mut::<VECTOR>().0.iter_mut().zip(first..) {
        let Some(gains) = rows.gains.get(i) else {
            row.fill(0.0);
            continue;
        };
        // Far above the code's threshold every LLR is huge, and its error would drown the others'.
        let weight = (4.0 / (1.0 + rows.margins[i])).min(1.0);
        let [mut base, mut wanted] = [[0.0; MAX_AXIS_BITS]; 2];
        base[..bits].copy_from_slice(&corrected[i * bits..][..bits]);
        wanted[..bits].copy_from_slice(&targets[i * bits..][..bits]);
        for j in 0..MAX_AXIS_BITS {
            let llr = base[j] + row[j] * gains[j];
            let cross_entropy = 1.0 / (1.0 + exp(wanted[j])) - 1.0 / (1.0 + exp(llr));
            let size = LARGE_LLR.powi(2) + (weight * wanted[j]).powi(2);
            let calibration = weight * (llr - wanted[j]) / size;
            row[j] = weight * gains[j] * (cross_entropy + CALIBRATION * calibration);
        }
    }
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;

    use super::*;
    use crate::learn::nn::demapper::bit_loss;
    use crate::learn::nn::network::{Network, matrix, values};
    use crate::learn::nn::optimizer::Optimizer;
    use crate::model::Modem;

    /// Symbols from 15 dB below the design SNR to 4 dB above, with their noise variances and bits.
    fn received(modem: &Modem, rng: &mut Rng) -> (Vec<Complex32>, Vec<f32>, Vec<u8>) {
        let design_db = modem.model().unwrap().origin.snr_db;
        let noise: Vec<_> = (0..300)
            .map(|_| from_db(f64::from(rng.between(-3.5, 15.0)) - design_db) as f32)
            .collect();
        let bits = modem.constellation().random_bits(noise.len(), rng);
        let mut symbols = modem.constellation().map(&bits);
        symbols.iter_mut().zip(&noise).for_each(|(y, n0)| *y += rng.gaussian() * n0.sqrt());
        (symbols, noise, bits)
    }

    fn burn_llrs(
        network: &Network,
        rows: &AxisRows,
        bits: usize,
        device: &Device,
    ) -> burn::tensor::Tensor<2> {
        let gains = rows.gains.iter().flat_map(|gains| &gains[..bits]).copied().collect();
        network.forward(matrix(rows.inputs.clone(), AXIS_FEATURES, device))
            * matrix(gains, bits, device)
    }

    #[test]
    fn the_compiled_table_follows_burn_s_forward_pass_and_has_its_symmetry() {
        let device = Device::flex();
        for name in ["shaped1.25", "shaped3", "shaped4", "shaped7"] {
            let modem = Modem::open(name).unwrap();
            let bits = modem.bits() / 2;
            let (symbols, noise, _) = received(&modem, &mut Rng::new(1));
            let network = Network::new(&modem.model().unwrap().demapper, &device);
            let rows = AxisRows::new(modem.shaping().unwrap().0, &symbols, &noise);
            let oracle = values(burn_llrs(&network, &rows, bits, &device));
            let mirrored = modem.demap(&symbols.iter().map(|y| -y).collect::<Vec<_>>(), &noise);
            for (i, llr) in modem.demap(&symbols, &noise).into_iter().enumerate() {
                assert!(
                    (llr - oracle[i]).abs() < 0.25 + 0.03 * llr.abs(),
                    "{name}: {llr} for {}",
                    oracle[i]
                );
                let parity = if i % bits == 0 { -1.0 } else { 1.0 };
                assert!((llr - parity * mirrored[i]).abs() < 2e-3, "{name}");
            }
        }
    }

    #[test]
    fn it_learns_from_received_bits_as_burn_does() {
        let device = Device::flex().autodiff();
        let modem = Modem::open("shaped2").unwrap();
        let (efficiency, _) = modem.shaping().unwrap();
        let ask = modem.constellation().ask().unwrap();
        let mut rng = Rng::new(1);
        let (symbols, noise, bits) = received(&modem, &mut rng);
        let start = fresh(ask, false, &mut rng);
        let mut ours = AxisTrainer::new(&start, efficiency, ask);
        let mut burns = Optimizer::new(Network::new(&start, &device));
        let rows = AxisRows::new(efficiency, &symbols, &noise);
        for _ in 0..5 {
            ours.add_received(&symbols, &noise, &bits);
            ours.step(0.01);
            let ones = matrix(bits.iter().map(|&bit| bit.into()).collect(), ask.bits(), &device);
            burns.descend(
                bit_loss(burn_llrs(&burns.module, &rows, ask.bits(), &device), ones),
                0.01,
            );
        }
        for (a, b) in ours.demapper().network.layers.iter().zip(&burns.module.export().layers) {
            assert!(a.weight.iter().zip(&b.weight).all(|(a, b)| (a - b).abs() < 2e-3));
        }
    }
}
