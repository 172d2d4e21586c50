//! Works out why frames do not arrive, from what the receiver and its radio have seen.

mod distortion;
mod evidence;
mod foreign;
mod interference;
mod payloads;
mod reasoning;
mod scatter;
#[cfg(test)]
mod tests;
mod trials;
mod troubles;

pub(crate) use evidence::{Diagnosis, Evidence};
pub(crate) use reasoning::{Diagnoser, missing_files};
