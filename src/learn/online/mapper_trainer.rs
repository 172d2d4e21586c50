//! Moves a mapper by the policy gradient.

use super::policy::PolicyGradient;
use crate::base::error::Result;
use crate::base::math::as_floats;
use crate::learn::Compute;
use crate::learn::amplitudes::AskMapper;
use crate::learn::nn::mapper::Mapper;
use crate::learn::nn::network::matrix;
use crate::learn::nn::optimizer::{Optimizer, annealed};
use crate::modem::Constellation;

const POINTS_RATE: f64 = 0.03;
const AMPLITUDES_RATE: f64 = 0.2;

pub(super) enum MapperTrainer {
    /// Each point or codeword moves freely.
    Points(Box<Optimizer<Mapper>>),
    /// A shaped model's amplitudes and their probabilities move.
    Amplitudes(AskMapper),
}

impl MapperTrainer {
    pub fn new(start: &Constellation, compute: &Compute) -> Self {
        match start.ask() {
            Some(ask) => Self::Amplitudes(AskMapper::new(ask)),
            None => Self::Points(Box::new(Optimizer::new(Mapper::new(start, &compute.0)))),
        }
    }

    /// Takes a step, at a rate that has fallen for `step` of `steps`, on a link whose noise variance is `n0`, and returns the new points. It
    /// stays where it is if no loss has come.
    pub fn step(
        &mut self,
        gradient: &PolicyGradient,
        n0: f64,
        (step, steps): (usize, usize),
    ) -> Result<Option<Constellation>> {
        let Some(estimate) = gradient.estimate() else { return Ok(None) };
        Ok(Some(match self {
            Self::Points(mapper) => {
                let points = mapper.module.points(0.0);
                let slopes =
                    matrix(as_floats(&estimate).to_vec(), points.dims()[1], &points.device());
                // This product's gradient with respect to the points is the estimate itself.
                mapper.descend((points * slopes).sum(), annealed(POINTS_RATE, step, steps));
                mapper.module.constellation()?
            }
            Self::Amplitudes(mapper) => {
                let losses = gradient.amplitude_losses(mapper.ask());
                mapper.step(&losses, n0, annealed(AMPLITUDES_RATE, step, steps))?;
                Constellation::shaped(mapper.ask().clone())
            }
        }))
    }
}
