//! Networks and trainers, on burn. They hand over a [`Model`](crate::model::Model), which runs
//! without it.

pub(crate) mod cpu;
pub(crate) mod multirate;
pub(crate) mod nn;
pub(crate) mod online;
pub(crate) mod relay;
pub(crate) mod shaping;
pub(crate) mod two_way;

pub(crate) use nn::device::Compute;

/// Told after each step: the stage's name, the steps done and planned in it, and the BMI (or for
/// symbol-wise training the mutual information) on that step's batch. An error ends the training.
pub(crate) type Observer<'a> = &'a mut dyn FnMut(&str, usize, usize, f64) -> crate::Result<()>;

fn diverged() -> crate::Error {
    crate::Error::Run("the training diverged; try another --seed".into())
}
