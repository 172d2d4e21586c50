//! What one axis of a shaped constellation carries in Gaussian noise. In one dimension the mean over
//! the noise is a short sum, so these need no random numbers, and rare amplitudes count exactly.

use num_complex::Complex32;

use super::{Ask, Demap};
use crate::base::information::bit_loss;

/// The noise is taken at this step, out to this number of steps either way, in standard deviations.
const STEP: f64 = 0.2;
const REACH: i32 = 30;

/// The trapezoidal rule for a standard normal variable: each node, and its weight.
fn nodes() -> impl Iterator<Item = (f64, f64)> + Clone {
    let weight = |z: f64| STEP * (-z * z / 2.0).exp() / std::f64::consts::TAU.sqrt();
    (-REACH..=REACH).map(|i| STEP * f64::from(i)).map(move |z| (z, weight(z)))
}

/// What it costs to send one amplitude.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct AmplitudeLoss {
    /// The mean cross-entropy of its label's bits, in bits.
    pub loss: f64,
    /// The derivative of that in the amplitude, with the demapper held as it is.
    pub slope: f64,
}

/// The loss of each amplitude through `demapper`, which must treat both signs and both axes alike.
pub(crate) fn amplitude_losses(ask: &Ask, demapper: &dyn Demap, n0: f64) -> Vec<AmplitudeLoss> {
    let deviation = (n0 / 2.0).sqrt();
    // I and Q each carry one amplitude of a pair.
    let received = |pair: &[f32]| {
        let sent = Complex32::new(pair[0], pair[1]);
        nodes().map(move |(z, _)| sent + Complex32::new(1.0, 1.0) * (deviation * z) as f32)
    };
    let symbols: Vec<_> = ask.amplitudes().chunks(2).flat_map(received).collect();
    let llrs = demapper.demap(&symbols, &vec![n0 as f32; symbols.len()]);
    let bits = ask.bits();
    let mut losses = vec![AmplitudeLoss::default(); ask.amplitudes().len()];
    for (pair, llrs) in llrs.chunks(2 * bits * nodes().count()).enumerate() {
        for ((z, weight), llrs) in nodes().zip(llrs.chunks(2 * bits)) {
            for (index, llrs) in (2 * pair..).zip(llrs.chunks(bits)) {
                let sent = (0..bits).rev().map(|j| (Ask::label(index) >> j & 1) as u8);
                let loss: f32 = llrs.iter().zip(sent).map(|(&llr, bit)| bit_loss(llr, bit)).sum();
                losses[index].loss += weight * f64::from(loss);
                // Moving the amplitude moves the density, whose logarithm has the slope z/σ.
                losses[index].slope += weight * f64::from(loss) * z / deviation;
            }
        }
    }
    losses
}

/// The source's entropy less the bit-wise loss, in bits a symbol: the rate of bit-metric decoding
/// (Böcherer, Steiner and Schulte, 2015). It can be negative at a very low SNR.
pub(crate) fn bmi(ask: &Ask, losses: &[AmplitudeLoss]) -> f64 {
    let loss: f64 =
        losses.iter().zip(ask.probabilities()).map(|(each, &p)| f64::from(p) * each.loss).sum();
    2.0 * (1.0 + ask.amplitude_entropy() - loss)
}

/// I(X; Y) in bits a symbol.
pub(crate) fn mutual_information(ask: &Ask, n0: f64) -> f64 {
    let information = |sent: f32, z: f64| {
        let y = f64::from(sent) + (n0 / 2.0).sqrt() * z;
        let term = |(label, x): (usize, f32)| {
            f64::from(ask.probability(label))
                * (z * z / 2.0 - (y - f64::from(x)).powi(2) / n0).exp()
        };
        -ask.levels().enumerate().map(term).sum::<f64>().log2()
    };
    let mean = |sent| nodes().map(|(z, weight)| weight * information(sent, z)).sum::<f64>();
    let sent = ask.amplitudes().iter().zip(ask.probabilities());
    2.0 * sent.map(|(&amplitude, &p)| f64::from(p) * mean(amplitude)).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::super::{Constellation, Formula, Rule, information, textbook};
    use super::*;
    use crate::base::math::from_db;
    use crate::base::rng::Rng;

    #[test]
    fn equal_probabilities_give_gray_qam_s_published_limit() {
        // 64-QAM carries 3 bits from Eb/N0 4.67 dB.
        let ask = Ask::new(vec![1.0, 3.0, 5.0, 7.0], vec![0.25; 4]).unwrap();
        let exact = Formula::new(&Constellation::shaped(ask.clone()), Rule::Exact);
        let n0 = from_db(-4.67) / 3.0;
        assert!((bmi(&ask, &amplitude_losses(&ask, &exact, n0)) - 3.0).abs() < 0.005);
        let simulated =
            super::super::capacity::dcmc(&textbook::rectangular(6), 9.44, false, 1 << 18);
        assert!((mutual_information(&ask, n0) - simulated).abs() < 0.01);
    }

    #[test]
    fn a_shaped_rate_matches_a_simulation_and_stays_under_capacity() {
        let ask = Ask::maxwell_boltzmann(4, 2.0).unwrap();
        let points = Constellation::shaped(ask.clone());
        let exact = Formula::new(&points, Rule::Exact);
        let mut rng = Rng::new(1);
        let bits = points.random_bits(200_000, &mut rng);
        let mut symbols = points.map(&bits);
        rng.add_noise(&mut symbols, 1.0 / 15.0);
        let llrs = exact.demap(&symbols, &vec![1.0 / 15.0; symbols.len()]);
        let rate = bmi(&ask, &amplitude_losses(&ask, &exact, 1.0 / 15.0));
        assert!((information::bmi(&llrs, &bits, &points) - rate).abs() < 0.015);
        let information = mutual_information(&ask, 1.0 / 15.0);
        assert!(3.95 < rate && rate < information && information < 4.0, "{rate}, {information}");
    }
}
