//! Examples from Gaussian noise, with the true posteriors as their targets.

use num_complex::Complex32;

use crate::base::math::{exp, from_db};
use crate::base::rng::Rng;
use crate::modem::{Constellation, Demap, Formula, Rule};

/// Inputs of a demapper, and for each bit the probability that it is 1.
#[derive(Default)]
pub(super) struct Examples {
    pub symbols: Vec<Complex32>,
    pub noise: Vec<f32>,
    pub ones: Vec<f32>,
}

pub(super) struct Teacher {
    points: Constellation,
    exact: Formula,
}

impl Teacher {
    pub fn new(points: &Constellation) -> Self {
        Self { points: points.clone(), exact: Formula::new(points, Rule::Exact) }
    }

    /// Adds `count` examples at one Es/N0.
    pub fn teach(&self, snr_db: f32, count: usize, rng: &mut Rng, examples: &mut Examples) {
        let n0 = vec![from_db(-f64::from(snr_db)) as f32; count];
        let mut received = self.points.map(&rng.bits(count * self.points.bits()));
        rng.add_noise(&mut received, n0[0]);
        examples
            .ones
            .extend(self.exact.demap(&received, &n0).into_iter().map(|llr| 1.0 / (1.0 + exp(llr))));
        examples.symbols.extend(received);
        examples.noise.extend(n0);
    }
}
