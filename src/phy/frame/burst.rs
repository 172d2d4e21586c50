//! The size of a burst, and in version 3 the frames that it holds.

use super::header::{self, Header, Kind, SEQUENCE_MASK};
use super::lean::{EIGHTHS_BITS, Lanes, Lean};
use crate::ofdm::{FILTER_TAIL, LANES, LONGEST_BURST, LeanShape, Numerology};

/// The CRC that follows a payload.
pub(crate) const CHECK_BYTES: usize = 4;
/// A version 3 frame of bare symbols gives their number in these units, in its `length` but for the last bits.
pub(in crate::phy) const BARE_CELLS: usize = 64;
pub(super) const SPARE_BITS: u32 = 2;
/// What stands for the modem of a lane, which is the shipped one.
pub(in crate::phy) const SHIPPED_MODEM: u32 = 0;

impl Lanes {
    /// The payload bytes of the codeword with this `index`.
    pub fn length(&self, index: usize) -> Option<usize> {
        self.efficiency(index)?.bytes(self.cells).checked_sub(CHECK_BYTES)
    }
}

impl Header {
    /// The data cells that its payload takes, with any filler.
    pub fn cells(&self, numerology: Numerology) -> usize {
        self.lean.map_or(self.symbols * numerology.data, |_| self.lean_cells())
    }

    fn lean_cells(&self) -> usize {
        match (self.lean.and_then(|lean| lean.lanes), self.efficiency()) {
            (Some(lanes), _) => lanes.cells,
            _ if self.kind.is_bare() => BARE_CELLS * (self.length >> SPARE_BITS),
            (None, efficiency) => {
                efficiency.map_or(0, |own| own.symbols(self.length + CHECK_BYTES))
            }
        }
    }

    /// Where the codewords of its burst lie, if that is of version 3.
    pub fn shape(&self) -> Option<LeanShape> {
        let Lean { numerology, codewords, lanes, is_paired, .. } = self.lean?;
        let loading = lanes.map(|lanes| lanes.loading);
        Some(LeanShape { numerology, cells: self.lean_cells(), codewords, loading, is_paired })
    }

    /// Whether its burst is sent from two antennas.
    pub fn is_paired(&self) -> bool {
        self.lean.is_some_and(|lean| lean.is_paired)
    }

    /// Its stream, counted from 0, and the number of those in its burst.
    pub fn stream(&self) -> (usize, usize) {
        let paired = self.lean.filter(|lean| lean.is_paired).zip(self.shape());
        paired.map_or((0, 1), |(lean, shape)| (shape.stream_of(lean.index), shape.streams()))
    }

    /// Whether a sender could have made its burst. A receiver sets nothing aside for any other.
    pub(in crate::phy) fn is_possible(&self) -> bool {
        let Some(shape) = self.shape() else { return true };
        let is_sound = |lanes: Lanes| {
            let fits = |lane| lanes.length(lane).zip(lanes.efficiency(lane));
            let fits = |lane| {
                fits(lane).is_some_and(|(length, own)| {
                    length < 1 << 14 && own.symbols(length + CHECK_BYTES) <= lanes.cells
                })
            };
            lanes.loading.suits(shape.numerology) && !self.kind.is_bare() && (0..LANES).all(fits)
        };
        shape.cells > 0
            && self.lean.and_then(|lean| lean.lanes).is_none_or(is_sound)
            && shape.samples() <= LONGEST_BURST
    }

    /// The header of the frame with this `index` in its burst.
    pub fn of_frame(&self, index: usize) -> Self {
        let Some(lean) = self.lean else { return *self };
        let first = self.sequence.wrapping_sub(lean.index as u32);
        let mut own = Self {
            sequence: first.wrapping_add(index as u32) & SEQUENCE_MASK,
            yields: lean.yields && index + 1 == lean.codewords,
            lean: Some(Lean { index, ..lean }),
            ..*self
        };
        if let Some(lanes) = lean.lanes {
            (own.modem, own.code) = (SHIPPED_MODEM, lanes.eighths[index % LANES].into());
            own.length = lanes.length(index).unwrap_or(0);
        }
        own
    }

    /// The fields that go on the air for its burst.
    pub(super) fn on_air(&self) -> Self {
        let Some(lean) = self.lean else { return *self };
        let first = self.of_frame(0);
        Self {
            yields: lean.yields,
            length: lean.lanes.map_or(first.length, |lanes| lanes.cells),
            symbols: first.code.into(),
            code: lean.to_bits(),
            ..first
        }
    }

    /// A header that has just been read, with the lanes that these `blocks` behind it give.
    pub(in crate::phy) fn with_lanes(self, blocks: &[u128]) -> Self {
        let eighths = (self.code % (1 << EIGHTHS_BITS)) as u8;
        let lanes = Some(Lanes::from_bits(blocks, eighths, self.length));
        Self { lean: self.lean.map(|lean| Lean { lanes, ..lean }), ..self }.of_frame(0)
    }

    /// Whether a frame with the header `next` can follow in the burst that this one is in so far the last of.
    pub(in crate::phy) fn is_followed_by(&self, next: &Self) -> bool {
        let Some((lean, other)) = self.lean.zip(next.lean) else { return false };
        let expected = self.of_frame(lean.index + 1);
        let coding = |own: &Self| (own.kind, own.sender, own.sequence, own.length, own.code);
        coding(&expected) == coding(next)
            && (lean.numerology, lean.lanes, lean.is_paired)
                == (other.numerology, other.lanes, other.is_paired)
            && (lean.lanes.is_some() || self.modem == next.modem)
            && self.kind != Kind::REPEAT
    }

    /// Whether the two are copies of one frame. Those may differ in whether the sender yields after them, and in
    /// version 3 in the bursts that they came in.
    pub(in crate::phy) fn is_of_same_frame(&self, other: &Self) -> bool {
        let Self { yields, closes, lean, .. } = *self;
        self.sequence == other.sequence && *self == Self { yields, closes, lean, ..*other }
    }

    /// Whether it is the last frame of its burst.
    pub fn ends_burst(&self) -> bool {
        self.lean.is_none_or(|lean| lean.index + 1 >= lean.codewords)
    }

    /// OFDM symbols in the opening's numerology: those of the header, and before version 3 those of the payload.
    pub fn total_symbols(&self, numerology: Numerology) -> usize {
        let blocks = 1 + self.lean.map_or(0, |lean| lean.blocks());
        blocks * header::symbols(numerology, self.copies) + self.symbols
    }

    /// Samples before the ordinary preamble: those of the long one, if there is one, and the tail of a filter.
    pub fn leading_samples(&self, numerology: Numerology) -> usize {
        let long = if self.long_preamble { numerology.long_preamble() } else { 0 };
        long + self.lean.map_or(0, |_| FILTER_TAIL)
    }

    /// Samples in the whole burst.
    pub fn burst_samples(&self, numerology: Numerology) -> usize {
        let payload = self.shape().map_or(0, |shape| shape.samples() + FILTER_TAIL);
        self.leading_samples(numerology)
            + numerology.burst(self.total_symbols(numerology))
            + payload
    }

    /// The samples from a lock's origin to a version 3 payload.
    pub(in crate::phy) fn payload_start(&self, numerology: Numerology) -> usize {
        numerology.burst(self.total_symbols(numerology)) - numerology.lead() + numerology.prefix / 2
    }
}
