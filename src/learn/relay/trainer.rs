//! The two stages, and labelling the result of symbol-wise training.

use burn::tensor::activation::{log_softmax, softmax};
use burn::tensor::{Device, Tensor};
use num_complex::Complex32;

use super::config::{Labels, RelayConfig};
use crate::base::error::Result;
use crate::base::math::{as_floats, cis, from_db};
use crate::base::rng::Rng;
use crate::learn::nn::demapper::bit_loss;
use crate::learn::nn::mapper::{balanced_labels, diverged, label_bits, on_sphere};
use crate::learn::nn::network::{Network, indices, matrix, untrained, values};
use crate::learn::nn::optimizer::{Optimizer, annealed};
use crate::learn::nn::relabel;
use crate::learn::{Compute, Observer, Progress};
use crate::model::{
    Activation, BlockModel, CORRECTIONS, INPUT_LIMIT, Networks, RelayNetworks, as_points,
};
use crate::modem::Constellation;
use crate::modem::labelling::switched_labels;

/// Hidden layers: Table 4, Table 7, and ones that give the transformer Table 10's 3,488 parameters.
const ENCODER: [usize; 3] = [64, 32, 16];
const DECODER: [usize; 4] = [256, 128, 64, 32];
const TRANSFORMER: [usize; 3] = [64, 32, 12];
/// The paper does not give the layers of its baseline's relay.
const RELAY: [usize; 2] = [128, 64];
const BATCH: usize = 512;
const LEARNING_RATE: f64 = 2.5e-3;

/// Rows of I, Q, I, Q, … times j.
fn quarter_turned(rows: Tensor<2>) -> Tensor<2> {
    let width = rows.dims()[1];
    let entry = |i: usize| match (i / width, i % width) {
        (from, to) if from ^ 1 == to => 1.0 - 2.0 * (from % 2) as f32,
        _ => 0.0,
    };
    let turn = matrix((0..width * width).map(entry).collect(), width, &rows.device());
    rows.matmul(turn)
}

/// Each row times the complex number in two columns of `factors`.
fn times(rows: Tensor<2>, factors: Tensor<2>) -> Tensor<2> {
    rows.clone() * factors.clone().narrow(1, 0, 1) + quarter_turned(rows) * factors.narrow(1, 1, 1)
}

struct RelayTrainer<'a> {
    config: &'a RelayConfig,
    device: Device,
    rng: Rng,
    snrs_db: Vec<f64>,
    /// The encoder's input for every label.
    messages: Tensor<2>,
    labels: Vec<usize>,
    encoder: Optimizer<Network>,
}

impl RelayTrainer<'_> {
    fn codebook(&self) -> Tensor<2> {
        on_sphere(self.encoder.module.forward(self.messages.clone()))
    }

    /// A batch as the decoder gets it, and each block's noise variance. The relay's gain passes no
    /// gradient, which matters only under the rule that depends on the samples.
    fn receive(&mut self, codebook: Tensor<2>) -> (Tensor<2>, Vec<f32>) {
        let RelayConfig { length, blind, .. } = *self.config;
        let route = self.config.route();
        let sent = codebook.select(0, indices(&self.labels, &self.device));
        let clean = as_points(&values(sent.clone()));
        let mut noisy = clean.clone();
        let mut variances = Vec::new();
        for block in noisy.chunks_mut(length) {
            let n0 = from_db(-self.snrs_db[self.rng.below(self.snrs_db.len())]) as f32;
            variances.push(route.pass(block, n0, &mut self.rng)[0]);
        }
        let noise: Vec<_> = noisy.iter().zip(clean).map(|(y, x)| y - x).collect();
        let received = sent + matrix(as_floats(&noise).to_vec(), 2 * length, &self.device);
        if !blind {
            return (received.clamp(-INPUT_LIMIT, INPUT_LIMIT), variances);
        }
        // At unit power, all that is left of the channel's gain is its phase.
        let turns: Vec<Complex32> =
            variances.iter().map(|_| cis(self.rng.between(0.0, 1.0))).collect();
        (on_sphere(times(received, matrix(as_floats(&turns).to_vec(), 2, &self.device))), variances)
    }

    /// The same through a relay's network, with no knowledge of either hop.
    fn receive_through(&mut self, relay: &Network, codebook: Tensor<2>) -> Tensor<2> {
        let snrs_db: Vec<_> =
            self.labels.iter().map(|_| self.snrs_db[self.rng.below(self.snrs_db.len())]).collect();
        let sent = codebook.select(0, indices(&self.labels, &self.device));
        let heard = self.blind_hop(sent, &snrs_db);
        self.blind_hop(on_sphere(relay.forward(heard)), &snrs_db)
    }

    /// Each row at its own SNR, turned by an unknown phase and brought to unit power.
    fn blind_hop(&mut self, sent: Tensor<2>, snrs_db: &[f64]) -> Tensor<2> {
        let RelayConfig { length, channel, .. } = *self.config;
        let mut noise = vec![Complex32::ZERO; snrs_db.len() * length];
        let mut turns = Vec::new();
        for (block, &db) in noise.chunks_mut(length).zip(snrs_db) {
            channel.pass(block, from_db(-db) as f32, &mut self.rng);
            turns.push(cis(self.rng.between(0.0, 1.0)));
        }
        let rows =
            |values: &[Complex32], width| matrix(as_floats(values).to_vec(), width, &self.device);
        on_sphere(times(sent + rows(&noise, 2 * length), rows(&turns, 2)))
    }

    /// Loss (7), in bits a block.
    fn symbol_loss(&self, scores: Tensor<2>) -> Tensor<1> {
        let sent = indices(&self.labels, &self.device).unsqueeze_dim(1);
        log_softmax(scores, 1).gather(1, sent).mean() * -std::f32::consts::LOG2_E
    }

    fn bits_of(&self, labels: &[usize]) -> Tensor<2> {
        matrix(label_bits(labels, self.config.bits), self.config.bits, &self.device)
    }

    fn search(&mut self, observer: Observer) -> Result<()> {
        let RelayConfig { bits, length, blind, .. } = *self.config;
        let steps = self.config.search_steps();
        let table = self.bits_of(&balanced_labels(bits, 1));
        let zeros = -self.bits_of(&self.labels) + 1.0;
        for step in 0..steps {
            let codebook = self.codebook();
            let (received, variances) = self.receive(codebook.clone());
            let overlap = |rows: Tensor<2>| rows.matmul(codebook.clone().transpose());
            // The likelihoods of src/modem/likelihood.rs, for codewords of equal energy.
            let scores = if blind {
                let fit =
                    overlap(received.clone()).square() + overlap(quarter_turned(received)).square();
                (fit / -(length.pow(2) as f32) + 1.0001).log() * (1.0 - length as f32)
            } else {
                let precisions = variances.iter().map(|n0| 2.0 / n0).collect();
                overlap(received * matrix(precisions, 1, &self.device))
            };
            let loss = if self.config.symbol_wise.is_some() {
                self.symbol_loss(scores)
            } else {
                let right = (softmax(scores, 1).matmul(table.clone()) - zeros.clone()).abs() + 1e-6;
                right.log().sum() * (-std::f32::consts::LOG2_E / self.labels.len() as f32)
            };
            let loss = self.encoder.descend(loss, annealed(2.0 * LEARNING_RATE, step, steps));
            observer(Progress::new(
                "search",
                step + 1,
                steps,
                (bits as f64 - loss) / length as f64,
            ))?;
        }
        Ok(())
    }

    fn autoencoder(&mut self, observer: Observer) -> Result<RelayNetworks> {
        let RelayConfig { bits, length, steps, .. } = *self.config;
        let mut fresh = |hidden: &[usize], outputs| {
            let widths = [&[2 * length], hidden, &[outputs]].concat();
            Optimizer::new(Network::new(
                &untrained(&widths, Activation::Tanh, &mut self.rng),
                &self.device,
            ))
        };
        let mut decoder = fresh(&DECODER, self.messages.dims()[1]);
        let mut transformer = self.config.transformer.then(|| fresh(&TRANSFORMER, CORRECTIONS));
        let mut relay = self.config.relay_network.then(|| fresh(&RELAY, 2 * length));
        let ones = self.bits_of(&self.labels);
        let one = matrix(vec![1.0, 0.0], 2, &self.device);
        // A codebook that is already good stays as it is, and the decoder learns it.
        let found = (self.config.search_steps() > 0).then(|| self.codebook().detach());
        for step in 0..steps {
            let codebook = found.clone().unwrap_or_else(|| self.codebook());
            let mut received = match &relay {
                Some(relay) => self.receive_through(&relay.module, codebook),
                None => self.receive(codebook).0,
            };
            if let Some(transformer) = &transformer {
                let corrections = transformer.module.forward(received.clone()).chunk(2, 1);
                received = corrections.into_iter().fold(received, |y, g| times(y, g + one.clone()));
            }
            let outputs = decoder.module.forward(received);
            let loss = match self.config.symbol_wise {
                Some(_) => self.symbol_loss(outputs),
                None => bit_loss(outputs, ones.clone()),
            };
            let mut gradients = loss.backward();
            let rate = annealed(LEARNING_RATE, step, steps);
            let encoder = found.is_none().then_some(&mut self.encoder);
            let optional = transformer.iter_mut().chain(&mut relay).chain(encoder);
            for network in [&mut decoder].into_iter().chain(optional) {
                network.apply(&mut gradients, rate);
            }
            let information = (bits as f64 - loss.into_scalar::<f64>()) / length as f64;
            observer(Progress::new("autoencoder", step + 1, steps, information))?;
        }
        Ok(RelayNetworks {
            encoder: self.encoder.module.export(),
            relay: relay.map(|network| network.module.export()),
            transformer: transformer.map(|network| network.module.export()),
            decoder: decoder.module.export(),
        })
    }
}

pub(crate) fn train(
    config: &RelayConfig,
    compute: &Compute,
    observer: Observer,
) -> Result<BlockModel> {
    let origin = config.checked_origin()?;
    let device = compute.0.clone();
    let mut rng = Rng::stream(config.seed, 0);
    let size = 1 << config.bits;
    let messages: Vec<f32> = match config.symbol_wise {
        Some(_) => (0..size * size).map(|i| f32::from(i % (size + 1) == 0)).collect(),
        None => label_bits(&balanced_labels(config.bits, 1), config.bits)
            .iter()
            .map(|b| 1.0 - 2.0 * b)
            .collect(),
    };
    let inputs = messages.len() / size;
    let encoder = untrained(
        &[&[inputs], &ENCODER[..], &[2 * config.length]].concat(),
        Activation::Tanh,
        &mut rng,
    );
    let mut trainer = RelayTrainer {
        config,
        messages: matrix(messages, inputs, &device),
        labels: balanced_labels(config.bits, BATCH),
        encoder: Optimizer::new(Network::new(&encoder, &device)),
        snrs_db: config.snrs_db(),
        device,
        rng,
    };
    trainer.search(observer)?;
    let mut networks = trainer.autoencoder(observer)?;
    let words = Constellation::codebook(
        as_points(&values(trainer.codebook())),
        config.length,
        config.blind,
    );
    let mut words = words.ok_or_else(diverged)?;
    if let Some(labels) = config.symbol_wise {
        let labels: Vec<_> = match labels {
            Labels::Gray => (0..size).map(|i| i ^ (i >> 1)).collect(),
            // At the Eb/N0 of 3 dB, about where a fading block is most likely to go wrong.
            Labels::Switched => switched_labels(&words, 0.5 / words.efficiency() as f32),
        };
        relabel::messages(&mut words, &mut networks.decoder.layers[DECODER.len()], &labels);
        relabel::permute(&mut networks.encoder.layers[0].weight, &labels);
    }
    Ok(BlockModel { origin, codebooks: vec![words], networks: Networks::Relay(networks) })
}
