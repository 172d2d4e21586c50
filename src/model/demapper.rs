//! The neural demapper (Cammerer, Fig. 2c): a network from (I, Q, SNR) to one LLR a bit.
//!
//! Its inputs and outputs are scaled so that they stay near unit size at every SNR. That scaling is
//! part of the model format.

use std::ops::RangeInclusive;

use num_complex::Complex32;

use super::Mlp;
use crate::base::math::{limit, ln};
use crate::modem::Demap;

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

#[derive(Clone, Debug)]
pub(crate) struct NeuralDemapper(pub Mlp);

impl Demap for NeuralDemapper {
    fn bits(&self) -> usize {
        self.0.outputs()
    }

    fn demap_into(&self, symbols: &[Complex32], noise: &[f32], llrs: &mut [f32]) {
        let rows: Vec<_> = symbols.iter().zip(noise).map(|(&y, &n0)| features(y, n0)).collect();
        llrs.copy_from_slice(&self.0.forward(rows.as_flattened()));
        for (llrs, &n0) in llrs.chunks_mut(self.bits()).zip(noise) {
            llrs.iter_mut().for_each(|llr| *llr *= output_gain(n0));
        }
    }
}
