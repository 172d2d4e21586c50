//! The simulated exchange, its loss, and the choice among the starts.

use burn::tensor::{Device, Tensor};
use num_complex::Complex32;

use super::config::TwoWayConfig;
use super::start::{modular_sum, untrained_member};
use crate::base::error::Result;
use crate::base::math::{as_floats, cis, from_db};
use crate::base::rng::Rng;
use crate::learn::nn::demapper::bit_loss;
use crate::learn::nn::mapper::{Mapper, label_bits};
use crate::learn::nn::network::{Network, indices, matrix};
use crate::learn::nn::optimizer::{Optimizer, annealed};
use crate::learn::{Compute, Observer, Progress};
use crate::model::two_way::{
    Knowledge, Member, RELAY_INPUTS, TERMINAL_INPUTS, TwoWayModel, Uplink,
};
use crate::modem::textbook;

const BATCH: usize = 1024;
/// Channels in a batch under fading. The relay keeps to unit power on each.
const FADES: usize = 32;
const LEARNING_RATE: f64 = 6e-3;
/// A member also serves SNRs this far from its own, in dB.
const WINDOW_DB: f32 = 2.5;
/// A radio's downlink is not quite its uplink again. They differ by up to this in training, in dB.
const IMBALANCE_DB: f32 = 3.0;
/// Each start is tried for the steps divided by this.
const TRIAL_DIVISOR: usize = 5;

/// One channel of a batch.
struct Fade {
    gains: [Complex32; 2],
    n0: f32,
    /// What the networks are told of it.
    uplink: Uplink,
    /// For each terminal: the gain and the noise variance on the relay's symbol as it gets it, and
    /// the variance that it is told.
    downlinks: [(Complex32, f32, f32); 2],
}

impl Fade {
    fn draw(knowledge: Knowledge, fading: bool, n0: f32, rng: &mut Rng) -> Self {
        let gains = [(); 2].map(|()| if fading { rng.gaussian() } else { Complex32::ONE });
        let known = knowledge != Knowledge::None;
        let downlinks = gains.map(|gain| {
            let imbalance = f32::from(fading) * rng.between(-IMBALANCE_DB, IMBALANCE_DB);
            let variance = n0 / (gain.norm_sqr() + 1e-9) * from_db(imbalance.into()) as f32;
            if known { (Complex32::ONE, variance, variance) } else { (gain, n0, n0) }
        });
        Self {
            gains,
            n0,
            uplink: Uplink::new(if known { gains } else { [Complex32::ONE; 2] }, n0),
            downlinks,
        }
    }
}

/// Applies an affine function of some complex signals, which may differ from fade to fade. It is
/// found by probing, so that the trainer and the radio share one definition of the networks' inputs.
fn affine<const N: usize>(
    signals: Tensor<2>,
    fades: &[Fade],
    function: impl Fn(&Fade, &[Complex32]) -> [f32; N],
) -> Tensor<2> {
    let [rows, reals] = signals.dims();
    let device = signals.device();
    let mut slopes = Vec::new();
    let mut offsets = Vec::new();
    for fade in fades {
        let offset = function(fade, &vec![Complex32::ZERO; reals / 2]);
        for real in 0..reals {
            let mut probe = vec![Complex32::ZERO; reals / 2];
            probe[real / 2] = cis(0.25 * (real % 2) as f32);
            slopes.extend(function(fade, &probe).iter().zip(offset).map(|(y, offset)| y - offset));
        }
        offsets.extend(offset);
    }
    let by_fade = signals.reshape([fades.len(), rows / fades.len(), reals]);
    let slopes = matrix(slopes, N, &device).reshape([fades.len(), reals, N]);
    (by_fade.matmul(slopes) + matrix(offsets, N, &device).reshape([fades.len(), 1, N]))
        .reshape([rows, N])
}

struct TwoWayTrainer<'a> {
    config: &'a TwoWayConfig,
    device: Device,
    rng: Rng,
}

impl TwoWayTrainer<'_> {
    fn noise(&mut self) -> Tensor<2> {
        let mut noise = vec![Complex32::ZERO; BATCH];
        self.rng.add_noise(&mut noise, 1.0);
        matrix(as_floats(&noise).to_vec(), 2, &self.device)
    }

    /// The loss of both terminals in bits, and a penalty that keeps the relay near unit power. With
    /// `guided` it also draws the relay to the modular sum.
    fn loss(
        &mut self,
        member: &Member,
        mapper: &Mapper,
        [relay, demodulator]: [&Network; 2],
        guided: bool,
    ) -> [Tensor<1>; 2] {
        let TwoWayConfig { bits, knowledge, .. } = *self.config;
        let draw = |_| {
            let n0 = from_db(-member.snr_db - f64::from(self.rng.between(-WINDOW_DB, WINDOW_DB)));
            Fade::draw(knowledge, member.fading, n0 as f32, &mut self.rng)
        };
        let fades: Vec<_> = (0..if member.fading { FADES } else { 2 }).map(draw).collect();
        let each = BATCH / fades.len();
        // Every pair of labels in turn, as far as a fade has room, and from a random one on.
        let first = self.rng.below(1 << (2 * bits));
        let size = 1 << bits;
        let pairs = || (first..first + BATCH).map(|i| (i % size, (i + i / size) % size));
        let labels: [Vec<_>; 2] = <(Vec<_>, Vec<_>)>::from_iter(pairs()).into();
        let sent = labels
            .each_ref()
            .map(|labels| mapper.points(0.0).select(0, indices(labels, &self.device)));
        let ones =
            labels.each_ref().map(|labels| matrix(label_bits(labels, bits), bits, &self.device));
        let signs = ones.clone().map(|ones| ones * -2.0 + 1.0);

        let signals = Tensor::cat(vec![sent[0].clone(), sent[1].clone(), self.noise()], 1);
        let mut inputs = vec![affine::<RELAY_INPUTS>(signals, &fades, |fade, x| {
            fade.uplink
                .relay_inputs(fade.gains[0] * x[0] + fade.gains[1] * x[1] + x[2] * fade.n0.sqrt())
        })];
        if knowledge == Knowledge::Ideal {
            inputs.extend(
                [0, 1].into_iter().flat_map(|side| [sent[side].clone(), signs[side].clone()]),
            );
        }
        let broadcast = relay.forward(Tensor::cat(inputs, 1));
        // The relay scales to unit power and the terminals undo that, which scales their noise.
        let power =
            broadcast.clone().square().reshape([fades.len(), 2 * each]).mean_dim(1) * 2.0 + 1e-6;

        let mut inputs = Vec::new();
        let mut gains = Vec::new();
        for side in 0..2 {
            let noise = self.noise().reshape([fades.len(), 2 * each]) * power.clone().sqrt();
            let signals = Tensor::cat(
                vec![broadcast.clone(), noise.reshape([BATCH, 2]), sent[side].clone()],
                1,
            );
            let own = affine::<TERMINAL_INPUTS>(signals, &fades, |fade, x| {
                let (gain, variance, told) = fade.downlinks[side];
                fade.uplink.terminal_inputs(
                    side,
                    (gain * x[0] + x[1] * variance.sqrt(), told),
                    x[2],
                )
            });
            inputs.push(Tensor::cat(vec![own, signs[side].clone()], 1));
            gains.extend(fades.iter().flat_map(|fade| {
                vec![fade.uplink.output_gain(side, fade.downlinks[side].2); each]
            }));
        }
        let llrs = demodulator.forward(Tensor::cat(inputs, 0)) * matrix(gains, 1, &self.device);
        let mut penalty = power.log().square().mean() * 0.1;
        if guided {
            let sums: Vec<_> =
                labels[0].iter().zip(&labels[1]).map(|(&a, &b)| modular_sum(a, b, bits)).collect();
            let grid =
                matrix(as_floats(textbook::rectangular(bits).points()).to_vec(), 2, &self.device);
            penalty =
                (broadcast - grid.select(0, indices(&sums, &self.device))).square().mean() * 20.0;
        }
        let [of_a, of_b] = ones;
        [bit_loss(llrs, Tensor::cat(vec![of_b, of_a], 0)) * 2.0, penalty]
    }

    /// Takes `steps` steps, of which the first `guided` draw the relay to the modular sum. Returns
    /// the mean sum rate over the last third.
    fn improve(
        &mut self,
        member: &mut Member,
        [steps, guided]: [usize; 2],
        seed: u64,
        report: &mut dyn FnMut(f64) -> Result<()>,
    ) -> Result<f64> {
        // Starts that are compared meet the same channels.
        self.rng = Rng::new(seed);
        let mut mapper = Optimizer::new(Mapper::new(&member.points, &self.device));
        let [mut relay, mut demodulator] = [&member.relay, &member.demodulator]
            .map(|mlp| Optimizer::new(Network::new(mlp, &self.device)));
        let mut rates = Vec::new();
        for step in 0..steps {
            let [loss, penalty] = self.loss(
                member,
                &mapper.module,
                [&relay.module, &demodulator.module],
                step < guided,
            );
            let mut gradients = (loss.clone() + penalty).backward();
            // Adam's first steps are large, and would undo a good start.
            let rate = annealed(LEARNING_RATE, step, steps) * ((step + 1) as f64 / 50.0).min(1.0);
            mapper.apply(&mut gradients, if step < guided { 0.0 } else { rate / 2.0 });
            relay.apply(&mut gradients, rate / 2.0);
            demodulator.apply(&mut gradients, rate);
            rates.push(2.0 * self.config.bits as f64 - loss.into_scalar::<f64>());
            report(rates[step])?;
        }
        member.points = mapper.module.constellation()?;
        member.relay = relay.module.export();
        member.demodulator = demodulator.module.export();
        let late = &rates[2 * steps / 3..];
        Ok(late.iter().sum::<f64>() / late.len() as f64)
    }
}

pub(crate) fn train(
    config: &TwoWayConfig,
    compute: &Compute,
    observer: Observer,
) -> Result<TwoWayModel> {
    let origin = config.checked_origin()?;
    let mut rng = Rng::stream(config.seed, 0);
    let mut trainer = TwoWayTrainer { config, device: compute.0.clone(), rng: rng.clone() };
    let mut members = Vec::<Member>::new();
    let trial = config.steps.div_ceil(TRIAL_DIVISOR);
    for (fading, snr_db) in config.members() {
        let mut starts =
            Vec::from([false, false, true].map(|amplifying| {
                untrained_member(config, (fading, snr_db), amplifying, &mut rng)
            }));
        starts.extend(
            members
                .last()
                .filter(|last| last.fading == fading)
                .map(|last| Member { snr_db, ..last.clone() }),
        );
        let stage = format!("{} at {snr_db} dB", if fading { "rayleigh" } else { "awgn" });
        let mut done = 0;
        let total_steps = starts.len() * trial + config.steps;
        let mut report = |sum_rate| {
            done += 1;
            observer(Progress::new(&stage, done, total_steps, sum_rate))
        };
        let seed = rng.next_u64();
        let mut best = (f64::MIN, 0);
        for (i, start) in starts.iter_mut().enumerate() {
            let sum_rate = trainer.improve(
                start,
                [trial, if i == 0 { trial / 3 } else { 0 }],
                seed,
                &mut report,
            )?;
            if sum_rate > best.0 {
                best = (sum_rate, i);
            }
        }
        let mut member = starts.swap_remove(best.1);
        trainer.improve(&mut member, [config.steps, 0], rng.next_u64(), &mut report)?;
        members.push(member);
    }
    Ok(TwoWayModel { origin, knowledge: config.knowledge, members })
}
