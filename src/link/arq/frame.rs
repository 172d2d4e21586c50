//! The payload of a link frame. docs/formats.md gives the layout.

use sha2::{Digest, Sha256};

use super::Options;
use crate::base::pool::{self, Pooled};
use crate::base::wire::{Fields, put};

/// Version 2 is version 1 with a network's number, and is sent only within a named network.
const VERSION: u8 = 1;
const NAMED_VERSION: u8 = 2;
/// Bytes before the bitmap, what a network's number adds to them, and those before each chunk's data.
pub(super) const FIXED_BYTES: usize = 36;
pub(super) const NETWORK_BYTES: usize = 4;
pub(super) const CHUNK_OVERHEAD: usize = 8;
/// The length of 0 that ends the chunks, and the station tag.
pub(super) const TAG_BYTES: usize = 6;
/// Bytes of the stream that each end buffers in each direction.
pub(super) const WINDOW: usize = 4 << 20;
/// Stands for an SNR that has not been measured.
const NO_SNR: i16 = i16::MIN;

/// The number that stands for a network's or a station's name: the first 4 bytes of its SHA-256.
pub(crate) fn name_hash(name: &str) -> u32 {
    let digest = Sha256::digest(name);
    u32::from_be_bytes([digest[0], digest[1], digest[2], digest[3]])
}

/// What an end tells the other about its radio. ARQ only carries it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct StationInfo {
    /// The Es/N0 of the other end's frames, in dB.
    pub snr_db: Option<f64>,
    /// How long it is deaf after sending, and its longest turn, in seconds.
    pub turnaround: f64,
    pub slot: f64,
    /// It can listen while it sends.
    pub duplex: bool,
    /// Its last turn got no answer, so the answer to this one should be as robust as can be.
    pub unanswered: bool,
    /// It receives PHY frames of version 2. Release 0.1 does not, and passes this flag over.
    pub reads_version_2: bool,
    /// And of version 3, which release 0.2 does not.
    pub reads_version_3: bool,
}

impl StationInfo {
    /// The newest version of the frame that it receives.
    pub fn newest_version(&self) -> u8 {
        if self.reads_version_3 { 3 } else { 1 + u8::from(self.reads_version_2) }
    }
}

/// A piece of the stream, with its offset.
pub(super) type Chunk = (u64, Pooled<u8>);

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Frame {
    /// The hash of the network's name, if it has one.
    pub network: Option<u32>,
    /// Numbers that each end draws when it starts. `to` is 0 until the other's is known.
    pub from: u32,
    pub to: u32,
    pub wants_answer: bool,
    /// The sender has finished, and all that it sent has been acknowledged.
    pub settled: bool,
    /// The sender is giving up.
    pub failed: bool,
    /// It does so because its user stopped it.
    pub interrupted: bool,
    pub info: StationInfo,
    /// Counts the sender's frames, from 1.
    pub number: u32,
    /// How many frames before this one it has yet to hear about.
    pub unresolved: u16,
    /// The latest frame that it has received, or 0. Bit i of `earlier`, from the lowest of the first
    /// byte up, says whether the one i + 1 before that came too.
    pub latest: u32,
    pub earlier: Pooled<u8>,
    /// It has room for the stream up to this offset.
    pub limit: u64,
    pub chunks: Pooled<Chunk>,
    /// The same in every run on one host and radio, or 0 for none.
    pub station_tag: u32,
    pub options: Options,
}

impl Frame {
    pub fn has_received(&self, number: u32) -> bool {
        let bit =
            |i: u32| self.earlier.get(i as usize / 8).is_some_and(|byte| byte >> (i % 8) & 1 == 1);
        self.latest.wrapping_sub(number).checked_sub(1).is_none_or(bit)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let StationInfo { snr_db, turnaround, slot, duplex, unanswered, .. } = self.info;
        let flags = [
            self.info.reads_version_3,
            self.info.reads_version_2,
            self.interrupted,
            self.failed,
            unanswered,
            duplex,
            self.settled,
            self.wants_answer,
        ];
        let version = if self.network.is_some() { NAMED_VERSION } else { VERSION };
        let options = self.options.to_bytes();
        let data: usize = self.chunks.iter().map(|(_, data)| CHUNK_OVERHEAD + data.len()).sum();
        let lists = self.earlier.len() + data + options.len();
        let mut out = pool::take(FIXED_BYTES + NETWORK_BYTES + TAG_BYTES + lists);
        out.extend([version, flags.into_iter().fold(0, |bits, flag| bits << 1 | u8::from(flag))]);
        if let Some(network) = self.network {
            put(&mut out, network, NETWORK_BYTES);
        }
        [self.from, self.to, self.number, self.latest]
            .into_iter()
            .for_each(|word| put(&mut out, word, 4));
        put(&mut out, self.limit, 6);
        put(&mut out, snr_db.map_or(NO_SNR, |db| (100.0 * db) as i16) as u16, 2);
        [turnaround, slot].into_iter().for_each(|seconds| put(&mut out, (1e6 * seconds) as u32, 3));
        put(&mut out, self.unresolved, 2);
        put(&mut out, self.earlier.len() as u16, 2);
        out.extend_from_slice(&self.earlier);
        for (offset, data) in self.chunks.iter() {
            put(&mut out, data.len() as u16, 2);
            put(&mut out, *offset, 6);
            out.extend_from_slice(data);
        }
        if self.station_tag != 0 || !options.is_empty() {
            // Behind the length that ends the chunks, release 0.1 does not see it.
            put(&mut out, 0u16, 2);
            put(&mut out, self.station_tag, 4);
            out.extend_from_slice(&options);
        }
        out
    }

    /// Zeros may follow the frame.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut fields = Fields(bytes);
        let version = fields.number(1)? as u8;
        let flags = fields.number(1)?;
        let network = match version {
            VERSION => None,
            NAMED_VERSION => Some(fields.number(NETWORK_BYTES)? as u32),
            _ => return None,
        };
        let mut word = || fields.number(4).map(|word| word as u32);
        let from = word()?;
        let to = word()?;
        let number = word()?;
        let latest = word()?;
        let limit = fields.number(6)?;
        let snr = fields.number(2)? as i16;
        let info = StationInfo {
            snr_db: (snr != NO_SNR).then(|| f64::from(snr) / 100.0),
            turnaround: fields.number(3)? as f64 / 1e6,
            slot: fields.number(3)? as f64 / 1e6,
            duplex: flags & 4 != 0,
            unanswered: flags & 8 != 0,
            reads_version_2: flags & 64 != 0,
            reads_version_3: flags & 128 != 0,
        };
        let unresolved = fields.number(2)? as u16;
        let length = fields.number(2)?;
        let earlier = Pooled::concat(&[fields.bytes(length as usize)?]);
        let mut chunks = Pooled::default();
        while let Some(length @ 1..) = fields.number(2) {
            chunks.push((fields.number(6)?, Pooled::concat(&[fields.bytes(length as usize)?])));
        }
        let tag = fields.number(4);
        let [wants_answer, settled, failed, interrupted] =
            [1, 2, 16, 32].map(|flag| flags & flag != 0);
        Some(Self {
            network,
            from,
            to,
            wants_answer,
            settled,
            failed,
            interrupted,
            info,
            number,
            unresolved,
            latest,
            earlier,
            limit,
            chunks,
            station_tag: tag.unwrap_or(0) as u32,
            options: tag.map(|_| Options::parse(fields)).unwrap_or_default(),
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::base::property;

    #[test]
    fn version_1_has_the_documented_layout() {
        let stored = b"\x01\x05\0\0\0\x0a\0\0\0\x0b\0\0\0\x07\0\0\0\x09\0\0\0\x40\0\0\xfe\xd4\0\0\0\0\x4e\x20\0\x02\0\x01\x05\0\x02\0\0\0\0\x01\0hi";
        let frame = Frame::parse(stored).unwrap();
        assert_eq!(
            (frame.from, frame.to, frame.number, frame.limit, frame.unresolved),
            (10, 11, 7, 4 << 20, 2)
        );
        assert_eq!(
            frame.info,
            StationInfo { snr_db: Some(-3.0), slot: 0.02, duplex: true, ..StationInfo::default() }
        );
        assert_eq!(
            [9, 8, 7, 6, 5].map(|number| frame.has_received(number)),
            [true, true, false, true, false]
        );
        assert!(
            frame.wants_answer
                && *frame.chunks == [(256, b"hi".to_vec().into())]
                && frame.to_bytes() == stored
        );
    }

    #[test]
    fn stored_frames_with_a_station_tag_and_a_network_have_the_documented_layout() {
        let hello = Frame {
            from: 10,
            wants_answer: true,
            number: 1,
            station_tag: 0x0102_0304,
            ..Frame::default()
        };
        let abort = Frame {
            network: Some(name_hash("lab")),
            from: 10,
            to: 11,
            failed: true,
            interrupted: true,
            number: 7,
            latest: 9,
            limit: 4 << 20,
            chunks: vec![(256, b"hi".to_vec().into())].into(),
            ..Frame::default()
        };
        for (frame, stored) in [
            (hello, &include_bytes!("../../../tests/samples/link-v1.hello")[..]),
            (abort, include_bytes!("../../../tests/samples/link-v2.frame")),
        ] {
            assert_eq!(frame.to_bytes(), stored);
            assert_eq!(Frame::parse(&[stored, &[0; 9]].concat()), Some(frame));
        }
    }

    proptest! {
        #![proptest_config(property::cases(256))]

        #[test]
        fn any_frame_survives_writing_padding_and_parsing(
            network: Option<u32>,
            [from, to, number, latest, station_tag]: [u32; 5],
            flags: [bool; 8],
            unresolved: u16,
            limit in 0..1u64 << 48,
            // In quarters of a dB and 64ths of a second, which are exact in the frame's units too.
            snr in prop::option::of(-400..400),
            times in [0..1000, 0..1000],
            earlier in vec(any::<u8>(), 0..130),
            chunks in vec((0..1u64 << 48, vec(any::<u8>(), 1..50)), 0..5),
            padding in 0..12usize,
        ) {
            let [wants_answer, settled, failed, interrupted, duplex, unanswered, reads_version_2, reads_version_3] = flags;
            let [turnaround, slot] = times.map(|time| f64::from(time) / 64.0);
            let snr_db = snr.map(|snr| f64::from(snr) / 4.0);
            let frame = Frame {
                network,
                from,
                to,
                wants_answer,
                settled,
                failed,
                interrupted,
                info: StationInfo { snr_db, turnaround, slot, duplex, unanswered, reads_version_2, reads_version_3 },
                number,
                unresolved,
                latest,
                earlier: earlier.into(),
                limit,
                chunks: chunks.into_iter().map(|(offset, data)| (offset, data.into())).collect(),
                station_tag,
                options: Options { effective_snr_db: snr_db.filter(|_| duplex), learns: settled, ..Options::default() },
            };
            let bytes = [frame.to_bytes(), vec![0; padding]].concat();
            prop_assert_eq!(Frame::parse(&bytes), Some(frame));
        }

        #[test]
        fn any_bytes_are_refused_or_give_a_frame_that_fits_in_them(
            version in 0..4u8,
            // Mostly zeros, so that the length fields are often small enough to be met.
            rest in vec(prop_oneof![4 => Just(0), 2 => 1..4u8, 1 => any::<u8>()], 0..120),
        ) {
            let bytes = [&[version], &rest[..]].concat();
            if let Some(frame) = Frame::parse(&bytes) {
                prop_assert!([VERSION, NAMED_VERSION].contains(&version));
                prop_assert!(frame.to_bytes().len() <= bytes.len());
            }
        }
    }
}
