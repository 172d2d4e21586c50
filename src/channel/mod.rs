//! Simulated channels: for a waveform, with a radio's impairments, and for bare symbols.

mod amplifier;
mod array;
mod impairments;
mod interference;
mod interferer;
mod medium;
mod mimo;
mod named;
mod paths;
mod propagate;
pub(crate) mod resample;
mod resampler;
mod route;
mod symbol;
mod tdl;
#[cfg(test)]
pub(crate) mod troubles;
mod waveform;

pub(crate) use amplifier::DenseAmplifier;
pub(crate) use array::ArrayChannel;
pub use impairments::{Echo, Fading, Impairments, Tone};
pub(crate) use interference::Interference;
pub(crate) use medium::{Coupling, Medium, Tuning, Window};
pub(crate) use paths::Way;
pub(crate) use resampler::Resampler;
pub(crate) use route::{Amplification, Route};
pub use symbol::SymbolChannel;
pub use waveform::Channel;
