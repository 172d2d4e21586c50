//! Where a modem's symbols go among a frame's cells.
//!
//! Most fill them in order. A blind modem needs one channel gain over each codeword, so each of its
//! codewords runs along a single subcarrier.

use num_complex::Complex32;

use super::header::{self, Header, MAX_SYMBOLS};
use crate::modem::Constellation;
use crate::ofdm::{Numerology, runs};
use crate::phy::{Equalized, Mapped};

/// OFDM symbols for this number of `labels`, behind `copies` of the header.
pub(in crate::phy) fn symbols_for(
    words: &Constellation,
    labels: usize,
    numerology: Numerology,
    copies: usize,
) -> usize {
    let first = header::symbols(numerology, copies);
    let packed = (labels * words.length()).div_ceil(numerology.data);
    if !words.is_blind() || packed > MAX_SYMBOLS {
        return packed;
    }
    runs(numerology, first..usize::MAX, words.length(), labels)
        .last()
        .map_or(0, |cell| cell / numerology.data + 1)
}

impl Header {
    pub(in crate::phy) fn runs(&self, numerology: Numerology, length: usize) -> Vec<usize> {
        runs(
            numerology,
            header::symbols(numerology, self.copies)..self.total_symbols(numerology),
            length,
            usize::MAX,
        )
    }
}

impl Mapped {
    /// A frame of codewords of `length` symbols. Those that it has no room for are left out.
    pub(in crate::phy) fn placing(
        header: Header,
        mut symbols: Vec<Complex32>,
        length: usize,
        numerology: Numerology,
    ) -> Self {
        let capacity = header.cells(numerology);
        if header.blind {
            // The cells between the runs repeat others, so that the power stays even.
            let mut cells: Vec<_> = symbols.iter().rev().cycle().take(capacity).copied().collect();
            header
                .runs(numerology, length)
                .into_iter()
                .zip(symbols)
                .for_each(|(cell, x)| cells[cell] = x);
            symbols = cells;
        }
        symbols.truncate(capacity);
        Self { header, symbols }
    }
}

impl Equalized {
    /// With its cells in the order of codewords of `length` symbols.
    pub(crate) fn by_codeword(mut self, length: usize) -> Self {
        if self.header.blind {
            let mut cells = self.header.runs(self.numerology, length);
            cells.retain(|&cell| cell < self.symbols.len().min(self.noise.len()));
            self.symbols = cells.iter().map(|&cell| self.symbols[cell]).collect();
            self.noise = cells.iter().map(|&cell| self.noise[cell]).collect();
        }
        self
    }
}
