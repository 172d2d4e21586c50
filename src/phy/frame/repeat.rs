//! Hybrid ARQ: a frame that repeats some eighths of an earlier version 2 or 3 frame. docs/formats.md gives
//! the layout.
//!
//! Most frames fail by a fraction of a decibel, or under a burst that hit a part of them. So the
//! receiver asks for just the parts that would bring the frame's capacity up to what its code needs.

use num_complex::Complex32;

use std::ops::Range;

use super::burst::{BARE_CELLS, SPARE_BITS};
use super::header::{Header, Kind, SEQUENCE_MASK};
use super::lean::Lean;
use crate::base::error::Result;
use crate::base::math::{from_db, ln};
use crate::base::pool;
use crate::ofdm::Numerology;
use crate::phy::{Equalized, Mapped, Packet, Scheme};

const PARTS: usize = 8;
/// The noise variance of a cell that was not repeated.
const UNKNOWN: f32 = 1e9;
/// A repeat is to bring the frame this far past its threshold, and past where it has failed, in dB.
const MARGIN_DB: f64 = 0.25;

/// What a receiver asks for of a frame that it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shortfall {
    /// Bit i is set for the ith eighth of the frame's rows.
    pub parts: u8,
    /// The eighths that it expects to need in all. That is more than 8 if one whole repeat will not do.
    pub eighths: u8,
}

/// A version 3 frame is cut into rows of this many cells, where an earlier one has its OFDM symbols.
const LEAN_ROW: usize = BARE_CELLS;

impl Header {
    /// For a repeat, the [identity](Self::identity) of the frame that it repeats. For any other, its own.
    pub(crate) fn original(&self) -> u32 {
        let sequence = if self.kind == Kind::REPEAT { self.modem >> PARTS } else { self.sequence };
        Self { sequence, ..*self }.identity()
    }

    /// The cells in each of its rows, and the number of those.
    fn rows(&self, numerology: Numerology) -> (usize, usize) {
        let width = if self.lean.is_some() { LEAN_ROW } else { numerology.data };
        (width, self.cells(numerology).div_ceil(width))
    }

    /// The cells of each row in those `parts` of its payload. The last may reach beyond the payload.
    fn rows_in(
        &self,
        parts: u8,
        numerology: Numerology,
    ) -> impl Iterator<Item = Range<usize>> + use<> {
        let (width, rows) = self.rows(numerology);
        let chosen = (0..rows).filter(move |row| parts >> (row * PARTS / rows) & 1 == 1);
        chosen.map(move |row| row * width..(row + 1) * width)
    }

    /// The header of the frame with this `sequence` number that repeats some `parts` of its frame.
    fn of_repeat(&self, parts: u8, sequence: u32, numerology: Numerology) -> Self {
        let rows = self.rows_in(parts, numerology).count();
        let lean = self.lean.map(|lean| Lean {
            numerology: lean.numerology,
            codewords: 1,
            ..Lean::default()
        });
        Self {
            kind: Kind::REPEAT,
            yields: false,
            sequence: sequence & SEQUENCE_MASK,
            modem: self.sequence << PARTS | u32::from(parts),
            length: if lean.is_some() { rows << SPARE_BITS } else { self.length },
            symbols: if lean.is_some() { 0 } else { rows },
            lean,
            ..*self
        }
    }

    /// How far a repeat's cells move along the band, so that a faded subcarrier's get another. In version 3 they
    /// land elsewhere anyway.
    fn shift(&self, numerology: Numerology) -> usize {
        if self.lean.is_some() { 0 } else { (1 + self.sequence as usize % 3) * numerology.data / 4 }
    }
}

impl Scheme {
    /// Samples in the burst that repeats some `parts` of a `packet`'s frame.
    pub(crate) fn repeat_samples(&self, packet: &Packet, parts: u8) -> Result<usize> {
        let header = self.for_payload(packet.payload.len()).header(packet)?;
        Ok(header.of_repeat(parts, 0, self.numerology).burst_samples(self.numerology))
    }
}

impl Mapped {
    /// The frame with this `sequence` number that repeats some `parts` of this one.
    pub(crate) fn repeat(&self, parts: u8, sequence: u32, numerology: Numerology) -> Self {
        let header = self.header.of_repeat(parts, sequence, numerology);
        let mut symbols = pool::take(header.cells(numerology));
        for row in self.header.rows_in(parts, numerology) {
            let first = symbols.len();
            symbols.extend(row.map(|cell| self.symbols[cell % self.symbols.len()]));
            symbols[first..].rotate_right(header.shift(numerology));
        }
        Self { header, symbols }
    }
}

impl Equalized {
    /// This repeat as a copy of the frame with the `original` header, if it fits that.
    pub(in crate::phy) fn as_copy_of(&self, original: Header) -> Option<Self> {
        let (width, count) = original.rows(self.numerology);
        let rows = || original.rows_in(self.header.modem as u8, self.numerology);
        if original.version == 1
            || (original.version, original.code) != (self.header.version, self.header.code)
            || rows().count() * width != self.noise.len()
        {
            return None;
        }
        let mut symbols = vec![Complex32::ZERO; count * width];
        let mut noise = vec![UNKNOWN; symbols.len()];
        let shift = self.header.shift(self.numerology);
        for (span, (heard, variances)) in
            rows().zip(self.symbols.chunks(width).zip(self.noise.chunks(width)))
        {
            symbols[span.clone()].copy_from_slice(heard);
            symbols[span.clone()].rotate_left(shift);
            noise[span.clone()].copy_from_slice(variances);
            noise[span].rotate_left(shift);
        }
        symbols.truncate(original.cells(self.numerology));
        noise.truncate(symbols.len());
        Some(Self { header: original, symbols, noise, ..*self })
    }
}

impl Shortfall {
    /// For the frame with this `header`, whose cells have gathered these `snrs`, if a repeat will come with
    /// the Es/N0 `fresh`. All are ratios. It takes the parts that gain the most capacity.
    pub(in crate::phy) fn new(header: &Header, snrs: &[f32], fresh: f64) -> Option<Self> {
        let efficiency = header.efficiency()?;
        let mut capacity = 0.0;
        let mut gains = [0.0; PARTS];
        let width =
            if header.lean.is_some() { LEAN_ROW } else { snrs.len() / header.symbols.max(1) };
        let rows = snrs.chunks(width.max(1));
        let count = rows.len();
        for (row, snrs) in rows.enumerate() {
            let nats =
                |more: f32| f64::from(snrs.iter().map(|snr| ln(1.0 + snr + more)).sum::<f32>());
            capacity += nats(0.0);
            gains[row * PARTS / count] += nats(fresh as f32) - nats(0.0);
        }
        let cells = snrs.len() as f64;
        let held = (capacity / cells).exp_m1();
        let needed = from_db(MARGIN_DB) * held.max(from_db(efficiency.threshold_db()));
        let mut order: [usize; PARTS] = std::array::from_fn(|part| part);
        order.sort_by(|&a, &b| gains[b].total_cmp(&gains[a]));
        let mut parts = 0;
        for part in order {
            parts |= 1 << part;
            capacity += gains[part];
            if capacity >= cells * needed.ln_1p() {
                return Some(Self { parts, eighths: u8::count_ones(parts) as u8 });
            }
        }
        Some(Self {
            parts,
            eighths: ((PARTS as f64 * (needed - held) / fresh).ceil() as u8).max(PARTS as u8),
        })
    }
}
