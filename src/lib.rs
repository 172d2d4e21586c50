//! Mynah is a real-time software-defined-radio transceiver that learns its own modulation.
//!
//! Start at [`blocks`] to put its stages into a FutureSDR flowgraph, or at [`phy`] to call them
//! directly. [`radio`] opens radios and IQ files, [`node`] runs a two-way link, [`learn`] trains, and
//! [`sim`] measures error rates. [`fec`], [`modem`], [`model`], [`ofdm`] and [`channel`] hold the parts.
//!
//! # Features
//! `cli`, `radio` and `train` are on by default. [`blocks`], [`node`] and [`radio`] need `radio`, and [`learn`] needs
//! `train`. The rest builds on plain stable Rust, with no C library.
//!
//! # Conventions
//! - An SNR is Es/N0 for a data symbol, and a noise variance N0 is per complex sample.
//! - Symbols have unit mean energy. Samples have their full scale at magnitude 1.
//! - An LLR is log P(0)/P(1). A label's first bit is its most significant.

#![warn(missing_docs)]
#![deny(unsafe_code)]
// Much of what is private serves only the command, and the default build finds what is really dead.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod base;
#[cfg(feature = "radio")]
pub mod blocks;
pub mod channel;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "cli")]
mod experiment;
pub mod fec;
#[cfg(feature = "train")]
pub mod learn;
#[cfg(feature = "radio")]
mod link;
pub mod model;
pub mod modem;
#[cfg(feature = "radio")]
pub mod node;
pub mod ofdm;
pub mod phy;
#[cfg(feature = "radio")]
pub mod radio;
mod report;
mod shaping;
pub mod sim;
mod waveform;

pub use base::error::{Error, Result};
#[doc(hidden)]
pub use base::memory::try_with_capacity;
pub use base::stop::Stop;
pub use base::units::number as parse_number;
pub use num_complex::Complex32;
