//! What a decoder that has failed can still tell of the symbols.

use num_complex::Complex32;

use super::Constellation;
use crate::base::math::{exp, limit};

/// Symbols that are worked on side by side.
const LANES: usize = 16;
/// No bit is taken to be surer than this LLR, so that no label's likelihood underflows.
const SURE: f32 = 10.0;

/// The mean and the variance of each symbol that was sent.
#[derive(Clone, Debug, Default)]
pub(crate) struct SoftSymbols {
    pub means: Vec<Complex32>,
    pub variances: Vec<f32>,
}

impl SoftSymbols {
    /// From the extrinsic LLRs of the labels' bits, and the labels' own probabilities. The modem must have
    /// one symbol a label.
    pub fn new(constellation: &Constellation, llrs: &[f32]) -> Self {
        let Some(ask) = constellation.ask() else {
            let points = Vec::from_iter(constellation.points().iter().map(|&point| (point, 1.0)));
            return Self::of_points(&points, llrs);
        };
        let level = |(label, level): (usize, f32)| (level.into(), ask.probability(label));
        let axes = Self::of_points(&Vec::from_iter(ask.levels().enumerate().map(level)), llrs);
        Self {
            means: axes
                .means
                .as_chunks()
                .0
                .iter()
                .map(|[i, q]| Complex32::new(i.re, q.re))
                .collect(),
            variances: axes.variances.as_chunks().0.iter().map(|[i, q]| i + q).collect(),
        }
    }

    /// For `points` in the order of their labels, each with its prior weight.
    fn of_points(points: &[(Complex32, f32)], llrs: &[f32]) -> Self {
        let bits = points.len().ilog2() as usize;
        let mut soft = Self::default();
        let mut likelihoods = vec![[0.0; LANES]; points.len()];
        for group in llrs.chunks(LANES * bits) {
            // Each bit doubles the labels so far.
            likelihoods[0] = [1.0; LANES];
            for bit in 0..bits {
                let llr = |lane: usize| group.get(lane * bits + bit).copied().unwrap_or(0.0);
                let ones: [f32; LANES] =
                    std::array::from_fn(llr).map(|llr| 1.0 / (1.0 + exp(limit(llr, -SURE, SURE))));
                for label in (0..1 << bit).rev() {
                    let both = likelihoods[label];
                    likelihoods[2 * label] =
                        std::array::from_fn(|lane| both[lane] * (1.0 - ones[lane]));
                    likelihoods[2 * label + 1] =
                        std::array::from_fn(|lane| both[lane] * ones[lane]);
                }
            }
            let [mut total, mut re, mut im, mut energy] = [[0.0; LANES]; 4];
            for (likelihood, &(point, prior)) in likelihoods.iter().zip(points) {
                for lane in 0..LANES {
                    let weight = likelihood[lane] * prior;
                    total[lane] += weight;
                    re[lane] += weight * point.re;
                    im[lane] += weight * point.im;
                    energy[lane] += weight * point.norm_sqr();
                }
            }
            for lane in 0..group.len() / bits {
                let mean = Complex32::new(re[lane], im[lane]) / total[lane];
                soft.means.push(mean);
                soft.variances.push((energy[lane] / total[lane] - mean.norm_sqr()).max(0.0));
            }
        }
        soft
    }

    /// Corrects them for a decoder that is too sure, or not sure enough. The `received` symbols, with their
    /// `noise`, should on the whole be these means and scatter about them by these variances.
    pub fn calibrate(&mut self, received: &[Complex32], noise: &[f32]) {
        let ratio = |terms: &dyn Fn(usize) -> (f32, f32)| {
            let all = (0..self.means.len().min(received.len())).map(terms);
            let (above, below) = all.fold((0.0, 1e-20), |sums, (a, b)| (sums.0 + a, sums.1 + b));
            above / below
        };
        let Self { means, variances } = &*self;
        let gain = ratio(&|i| {
            let weight = (noise[i] + variances[i]).recip();
            (weight * (received[i] * means[i].conj()).re, weight * means[i].norm_sqr())
        });
        let gain = limit(gain, 0.0, 1.5);
        let extra = ratio(&|i| {
            let expected = noise[i] + variances[i];
            let weight = variances[i] / (expected * expected);
            (
                weight * ((received[i] - means[i] * gain).norm_sqr() - expected),
                weight * variances[i],
            )
        });
        self.means.iter_mut().for_each(|mean| *mean *= gain);
        self.variances.iter_mut().for_each(|variance| *variance *= 1.0 + limit(extra, 0.0, 9.0));
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Ask, textbook};
    use super::*;

    #[test]
    fn they_go_from_the_prior_to_the_point_as_the_bits_become_known() {
        let shaped = Constellation::shaped(Ask::maxwell_boltzmann(3, 1.25).unwrap());
        for points in [shaped, textbook::by_name("qam64").unwrap()] {
            let bits = [1, 0, 1, 0, 1, 1];
            let sure = bits.map(|bit| 30.0 - 60.0 * f32::from(bit));
            let soft = SoftSymbols::new(&points, &[[0.0; 6], sure].concat());
            assert!(soft.means[0].norm() < 1e-6 && (soft.variances[0] - 1.0).abs() < 1e-5);
            assert!(
                (soft.means[1] - points.map(&bits)[0]).norm() < 5e-3 && soft.variances[1] < 5e-3
            );
        }
        // Each axis of QPSK has the mean tanh(L/2)/√2.
        let soft = SoftSymbols::new(&textbook::by_name("qpsk").unwrap(), &[1.0, 0.0]);
        assert!((soft.means[0].norm() - 0.5f32.tanh() / 2f32.sqrt()).abs() < 1e-4);
    }
}
