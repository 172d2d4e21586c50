//! The payload of a link frame. docs/formats.md gives the layout.

use crate::base::wire::{Fields, put};

const VERSION: u8 = 1;
/// Bytes before the bitmap, and before each chunk's data.
pub(super) const FIXED_BYTES: usize = 35;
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
        let flags = [unanswered, duplex, self.settled, self.wants_answer];
        let mut out =
            vec![flags.into_iter().fold(VERSION, |bits, flag| bits << 1 | u8::from(flag))];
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
        let flags = fields.number(1).filter(|flags| flags >> 4 == u64::from(VERSION))?;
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
        let (wants_answer, settled) = (flags & 1 != 0, flags & 2 != 0);
        Some(Self {
            from,
            to,
            wants_answer,
            settled,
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
