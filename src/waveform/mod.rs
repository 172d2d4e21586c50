//! The stages between a frame's samples and the converter, and measures of what they emit.
//!
//! A [`Chain`] oversamples, reduces the peaks and predistorts, as a [`Waveform`] says. Each works on the samples alone,
//! so they serve every frame version and a relay, and a receiver need not know of them.

mod chain;
mod emission;
mod mask;
mod peaks;
mod predistorter;
mod spectrum;
#[cfg(test)]
mod tests;

pub(crate) use chain::{
    CLIPPING_BACK_OFF_DB, Chain, FRAME_BACK_OFF_DB, MOST_OVERSAMPLING, Waveform,
};
pub(crate) use emission::Emission;
pub(crate) use mask::{Compliance, Mask};
pub(crate) use predistorter::{
    CURVE_TERMS, FEATURES, HIDDEN_UNITS, Memory, Predistorter, SIDE_TAPS, SIDE_TERMS, Unit,
    features, spacing,
};
pub(crate) use spectrum::Spectrum;
