//! Simulated channels: for a waveform, with a radio's impairments, and for bare symbols.

mod impairments;
pub(crate) mod resample;
mod route;
mod symbol;
mod waveform;

pub use impairments::{Echo, Fading, Impairments, Tone};
pub(crate) use route::{Amplification, Route};
pub use symbol::SymbolChannel;
pub use waveform::Channel;
