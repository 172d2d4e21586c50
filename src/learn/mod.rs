//! Networks and trainers, on burn. They hand over a [`Model`](crate::model::Model), which runs
//! without it.

mod demapper;
mod mapper;
mod network;
mod search;
pub(crate) mod shape;
mod trainer;

/// Told after each step: the stage's name, the steps done and planned in it, and the BMI (or for
/// symbol-wise training the mutual information) on that step's batch. An error ends the training.
pub(crate) type Observer<'a> = &'a mut dyn FnMut(&str, usize, usize, f64) -> crate::Result<()>;
