//! The neural demapper of a shaped model: one network from (|y|, SNR) to the LLRs of an axis, which
//! serves I and Q alike. The sign's LLR is y times an output, and so odd in y. The others are even.
//!
//! Inputs and outputs are scaled so that the network tends to one piecewise linear function as the
//! SNR rises, which ReLUs can be exactly. That scaling is part of the model format.
//!
//! With more than 256 points the last bit's LLR has more bends than a small network does. There the network
//! adds a correction to the formula that is exact in Gaussian noise.

use num_complex::Complex32;

use super::Mlp;
use crate::base::math::{as_floats, limit};
use crate::modem::ask::MAX_AXIS_BITS;
use crate::modem::{Constellation, Demap, Formula, Rule};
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
            let unit = 1.0 + margin;
            let gain = widest * unit;
            for &y in pair {
                let y = limit(y, -20.0 / scale, 20.0 / scale);
                rows.inputs.extend([scale * y.abs(), power, 2.0 * amplitude]);
                rows.gains.push(match efficiency.is_wide() {
                    true => [y / n0 / widest, unit, unit, unit, unit, unit],
                    false => [y / n0, gain, gain / 2.0, gain / 4.0, 0.0, 0.0],
                });
                rows.margins.push(margin);
            }
        }
        rows
    }
}

#[derive(Clone, Debug)]
pub(crate) struct AxisDemapper {
    pub network: Mlp,
    efficiency: Efficiency,
    /// What the network corrects, if it does not give the LLRs by itself.
    formula: Option<Formula>,
}

impl AxisDemapper {
    pub fn new(network: Mlp, efficiency: Efficiency, points: &Constellation) -> Self {
        let formula = efficiency.is_wide().then(|| Formula::new(points, Rule::Exact));
        Self { network, efficiency, formula }
    }
}

impl Demap for AxisDemapper {
    fn bits(&self) -> usize {
        2 * self.network.outputs()
    }

    fn demap_into(&self, symbols: &[Complex32], noise: &[f32], llrs: &mut [f32]) {
        match &self.formula {
            Some(formula) => formula.demap_into(symbols, noise, llrs),
            None => llrs.fill(0.0),
        }
        let rows = AxisRows::new(self.efficiency, symbols, noise);
        let (outputs, bits) = (self.network.forward(&rows.inputs), self.network.outputs());
        for (llrs, (outputs, gains)) in
            llrs.chunks_mut(bits).zip(outputs.chunks(bits).zip(&rows.gains))
        {
            llrs.iter_mut().zip(outputs).zip(gains).for_each(|((llr, x), gain)| *llr += x * gain);
        }
    }
}
