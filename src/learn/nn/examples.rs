//! Examples from Gaussian noise, with the true posteriors as their targets.

use num_complex::Complex32;

use crate::base::information::gaussian_priors;
use crate::base::math::{exp, from_db};
use crate::base::rng::Rng;
use crate::base::simd::{self, vectorized};
use crate::modem::{Constellation, Demap, Formula, Redemap, Rule};

/// Inputs of a demapper, and for each bit the probability that it is 1.
#[derive(Clone, Default)]
pub(crate) struct Examples {
    pub symbols: Vec<Complex32>,
    pub noise: Vec<f32>,
    /// Empty for a demapper that takes none.
    pub priors: Vec<f32>,
    pub ones: Vec<f32>,
    /// Whether `ones` has each bit's own prior in it, as a sent bit does, or is extrinsic.
    pub own_priors: bool,
}

impl Examples {
    /// Takes away the second half, and returns it.
    pub fn split_off_half(&mut self) -> Self {
        let (all, kept) = (self.noise.len(), self.noise.len() / 2);
        let split = |values: &mut Vec<f32>| values.split_off(values.len() / all * kept);
        Self {
            symbols: self.symbols.split_off(kept),
            noise: split(&mut self.noise),
            priors: split(&mut self.priors),
            ones: split(&mut self.ones),
            own_priors: self.own_priors,
        }
    }
}

/// The information that an LDPC decoder's priors hold at the bottleneck of its EXIT chart.
pub(crate) const BOTTLENECK_PRIOR: f64 = 0.4;

/// Draws the information in the priors of one group of examples. It is 0 for a fifth of the groups,
/// as a demapper's first pass has no priors.
pub(crate) fn random_prior_information(rng: &mut Rng) -> f64 {
    f64::from(rng.between(-0.25, 1.0)).max(0.0)
}

/// Sends random labels through AWGN, and takes their targets from the exact demapper.
pub(crate) struct AwgnExamples {
    with_priors: bool,
    points: Constellation,
    exact: Formula,
}

impl AwgnExamples {
    pub fn new(points: &Constellation, with_priors: bool) -> Self {
        Self { with_priors, points: points.clone(), exact: Formula::new(points, Rule::Exact) }
    }

    /// Like [`new`](Self::new), with targets from [`Rule::Limited`], for a trainer that a link waits for.
    pub fn quick(points: &Constellation, with_priors: bool) -> Self {
        Self { with_priors, points: points.clone(), exact: Formula::new(points, Rule::Limited) }
    }

    /// The probability that each bit is 1, if the noise is Gaussian. `priors` may be empty, and
    /// `own_priors` is as in [`Examples`].
    pub fn posteriors(
        &self,
        symbols: &[Complex32],
        noise: &[f32],
        priors: &[f32],
        own_priors: bool,
    ) -> Vec<f32> {
        let mut llrs = if priors.is_empty() {
            self.exact.demap(symbols, noise)
        } else {
            self.exact.demap_with_priors(symbols, noise, priors)
        };
        llrs.iter_mut().zip(priors).for_each(|(llr, prior)| *llr += prior * f32::from(own_priors));
        vectorized!(simd::level(), {
            llrs.iter_mut().for_each(|llr| *llr = 1.0 / (1.0 + exp(*llr)))
        });
        llrs
    }

    /// Adds `count` examples at one Es/N0.
    pub fn generate(&self, snr_db: f32, count: usize, rng: &mut Rng, examples: &mut Examples) {
        let n0 = vec![from_db(-f64::from(snr_db)) as f32; count];
        let bits = rng.bits(count * self.points.bits());
        let mut received = self.points.map(&bits);
        rng.add_noise(&mut received, n0[0]);
        let priors = if self.with_priors {
            gaussian_priors(&bits, random_prior_information(rng), rng)
        } else {
            Vec::new()
        };
        examples.ones.extend(self.posteriors(&received, &n0, &priors, examples.own_priors));
        examples.priors.extend(priors);
        examples.symbols.extend(received);
        examples.noise.extend(n0);
    }
}
