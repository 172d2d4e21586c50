//! Constellations, and the demappers that turn noisy symbols into LLRs.
//!
//! Symbols have unit mean energy. A label's first bit is its most significant. An LLR is
//! log P(0)/P(1). A noise variance N0 is per complex sample.

pub(crate) mod capacity;
mod constellation;
mod formula;
mod grid;
pub(crate) mod information;
pub(crate) mod labelling;
pub(crate) mod textbook;

pub use constellation::Constellation;
pub(crate) use formula::{Formula, Rule};
pub(crate) use grid::Grid;
use num_complex::Complex32;

/// The most bits that one symbol carries.
pub(crate) const MAX_BITS: usize = 8;

/// Anything that computes LLRs.
pub(crate) trait Demap: Send + Sync + std::fmt::Debug {
    /// Bits in a symbol.
    fn bits(&self) -> usize;

    /// Writes the LLRs of each unbiased symbol, given its noise variance, first bit first.
    fn demap_into(&self, symbols: &[Complex32], noise: &[f32], llrs: &mut [f32]);

    fn demap(&self, symbols: &[Complex32], noise: &[f32]) -> Vec<f32> {
        assert_eq!(symbols.len(), noise.len(), "each symbol needs one noise variance");
        let mut llrs = vec![0.0; symbols.len() * self.bits()];
        self.demap_into(symbols, noise, &mut llrs);
        llrs
    }
}

/// A demapper that can also use what the decoder has learnt.
pub(crate) trait Redemap: Demap {
    /// The extrinsic LLR of each bit, given prior LLRs of all bits.
    fn demap_with_priors(&self, symbols: &[Complex32], noise: &[f32], priors: &[f32]) -> Vec<f32>;
}
