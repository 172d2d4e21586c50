//! What one call of a [`SymbolLink`](super::SymbolLink) carries, and what comes of it.

use std::ops::Range;

use num_complex::Complex32;

use crate::base::error::Result;
use crate::phy::{Burst, Framer};

/// What came out of a [`SymbolLink`](super::SymbolLink), with an entry for each symbol or sample that went in.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Carried {
    /// Unbiased estimates of the symbols, or the samples as they were heard, on the scale of what was sent. A lost
    /// one is zero.
    pub symbols: Vec<Complex32>,
    /// The noise variance of each. That of a lost one is infinite.
    pub noise: Vec<f32>,
    /// Whether its frame never arrived.
    pub lost: Vec<bool>,
}

impl Carried {
    pub(super) fn all_lost(count: usize) -> Self {
        Self {
            symbols: vec![Complex32::ZERO; count],
            noise: vec![f32::INFINITY; count],
            lost: vec![true; count],
        }
    }
}

/// An array in numbered frames.
pub(super) trait Cargo {
    /// The form in which it takes a frame that has come.
    type Frame;

    fn count(&self) -> usize;

    /// The sequence number of the first.
    fn first_number(&self) -> u32;

    /// The samples in a full frame, near enough.
    fn frame_samples(&self) -> usize;

    /// One burst of the frames with these `indices`.
    fn burst(&self, indices: Range<usize>, framer: &mut Framer) -> Result<Burst>;

    fn take(&mut self, index: usize, frame: Self::Frame);

    /// Uses the frames of which no further copy can come.
    fn settle(&mut self, _expects_relay: bool, _is_turn_over: bool) {}

    fn into_carried(self) -> Carried;
}
