//! The three stages, and labelling the result.

use burn::tensor::activation::{log_softmax, softmax};
use burn::tensor::{Device, Tensor};
use num_complex::Complex32;

use super::config::MultirateConfig;
use super::network::{Branching, Statistics};
use crate::base::error::Result;
use crate::base::math::{as_floats, from_db};
use crate::base::rng::Rng;
use crate::learn::nn::mapper::{Mapper, balanced_labels, diverged, on_sphere};
use crate::learn::nn::network::{indices, matrix, values};
use crate::learn::nn::optimizer::{Optimizer, annealed};
use crate::learn::nn::relabel;
use crate::learn::{Compute, Observer, Progress};
use crate::model::{BlockModel, Networks, as_points};
use crate::modem::Constellation;
use crate::modem::labelling::switched_labels;

/// Every message equally often. The paper draws 32.
const BATCH: usize = 256;
/// The ends of the cyclic learning rate (section 3.2), and the epochs from one to the other.
const RATES: [f64; 2] = [1e-4, 1e-3];
const HALF_CYCLE: usize = 50;
const AVERAGE_EVERY: usize = 10;
/// How sharply packing weighs the nearest pairs, at first and at last.
const SHARPNESS: [f32; 2] = [12.0, 400.0];

struct MultirateTrainer<'a> {
    config: &'a MultirateConfig,
    device: Device,
    rng: Rng,
    lengths: &'a [usize],
    labels: Vec<usize>,
    transmitter: Optimizer<Branching>,
    receiver: Optimizer<Branching>,
}

impl MultirateTrainer<'_> {
    /// A batch of a codebook's words in noise, and its variance.
    fn send(&mut self, codebook: Tensor<2>) -> (Tensor<2>, f32) {
        let [low, high] = self.config.ebn0_db().map(|db| db as f32);
        let length = codebook.dims()[1] / 2;
        let n0 = from_db(-f64::from(self.rng.between(low, high))) as f32 * length as f32
            / self.config.bits as f32;
        let mut noise = vec![Complex32::ZERO; self.labels.len() * length];
        self.rng.add_noise(&mut noise, n0);
        let sent = codebook.select(0, indices(&self.labels, &self.device));
        (sent + matrix(as_floats(&noise).to_vec(), 2 * length, &self.device), n0)
    }

    /// One step of both networks, or of the receiver alone. Returns the loss in bits.
    fn step(&mut self, code_index: usize, end_to_end: bool, rate: f64) -> f64 {
        let codebook = self.transmitter.module.codebook(code_index);
        let (received, _) = self.send(if end_to_end { codebook } else { codebook.detach() });
        let scores = log_softmax(self.receiver.module.scores(code_index, received, &[]), 1);
        let sent = indices(&self.labels, &self.device).unsqueeze_dim(1);
        let loss = scores.gather(1, sent).mean() * -std::f32::consts::LOG2_E;
        let mut gradients = loss.backward();
        self.receiver.apply(&mut gradients, rate);
        if end_to_end {
            self.transmitter.apply(&mut gradients, rate);
        }
        loss.into_scalar()
    }

    fn algorithm_1(&mut self, observer: Observer) -> Result<()> {
        let MultirateConfig { alternating, averaging, cyclic_rate, .. } = *self.config;
        let epochs = self.config.epochs();
        let mut sums: [Vec<Tensor<2>>; 2] = Default::default();
        for epoch in 1..=epochs {
            let rise = (epoch % (2 * HALF_CYCLE)).abs_diff(HALF_CYCLE) as f64 / HALF_CYCLE as f64;
            let rate = RATES[1] - if cyclic_rate { (RATES[1] - RATES[0]) * rise } else { 0.0 };
            let code_index = self.rng.below(self.lengths.len());
            let mut loss = self.step(code_index, true, rate);
            if alternating {
                loss = self.step(code_index, false, rate);
            }
            let networks = [&mut self.transmitter.module, &mut self.receiver.module];
            for (network, sums) in networks.into_iter().zip(&mut sums).filter(|_| averaging) {
                if epoch.is_multiple_of(AVERAGE_EVERY) {
                    network.set_weights(sums.drain(..).map(|sum| sum / (AVERAGE_EVERY - 1) as f32));
                } else {
                    let mut earlier = std::mem::take(sums).into_iter();
                    *sums = network
                        .weights()
                        .into_iter()
                        .map(|w| earlier.next().into_iter().fold(w, |w, sum| w + sum))
                        .collect();
                }
            }
            if alternating {
                self.step(code_index, true, rate);
            }
            observer(Progress::new(
                "autoencoder",
                epoch,
                epochs,
                (self.config.bits as f64 - loss) / self.lengths[code_index] as f64,
            ))?;
        }
        Ok(())
    }

    /// Lowers a soft maximum of the correlations between words: the union bound at a rising SNR.
    fn pack(&mut self, code_index: usize, observer: Observer) -> Result<Constellation> {
        let length = self.lengths[code_index];
        let steps = self.config.packing_steps();
        let messages = 1 << self.config.bits;
        let words = |rows| {
            Constellation::codebook(as_points(&values(rows)), length, false).ok_or_else(diverged)
        };
        let mut mapper = Optimizer::new(Mapper::new(
            &words(self.transmitter.module.codebook(code_index))?,
            &self.device,
        ));
        let own =
            (0..messages * messages).map(|i| if i % (messages + 1) == 0 { -2.0 } else { 0.0 });
        let own = matrix(own.collect(), messages, &self.device);
        for step in 0..steps {
            let sharpness =
                SHARPNESS[0] * (SHARPNESS[1] / SHARPNESS[0]).powf(step as f32 / steps as f32);
            let rows = on_sphere(mapper.module.points(0.0));
            let cosines = rows.clone().matmul(rows.transpose()) / length as f32 + own.clone();
            let spread = ((cosines.clone() - cosines.detach().max().unsqueeze()) * sharpness)
                .clamp_min(-40.0);
            mapper.descend(spread.exp().sum().log() / sharpness, annealed(0.05, step, steps));
            observer(Progress::new(
                &format!("packing {length}"),
                step + 1,
                steps,
                self.config.bits as f64 / length as f64,
            ))?;
        }
        words(on_sphere(mapper.module.points(0.0)))
    }

    /// Its targets are the true posteriors, which are far less noisy than the messages.
    fn train_receiver(
        &mut self,
        codebooks: &[Constellation],
        observer: Observer,
    ) -> Result<Vec<Statistics>> {
        let table = |words: &Constellation| {
            matrix(as_floats(words.points()).to_vec(), 2 * words.length(), &self.device)
        };
        let tables = codebooks.iter().map(table).collect::<Vec<_>>();
        let steps = self.config.receiver_steps();
        let batches: Vec<_> = tables.iter().map(|table| self.send(table.clone()).0).collect();
        let receiver = &self.receiver.module;
        let mut statistics = Vec::new();
        receiver.trunk(
            Tensor::cat(batches.into_iter().map(|words| receiver.padded(words)).collect(), 0),
            &mut statistics,
        );
        let statistics: Vec<_> =
            statistics.into_iter().map(|pair| pair.map(Tensor::detach)).collect();
        for (step, (code_index, table)) in tables.iter().enumerate().cycle().take(steps).enumerate()
        {
            let (received, n0) = self.send(table.clone());
            let posteriors =
                softmax(received.clone().matmul(table.clone().transpose()) * (2.0 / n0), 1);
            let scores =
                log_softmax(self.receiver.module.scores(code_index, received, &statistics), 1);
            let loss = (posteriors * scores).sum()
                * (-std::f32::consts::LOG2_E / self.labels.len() as f32);
            let loss = self.receiver.descend(loss, annealed(2.0 * RATES[1], step, steps));
            observer(Progress::new(
                "receiver",
                step + 1,
                steps,
                (self.config.bits as f64 - loss) / self.lengths[code_index] as f64,
            ))?;
        }
        Ok(statistics)
    }
}

pub(crate) fn train(
    config: &MultirateConfig,
    compute: &Compute,
    observer: Observer,
) -> Result<BlockModel> {
    let origin = config.checked_origin()?;
    let lengths = &config.lengths();
    let device = compute.0.clone();
    let mut rng = Rng::stream(config.seed, 0);
    let mut trainer = MultirateTrainer {
        config,
        lengths,
        labels: balanced_labels(config.bits, BATCH),
        transmitter: Optimizer::new(Branching::transmitter(
            config.bits,
            lengths,
            &mut rng,
            &device,
        )),
        receiver: Optimizer::new(Branching::receiver(config.bits, lengths, &mut rng, &device)),
        device,
        rng,
    };
    trainer.algorithm_1(observer)?;
    let mut codebooks = (0..lengths.len())
        .map(|code_index| trainer.pack(code_index, observer))
        .collect::<Result<Vec<_>>>()?;
    let statistics = trainer.train_receiver(&codebooks, observer)?;
    let mut receiver = trainer.receiver.module.export(&statistics);
    // Near words get near labels, which helps an outer code. The Eb/N0 for that is 3 dB.
    for (words, branch) in codebooks.iter_mut().zip(&mut receiver.branches) {
        let labels = switched_labels(words, 0.5 / words.efficiency() as f32);
        relabel::messages(words, &mut branch.layers[0], &labels);
    }
    Ok(BlockModel { origin, codebooks, networks: Networks::Multirate(receiver) })
}
