//! The payload of a link frame. docs/formats.md gives the layout.

use crate::base::wire::{Fields, put};

const VERSION: u8 = 1;
/// Bytes before the bitmap, and before each chunk's data.
pub(super) const FIXED_BYTES: usize = 36;
pub(super) const CHUNK_OVERHEAD: usize = 8;
/// Stands for an SNR that has not been measured.
const NO_SNR: i16 = i16::MIN;

/// What an end tells the other about its radio. ARQ only carries it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Notes {
    /// The Es/N0 of the other end's frames, in dB.
    pub snr_db: Option<f64>,
    /// How long it is deaf after sending, and its longest turn, in seconds.
    pub turnaround: f64,
    pub slot: f64,
    /// It can listen while it sends.
    pub duplex: bool,
    /// Its last turn got no answer, so the answer to this one should be as robust as can be.
    pub unanswered: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Frame<'a> {
    /// Numbers that each end draws when it starts. `to` is 0 until the other's is known.
    pub from: u32,
    pub to: u32,
    pub wants_answer: bool,
    /// The sender has finished, and all that it sent has been acknowledged.
    pub settled: bool,
    /// The sender is giving up.
    pub failed: bool,
    pub notes: Notes,
    /// Counts the sender's frames, from 1.
    pub number: u32,
    /// How many frames before this one it has yet to hear about.
    pub unresolved: u16,
    /// The latest frame that it has received, or 0. Bit i of `earlier`, from the lowest of the first
    /// byte up, says whether the one i + 1 before that came too.
    pub latest: u32,
    pub earlier: Vec<u8>,
    /// It has room for the stream up to this offset.
    pub limit: u64,
    /// Pieces of the stream, each with its offset.
    pub chunks: Vec<(u64, &'a [u8])>,
}

impl<'a> Frame<'a> {
    pub fn has_received(&self, number: u32) -> bool {
        let bit =
            |i: u32| self.earlier.get(i as usize / 8).is_some_and(|byte| byte >> (i % 8) & 1 == 1);
        self.latest.wrapping_sub(number).checked_sub(1).is_none_or(bit)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let Notes { snr_db, turnaround, slot, duplex, unanswered } = self.notes;
        let flags = [self.failed, unanswered, duplex, self.settled, self.wants_answer];
        let mut out =
            vec![VERSION, flags.into_iter().fold(0, |bits, flag| bits << 1 | u8::from(flag))];
        [self.from, self.to, self.number, self.latest]
            .into_iter()
            .for_each(|word| put(&mut out, word, 4));
        put(&mut out, self.limit, 6);
        put(&mut out, snr_db.map_or(NO_SNR, |db| (100.0 * db) as i16) as u16, 2);
        [turnaround, slot].into_iter().for_each(|seconds| put(&mut out, (1e6 * seconds) as u32, 3));
        put(&mut out, self.unresolved, 2);
        put(&mut out, self.earlier.len() as u16, 2);
        out.extend(&self.earlier);
        for (offset, data) in &self.chunks {
            put(&mut out, data.len() as u16, 2);
            put(&mut out, *offset, 6);
            out.extend_from_slice(data);
        }
        out
    }

    /// Zeros may follow the last chunk.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut fields = Fields(bytes);
        let flags = fields.number(2).filter(|both| both >> 8 == u64::from(VERSION))?;
        let mut word = || fields.number(4).map(|word| word as u32);
        let (from, to, number, latest) = (word()?, word()?, word()?, word()?);
        let (limit, snr) = (fields.number(6)?, fields.number(2)? as i16);
        let notes = Notes {
            snr_db: (snr != NO_SNR).then(|| f64::from(snr) / 100.0),
            turnaround: fields.number(3)? as f64 / 1e6,
            slot: fields.number(3)? as f64 / 1e6,
            duplex: flags & 4 != 0,
            unanswered: flags & 8 != 0,
        };
        let (unresolved, length) = (fields.number(2)? as u16, fields.number(2)?);
        let (earlier, mut chunks) = (fields.bytes(length as usize)?.to_vec(), Vec::new());
        while let Some(length @ 1..) = fields.number(2) {
            chunks.push((fields.number(6)?, fields.bytes(length as usize)?));
        }
        let [wants_answer, settled, failed] = [1, 2, 16].map(|flag| flags & flag != 0);
        Some(Self {
            from,
            to,
            wants_answer,
            settled,
            failed,
            notes,
            number,
            unresolved,
            latest,
            earlier,
            limit,
            chunks,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_has_the_documented_layout() {
        let stored = b"\x01\x05\0\0\0\x0a\0\0\0\x0b\0\0\0\x07\0\0\0\x09\0\0\0\x40\0\0\xfe\xd4\0\0\0\0\x4e\x20\0\x02\0\x01\x05\0\x02\0\0\0\0\x01\0hi";
        let frame = Frame::parse(stored).unwrap();
        assert_eq!(
            (frame.from, frame.to, frame.number, frame.limit, frame.unresolved),
            (10, 11, 7, 4 << 20, 2)
        );
        assert_eq!(
            frame.notes,
            Notes { snr_db: Some(-3.0), slot: 0.02, duplex: true, ..Notes::default() }
        );
        assert_eq!(
            [9, 8, 7, 6, 5].map(|number| frame.has_received(number)),
            [true, true, false, true, false]
        );
        assert!(
            frame.wants_answer && frame.chunks == [(256, &b"hi"[..])] && frame.to_bytes() == stored
        );
    }
}
