//! Networks and trainers, on burn. They hand over a [`Model`](crate::model::Model), which runs
//! without it.

pub(crate) mod adapt;
pub(crate) mod air;
mod backprop;
mod demapper;
mod device;
mod mapper;
pub(crate) mod multirate;
mod network;
mod product;
mod relabel;
pub(crate) mod relay;
mod search;
pub(crate) mod shape;
mod teacher;
mod trainer;
mod tuner;
pub(crate) mod two_way;
mod unrolled;
mod widen;

pub(crate) use device::Compute;

/// Told after each step: the stage's name, the steps done and planned in it, and the BMI (or for
/// symbol-wise training the mutual information) on that step's batch. An error ends the training.
pub(crate) type Observer<'a> = &'a mut dyn FnMut(&str, usize, usize, f64) -> crate::Result<()>;

fn diverged() -> crate::Error {
    crate::Error::Run("the training diverged; try another --seed".into())
}
