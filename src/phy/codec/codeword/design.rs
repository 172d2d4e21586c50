//! Designs the protograph of an efficiency for a demapper.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::levels::{amplitude_columns, base_shape};
use crate::base::information::bit_loss;
use crate::base::math::from_db;
use crate::fec::Protograph;
use crate::fec::protograph::{BaseShape, ChannelFamily, Search};
use crate::model::Modem;
use crate::shaping::Efficiency;

/// The ensemble must decode in this many, so that a frame of finite length does in the receiver's 40.
const ITERATIONS: usize = 25;
/// The demapper is measured at this many SNRs, this far apart in dB, from a channel's Shannon limit up.
const SNRS: usize = 41;
const STEP_DB: f64 = 0.1;
/// The noise is integrated in steps of this many standard deviations, this many to each side.
const NOISE_STEP: f64 = 0.125;
const NOISE_STEPS: i32 = 44;
/// The frequency-selective channel is a path and an echo of this amplitude, on this many subcarriers.
const ECHO: f64 = 0.8;
const SUBCARRIERS: usize = 16;
/// How much further from its own limit a code may be on that channel than on AWGN, in dB.
const SELECTIVE_ALLOWANCE_DB: f64 = 0.75;

pub(crate) struct CodeDesign {
    pub efficiency: Efficiency,
    /// QPSK up to 1 bit, and above that one that is shaped for the efficiency.
    pub modem: Modem,
    /// The most checks on one bit.
    pub max_degree: usize,
    pub steps: usize,
    pub seed: u64,
}

impl CodeDesign {
    /// With the settings of the shipped codes.
    pub fn new(efficiency: Efficiency, modem: Modem) -> Self {
        // A low-rate code has few bits to join its many checks to.
        let max_degree = match efficiency.eighths() {
            ..=2 => 32,
            3..=4 => 16,
            _ => 12,
        };
        Self { efficiency, modem, max_degree, steps: 20_000, seed: 1 }
    }

    /// The best protograph that was found, and its threshold in dB above Shannon's limit on AWGN. It
    /// also suits a frequency-selective channel. `proceed` is as in [`Search::run`].
    pub fn run(&self, proceed: impl FnMut(f64) -> bool) -> Option<(Protograph, f64)> {
        let shape = base_shape(self.efficiency);
        let gain = |i: usize| {
            let phase = TAU / 2.0 * (i as f64 + 0.5) / SUBCARRIERS as f64;
            1.0 + 2.0 * ECHO * phase.cos() / (1.0 + ECHO * ECHO)
        };
        let selective = Vec::from_iter((0..SUBCARRIERS).map(gain));
        let mut channels = vec![self.family(shape, &[1.0], 0.0)];
        // Above 4 bits, the code rate is too high to hold such a channel to any allowance.
        if self.efficiency.bits() <= 4.0 {
            channels.push(self.family(shape, &selective, SELECTIVE_ALLOWANCE_DB));
        }
        let Self { max_degree, steps, seed, .. } = *self;
        Search { shape, channels: &channels, iterations: ITERATIONS, max_degree, steps, seed }
            .run(proceed)
    }

    /// The columns' channels on subcarriers of these power `gains`, from `offset_db` above their limit.
    fn family(&self, shape: BaseShape, gains: &[f64], offset_db: f64) -> ChannelFamily {
        let start_db = shannon_limit_db(gains, self.efficiency.bits()) + offset_db;
        let columns = |step: usize| {
            let snr = from_db(start_db + STEP_DB * step as f64);
            let each = Vec::from_iter(gains.iter().map(|gain| self.level_entropies(snr * gain)));
            let level = |bit: usize| {
                each.iter().map(|levels| levels[bit]).sum::<f64>() / gains.len() as f64
            };
            let mut columns = vec![level(0); shape.columns()];
            columns[..shape.punctured].fill(1.0);
            (1..self.efficiency.axis_bits()).for_each(|bit| {
                columns[amplitude_columns(shape, self.efficiency, bit)].fill(level(bit))
            });
            columns
        };
        ChannelFamily::new(STEP_DB, (0..SNRS).map(columns))
    }

    /// The demapper's cross-entropy for each bit of an axis's label, at a linear Es/N0.
    fn level_entropies(&self, snr: f64) -> Vec<f64> {
        let m = self.efficiency.axis_bits();
        let offsets =
            Vec::from_iter((-NOISE_STEPS..=NOISE_STEPS).map(|i| f64::from(i) * NOISE_STEP));
        let mut entropies = vec![0.0; m];
        // Both signs fare alike, and so do I and Q.
        for index in 0..1usize << (m - 1) {
            let label = index ^ index >> 1;
            let point = self.modem.constellation().points()[label << m | label];
            let noisy = |z: &f64| point + Complex32::from((z / (2.0 * snr).sqrt()) as f32);
            let symbols = Vec::from_iter(offsets.iter().map(noisy));
            let llrs = self.modem.demap(&symbols, &vec![snr.recip() as f32; symbols.len()]);
            let probability = self.modem.shaping().map_or(1.0, |(_, each)| f64::from(each[index]));
            for (z, llrs) in offsets.iter().zip(llrs.chunks(2 * m)) {
                let weight = probability * (-z * z / 2.0).exp() * NOISE_STEP / TAU.sqrt();
                for (bit, entropy) in entropies.iter_mut().enumerate() {
                    *entropy +=
                        weight * f64::from(bit_loss(llrs[bit], (label >> (m - 1 - bit) & 1) as u8));
                }
            }
        }
        entropies
    }
}

/// The Es/N0 in dB at which subcarriers of these power `gains` have a mean capacity of `bits`.
fn shannon_limit_db(gains: &[f64], bits: f64) -> f64 {
    let capacity = |db: f64| {
        gains.iter().map(|gain| (1.0 + gain * from_db(db)).log2()).sum::<f64>() / gains.len() as f64
    };
    let (mut low, mut high) = (-20.0, 40.0);
    while high - low > 1e-4 {
        let middle = (low + high) / 2.0;
        *(if capacity(middle) < bits { &mut low } else { &mut high }) = middle;
    }
    high
}
