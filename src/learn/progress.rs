//! How a trainer reports its steps.

use std::ops::ControlFlow;

use crate::base::error::{Error, Result};

/// What a trainer reports after each step.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// The stage, such as `search`, `autoencoder` or `demapper`.
    pub stage: &'a str,
    /// The steps done in this stage, from 1.
    pub step: usize,
    /// The steps that this stage takes in all.
    pub steps: usize,
    /// Bits a symbol on this step's batch: the BMI, or in symbol-wise training the mutual
    /// information. One batch is small, so average it before showing it.
    pub information: f64,
}

impl<'a> Progress<'a> {
    pub(super) fn new(stage: &'a str, step: usize, steps: usize, information: f64) -> Self {
        Self { stage, step, steps, information }
    }
}

/// Called after each step. An error ends the training.
pub(crate) type Observer<'a> = &'a mut dyn FnMut(Progress) -> Result<()>;

/// The observer for a caller's `progress`, whose `Break` ends the training.
pub(super) fn stoppable(
    mut progress: impl FnMut(Progress) -> ControlFlow<()>,
) -> impl FnMut(Progress) -> Result<()> {
    move |step| match progress(step) {
        ControlFlow::Continue(()) => Ok(()),
        ControlFlow::Break(()) => Err(Error::Run("the training was stopped".into())),
    }
}
