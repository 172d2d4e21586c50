//! Mends a burst's samples where a trouble has broken what OFDM relies on: a late echo, a skew between I and Q, an
//! oscillator that is still settling, or samples that have slipped.
//!
//! Each trouble is measured on the burst itself, and gives a [`Remedy`]. The receiver keeps one only if the frame then
//! has more capacity.

mod filter;
mod opening;
mod remedies;
mod settling;
mod slip;

pub(crate) use opening::OpeningFit;
pub(crate) use remedies::{Burst, Mended, Remedies, Remedy, Trouble};
pub(crate) use slip::PilotRows;
