//! The neural demapper (Cammerer, Fig. 2c): a network from (I, Q, SNR) to one LLR a bit. For
//! iterative demapping it also takes each bit's prior, and its LLRs are then extrinsic.
//!
//! Its inputs and outputs are scaled so that they stay near unit size at every SNR. That scaling is
//! part of the model format.

use std::ops::RangeInclusive;

use num_complex::Complex32;

use super::Mlp;
use crate::base::math::{exp, limit, ln};
use crate::modem::{Demap, Redemap};

pub(crate) const FEATURES: usize = 3;
/// The Es/N0 that a demapper is trained over, from a deep fade to a cabled link.
pub(crate) const SNR_RANGE_DB: RangeInclusive<f32> = -12.0..=36.0;
/// The same range as noise variances.
const NOISE_RANGE: (f32, f32) = (2.5e-4, 15.85);

/// 3y/√(1 + N0) as I and Q, and (SNR in dB − 10)/10.
pub(crate) fn features(symbol: Complex32, n0: f32) -> [f32; FEATURES] {
    let n0 = limit(n0, NOISE_RANGE.0, f32::MAX);
    let scaled = symbol * (3.0 / (1.0 + n0).sqrt());
    let snr_bels = -std::f32::consts::LOG10_E * ln(n0.min(NOISE_RANGE.1));
    [limit(scaled.re, -30.0, 30.0), limit(scaled.im, -30.0, 30.0), snr_bels - 1.0]
}

/// √(1 + SNR): the factor from the network's outputs to LLRs.
pub(crate) fn output_gain(n0: f32) -> f32 {
    (1.0 + 1.0 / limit(n0, NOISE_RANGE.0, NOISE_RANGE.1)).sqrt()
}

/// The network's inputs for each symbol: its features, then tanh(prior/2) for each of its `priors`.
pub(crate) fn input_rows(symbols: &[Complex32], noise: &[f32], priors: &[f32]) -> Vec<f32> {
    let soft: Vec<f32> = priors.iter().map(|&llr| 1.0 - 2.0 / (1.0 + exp(llr))).collect();
    let each = priors.len() / symbols.len().max(1);
    let mut rows = Vec::with_capacity(FEATURES * symbols.len() + priors.len());
    for (i, (&y, &n0)) in symbols.iter().zip(noise).enumerate() {
        rows.extend(features(y, n0));
        rows.extend(&soft[i * each..][..each]);
    }
    rows
}

#[derive(Clone, Debug)]
pub(crate) struct NeuralDemapper(pub Mlp);

impl Mlp {
    /// Whether, as a demapper, it has inputs for priors.
    pub fn takes_priors(&self) -> bool {
        self.layers[0].inputs() > FEATURES
    }
}

impl Demap for NeuralDemapper {
    fn bits(&self) -> usize {
        self.0.outputs()
    }

    fn demap_into(&self, symbols: &[Complex32], noise: &[f32], llrs: &mut [f32]) {
        llrs.copy_from_slice(&self.demap_with_priors(symbols, noise, &vec![0.0; llrs.len()]));
    }
}

impl Redemap for NeuralDemapper {
    fn demap_with_priors(&self, symbols: &[Complex32], noise: &[f32], priors: &[f32]) -> Vec<f32> {
        let mut llrs = self.0.forward(&input_rows(
            symbols,
            noise,
            if self.0.takes_priors() { priors } else { &[] },
        ));
        for (llrs, &n0) in llrs.chunks_mut(self.bits()).zip(noise) {
            llrs.iter_mut().for_each(|llr| *llr *= output_gain(n0));
        }
        llrs
    }
}
