//! Trains the multi-rate autoencoder of Davey et al. (2024) on AWGN.
//!
//! 1. Algorithm 1, on a code size drawn for each epoch.
//! 2. Packing: each codebook's words are pushed apart directly. Sampled noise seldom reaches the
//!    nearest pairs, so the first stage alone leaves the minimum distance short.
//! 3. The receiver learns the final codebooks. Its normalisation is frozen for that, as statistics
//!    from batches of one code size would not hold for the others.

mod network;

use burn::tensor::activation::{log_softmax, softmax};
use burn::tensor::{Device, Tensor};
use network::{Branching, Statistics};
use num_complex::Complex32;

use super::nn::mapper::{Mapper, balanced_labels, on_sphere};
use super::nn::network::{indices, matrix, values};
use super::nn::trainer::{Trainer, annealed};
use super::shaping::relabel;
use super::{Compute, Observer};
use crate::base::error::Result;
use crate::base::math::{as_floats, from_db};
use crate::base::rng::Rng;
use crate::model::{BlockModel, Networks, Origin, as_points};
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

#[derive(Clone, Debug)]
pub(crate) struct MultirateConfig {
    pub bits: usize,
    /// Rising.
    pub lengths: Vec<usize>,
    /// The range that each batch's Eb/N0 is drawn from, in dB.
    pub ebn0_db: [f32; 2],
    pub epochs: usize,
    pub alternating: bool,
    pub averaging: bool,
    pub cyclic_rate: bool,
    pub packing_steps: usize,
    pub receiver_steps: usize,
    pub origin: Origin,
}

struct Session<'a> {
    plan: &'a MultirateConfig,
    device: Device,
    rng: Rng,
    labels: Vec<usize>,
    transmitter: Trainer<Branching>,
    receiver: Trainer<Branching>,
}

impl Session<'_> {
    /// A batch of a codebook's words in noise, and its variance.
    fn send(&mut self, codebook: Tensor<2>) -> (Tensor<2>, f32) {
        let [low, high] = self.plan.ebn0_db;
        let length = codebook.dims()[1] / 2;
        let n0 = from_db(-f64::from(self.rng.between(low, high))) as f32 * length as f32
            / self.plan.bits as f32;
        let mut noise = vec![Complex32::ZERO; self.labels.len() * length];
        self.rng.add_noise(&mut noise, n0);
        let sent = codebook.select(0, indices(&self.labels, &self.device));
        (sent + matrix(as_floats(&noise).to_vec(), 2 * length, &self.device), n0)
    }

    /// One step of both networks, or of the receiver alone. Returns the loss in bits.
    fn step(&mut self, size: usize, end_to_end: bool, rate: f64) -> f64 {
        let codebook = self.transmitter.module.codebook(size);
        let (received, _) = self.send(if end_to_end { codebook } else { codebook.detach() });
        let scores = log_softmax(self.receiver.module.scores(size, received, &[]), 1);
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
        let MultirateConfig { epochs, alternating, averaging, cyclic_rate, .. } = *self.plan;
        let mut sums: [Vec<Tensor<2>>; 2] = Default::default();
        for epoch in 1..=epochs {
            let rise = (epoch % (2 * HALF_CYCLE)).abs_diff(HALF_CYCLE) as f64 / HALF_CYCLE as f64;
            let rate = RATES[1] - if cyclic_rate { (RATES[1] - RATES[0]) * rise } else { 0.0 };
            let size = self.rng.below(self.plan.lengths.len());
            let mut loss = self.step(size, true, rate);
            if alternating {
                loss = self.step(size, false, rate);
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
                self.step(size, true, rate);
            }
            observer(
                "autoencoder",
                epoch,
                epochs,
                (self.plan.bits as f64 - loss) / self.plan.lengths[size] as f64,
            )?;
        }
        Ok(())
    }

    /// Lowers a soft maximum of the correlations between words: the union bound at a rising SNR.
    fn pack(&mut self, size: usize, observer: Observer) -> Result<Constellation> {
        let length = self.plan.lengths[size];
        let steps = self.plan.packing_steps;
        let messages = 1 << self.plan.bits;
        let words = |rows| {
            Constellation::codebook(as_points(&values(rows)), length, false)
                .ok_or_else(super::diverged)
        };
        let mut mapper = Trainer::new(Mapper::new(
            &words(self.transmitter.module.codebook(size))?,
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
            observer(
                &format!("packing {length}"),
                step + 1,
                steps,
                self.plan.bits as f64 / length as f64,
            )?;
        }
        words(on_sphere(mapper.module.points(0.0)))
    }

    /// Its targets are the true posteriors, which are far less noisy than the messages.
    fn teach_receiver(
        &mut self,
        codebooks: &[Constellation],
        observer: Observer,
    ) -> Result<Vec<Statistics>> {
        let table = |words: &Constellation| {
            matrix(as_floats(words.points()).to_vec(), 2 * words.length(), &self.device)
        };
        let tables = codebooks.iter().map(table).collect::<Vec<_>>();
        let steps = self.plan.receiver_steps;
        let batches: Vec<_> = tables.iter().map(|table| self.send(table.clone()).0).collect();
        let receiver = &self.receiver.module;
        let mut statistics = Vec::new();
        receiver.trunk(
            Tensor::cat(batches.into_iter().map(|words| receiver.padded(words)).collect(), 0),
            &mut statistics,
        );
        let statistics: Vec<_> =
            statistics.into_iter().map(|pair| pair.map(Tensor::detach)).collect();
        for (step, (size, table)) in tables.iter().enumerate().cycle().take(steps).enumerate() {
            let (received, n0) = self.send(table.clone());
            let posteriors =
                softmax(received.clone().matmul(table.clone().transpose()) * (2.0 / n0), 1);
            let scores = log_softmax(self.receiver.module.scores(size, received, &statistics), 1);
            let loss = (posteriors * scores).sum()
                * (-std::f32::consts::LOG2_E / self.labels.len() as f32);
            let loss = self.receiver.descend(loss, annealed(2.0 * RATES[1], step, steps));
            observer(
                "receiver",
                step + 1,
                steps,
                (self.plan.bits as f64 - loss) / self.plan.lengths[size] as f64,
            )?;
        }
        Ok(statistics)
    }
}

pub(crate) fn train(
    plan: &MultirateConfig,
    compute: &Compute,
    observer: Observer,
) -> Result<BlockModel> {
    let device = compute.0.clone();
    let mut rng = Rng::stream(plan.origin.seed, 0);
    let mut session = Session {
        plan,
        labels: balanced_labels(plan.bits, BATCH),
        transmitter: Trainer::new(Branching::transmitter(
            plan.bits,
            &plan.lengths,
            &mut rng,
            &device,
        )),
        receiver: Trainer::new(Branching::receiver(plan.bits, &plan.lengths, &mut rng, &device)),
        device,
        rng,
    };
    session.algorithm_1(observer)?;
    let mut codebooks = (0..plan.lengths.len())
        .map(|size| session.pack(size, observer))
        .collect::<Result<Vec<_>>>()?;
    let statistics = session.teach_receiver(&codebooks, observer)?;
    let mut receiver = session.receiver.module.export(&statistics);
    // Near words get near labels, which helps an outer code. The Eb/N0 for that is 3 dB.
    for (words, branch) in codebooks.iter_mut().zip(&mut receiver.branches) {
        let labels = switched_labels(words, 0.5 / words.efficiency() as f32);
        relabel::messages(words, &mut branch.layers[0], &labels);
    }
    Ok(BlockModel {
        origin: plan.origin.clone(),
        codebooks,
        networks: Networks::Multirate(receiver),
    })
}
