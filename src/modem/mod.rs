//! Constellations, and the demappers that turn noisy symbols into LLRs.
//!
//! Symbols have unit mean energy. A label's first bit is its most significant. An LLR is
//! log P(0)/P(1). A noise variance N0 is per complex sample.

pub(crate) mod ask;
mod axis_table;
pub(crate) mod block_codes;
mod byte_table;
pub(crate) mod capacity;
mod constellation;
pub(crate) mod embedding;
mod formula;
mod grid;
pub(crate) mod information;
pub(crate) mod labelling;
mod likelihood;
pub(crate) mod packing;
pub(crate) mod quadrature;
mod soft_symbols;
pub(crate) mod textbook;

pub(crate) use ask::Ask;
pub(crate) use axis_table::AxisTable;
pub(crate) use byte_table::{AxisLlrs, ByteTable, PLANE_BITS};
pub use constellation::Constellation;
pub(crate) use formula::{Formula, Rule, llrs_of_scores};
pub(crate) use grid::Grid;
use num_complex::Complex32;
pub(crate) use soft_symbols::SoftSymbols;

/// The most bits in a label, unless the constellation is shaped.
pub(crate) const MAX_BITS: usize = 8;
/// The most symbols for one label.
pub(crate) const MAX_LENGTH: usize = 64;

/// Anything that computes LLRs.
pub(crate) trait Demap: Send + Sync + std::fmt::Debug {
    /// Bits in a label.
    fn bits(&self) -> usize;

    /// Symbols for each label.
    fn length(&self) -> usize {
        1
    }

    /// Writes the LLRs of each label, first bit first, from its unbiased symbols and their noise
    /// variances.
    fn demap_into(&self, symbols: &[Complex32], noise: &[f32], llrs: &mut [f32]);

    /// The same LLRs more coarsely and far sooner, if it has such a table.
    fn byte_table(&self) -> Option<&ByteTable> {
        None
    }

    /// Fills now any tables that it would fill when they are first needed.
    fn prepare(&self) {}

    /// Like [`Self::demap_into`], and resizes `llrs` to fit.
    /// Symbols after the last whole label are ignored.
    fn demap_over(&self, symbols: &[Complex32], noise: &[f32], llrs: &mut Vec<f32>) {
        assert_eq!(symbols.len(), noise.len(), "each symbol needs one noise variance");
        let labels = symbols.len() / self.length();
        llrs.resize(labels * self.bits(), 0.0);
        self.demap_into(&symbols[..labels * self.length()], &noise[..labels * self.length()], llrs);
    }

    fn demap(&self, symbols: &[Complex32], noise: &[f32]) -> Vec<f32> {
        let mut llrs = Vec::new();
        self.demap_over(symbols, noise, &mut llrs);
        llrs
    }
}

/// A demapper that can also use what the decoder has learnt.
pub(crate) trait Redemap: Demap {
    /// The extrinsic LLR of each bit, given prior LLRs of all bits.
    fn demap_with_priors(&self, symbols: &[Complex32], noise: &[f32], priors: &[f32]) -> Vec<f32>;
}
