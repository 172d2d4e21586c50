//! The neural demapper of a shaped model: one network from (|y|, SNR) to the LLRs of an axis, which
//! serves I and Q alike. The sign's LLR is y times an output, and so odd in y. The others are even.
//!
//! Inputs and outputs are scaled so that the network tends to one piecewise linear function as the
//! SNR rises, which ReLUs can be exactly. That scaling is part of the model format.

use num_complex::Complex32;

use super::Mlp;
use crate::base::math::{as_floats, limit};
use crate::modem::Demap;
use crate::modem::ask::MAX_AXIS_BITS;
use crate::shaping::Efficiency;

pub(crate) const AXIS_FEATURES: usize = 3;

/// What goes into the network for some symbols, and what turns its outputs into LLRs. Each symbol
/// has a row for I and then one for Q.
#[derive(Default)]
pub(crate) struct AxisRows {
    pub inputs: Vec<f32>,
    /// The factor from each output to its LLR.
    pub gains: Vec<[f32; MAX_AXIS_BITS]>,
    /// ρ: the SNR as a multiple of Shannon's limit for the efficiency.
    pub margins: Vec<f32>,
}

impl AxisRows {
    pub fn new(efficiency: Efficiency, symbols: &[Complex32], noise: &[f32]) -> Self {
        let shannon = efficiency.bits().exp2() as f32 - 1.0;
        // An LLR spans twice the range of the next bit's.
        let widest = (1 << efficiency.axis_bits()) as f32 / 2.0;
        let mut rows = Self::default();
        for (pair, &n0) in as_floats(symbols).chunks(2).zip(noise) {
            let n0 = limit(n0, 1e-6, 1e6);
            let margin = 1.0 / (n0 * shannon);
            let [power, amplitude] = [margin, margin.sqrt()].map(|x| (x - 1.0) / (x + 1.0));
            let scale = 2.0 / (1.0 + n0).sqrt();
            let gain = widest * (1.0 + margin);
            for &y in pair {
                let y = limit(y, -20.0 / scale, 20.0 / scale);
                rows.inputs.extend([scale * y.abs(), power, 2.0 * amplitude]);
                rows.gains.push([y / n0, gain, gain / 2.0, gain / 4.0]);
                rows.margins.push(margin);
            }
        }
        rows
    }
}

#[derive(Clone, Debug)]
pub(crate) struct AxisDemapper(pub Mlp, pub Efficiency);

impl Demap for AxisDemapper {
    fn bits(&self) -> usize {
        2 * self.0.outputs()
    }

    fn demap_into(&self, symbols: &[Complex32], noise: &[f32], llrs: &mut [f32]) {
        let rows = AxisRows::new(self.1, symbols, noise);
        llrs.copy_from_slice(&self.0.forward(&rows.inputs));
        for (llrs, gains) in llrs.chunks_mut(self.0.outputs()).zip(&rows.gains) {
            llrs.iter_mut().zip(gains).for_each(|(llr, gain)| *llr *= gain);
        }
    }
}
