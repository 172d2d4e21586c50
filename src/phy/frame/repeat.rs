//! Hybrid ARQ: a frame that repeats some eighths of an earlier version 2 frame. docs/formats.md gives
//! the layout.
//!
//! Most frames fail by a fraction of a decibel, or under a burst that hit a part of them. So the
//! receiver asks for just the parts that would bring the frame's capacity up to what its code needs.

use num_complex::Complex32;

use super::header::{Header, Kind, SEQUENCE_MASK};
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
    /// Bit i is set for the ith eighth of the frame's OFDM symbols.
    pub parts: u8,
    /// The eighths that it expects to need in all. That is more than 8 if one whole repeat will not do.
    pub eighths: u8,
}

/// The OFDM symbols in those `parts` of a payload of `symbols`.
fn rows(parts: u8, symbols: usize) -> impl Iterator<Item = usize> {
    (0..symbols).filter(move |row| parts >> (row * PARTS / symbols) & 1 == 1)
}

impl Header {
    /// For a repeat, the [identity](Self::identity) of the frame that it repeats. For any other, its own.
    pub(crate) fn original(&self) -> u32 {
        let sequence = if self.kind == Kind::REPEAT { self.modem >> PARTS } else { self.sequence };
        Self { sequence, ..*self }.identity()
    }

    /// How far a repeat's cells move along the band, so that a faded subcarrier's get another.
    fn shift(&self, numerology: Numerology) -> usize {
        (1 + self.sequence as usize % 3) * numerology.data / 4
    }
}

impl Scheme {
    /// Samples in the burst that repeats some `parts` of a `packet`'s frame.
    pub(crate) fn repeat_samples(&self, packet: &Packet, parts: u8) -> Result<usize> {
        let header = self.header(packet)?;
        let symbols = rows(parts, header.symbols).count();
        Ok(Header { symbols, ..header }.burst_samples(self.numerology))
    }
}

impl Mapped {
    /// The frame with this `sequence` number that repeats some `parts` of this one.
    pub(crate) fn repeat(&self, parts: u8, sequence: u32, numerology: Numerology) -> Self {
        let header = Header {
            kind: Kind::REPEAT,
            yields: false,
            sequence: sequence & SEQUENCE_MASK,
            modem: self.header.sequence << PARTS | u32::from(parts),
            symbols: rows(parts, self.header.symbols).count(),
            ..self.header
        };
        let data = numerology.data;
        let mut symbols = pool::take(header.symbols * data);
        for row in rows(parts, self.header.symbols) {
            symbols.extend_from_slice(&self.symbols[row * data..][..data]);
        }
        symbols.chunks_mut(data).for_each(|row| row.rotate_right(header.shift(numerology)));
        Self { header, symbols }
    }
}

impl Equalized {
    /// This repeat as a copy of the frame with the `original` header, if it fits that.
    pub(in crate::phy) fn as_copy_of(&self, original: Header) -> Option<Self> {
        let data = self.numerology.data;
        let rows = || rows(self.header.modem as u8, original.symbols);
        if original.version != 2
            || original.code != self.header.code
            || rows().count() * data != self.noise.len()
        {
            return None;
        }
        let mut symbols = vec![Complex32::ZERO; original.symbols * data];
        let mut noise = vec![UNKNOWN; symbols.len()];
        let shift = self.header.shift(self.numerology);
        for (row, (heard, variances)) in
            rows().zip(self.symbols.chunks(data).zip(self.noise.chunks(data)))
        {
            let span = row * data..(row + 1) * data;
            symbols[span.clone()].copy_from_slice(heard);
            symbols[span.clone()].rotate_left(shift);
            noise[span.clone()].copy_from_slice(variances);
            noise[span].rotate_left(shift);
        }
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
        for (row, snrs) in snrs.chunks((snrs.len() / header.symbols.max(1)).max(1)).enumerate() {
            let nats =
                |more: f32| f64::from(snrs.iter().map(|snr| ln(1.0 + snr + more)).sum::<f32>());
            capacity += nats(0.0);
            gains[(row * PARTS / header.symbols.max(1)).min(PARTS - 1)] +=
                nats(fresh as f32) - nats(0.0);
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
