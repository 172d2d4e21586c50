//! The payload of a frame that carries part of a file. docs/formats.md gives the layout.

use crc::{CRC_32_ISCSI, Crc, Table};

use crate::base::pool::Pooled;

/// Bytes before the data.
pub(crate) const OVERHEAD: usize = 20;
/// The largest file: 1 TiB.
pub(crate) const MAX_LENGTH: u64 = 1 << 40;
const UNKNOWN: u64 = (1 << 48) - 1;

/// Another polynomial than the frame's, so that an error which fools one does not fool both.
pub(crate) static FILE_CRC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISCSI);
pub(crate) type Digest = crc::Digest<'static, u32, Table<16>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Segment<'a> {
    /// The same in all segments of one file.
    pub transfer: u32,
    pub offset: u64,
    /// The file's length. A pipe's is known only in its last segment.
    pub total: Option<u64>,
    /// The CRC of the file from its start to this segment's end.
    pub check: u32,
    pub data: &'a [u8],
}

impl<'a> Segment<'a> {
    /// The number of a transfer whose first segment has this `check`. The `mark` tells apart files that start alike.
    pub fn transfer_of(check: u32, mark: u64) -> u32 {
        check ^ FILE_CRC.checksum(&mark.to_be_bytes())
    }

    pub fn end(&self) -> u64 {
        self.offset + self.data.len() as u64
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let offset = self.offset.to_be_bytes();
        let total = self.total.unwrap_or(UNKNOWN).to_be_bytes();
        Pooled::concat(&[
            &self.transfer.to_be_bytes(),
            &offset[2..],
            &total[2..],
            &self.check.to_be_bytes(),
            self.data,
        ])
        .into_vec()
    }

    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (head, data) = bytes.split_at_checked(OVERHEAD)?;
        let number =
            |bytes: &[u8]| bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte));
        let segment = Self {
            transfer: number(&head[..4]) as u32,
            offset: number(&head[4..10]),
            total: Some(number(&head[10..16])).filter(|&total| total != UNKNOWN),
            check: number(&head[16..]) as u32,
            data,
        };
        let total = segment.total.unwrap_or(MAX_LENGTH);
        (segment.end() <= total && total <= MAX_LENGTH).then_some(segment)
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::base::property;

    proptest! {
        #![proptest_config(property::cases(256))]

        #[test]
        fn a_segment_is_read_back_unless_it_lies_beyond_its_file_or_the_limit(
            transfer: u32,
            check: u32,
            base in prop_oneof![Just(0), Just(MAX_LENGTH - 40)],
            offset in 0..60u64,
            total in prop::option::of(0..60u64),
            data in vec(any::<u8>(), 0..20),
        ) {
            let total = total.map(|total| base + total);
            let segment = Segment { transfer, offset: base + offset, total, check, data: &data };
            let fits = total.map_or(segment.end() <= MAX_LENGTH, |total| {
                (segment.end()..=MAX_LENGTH).contains(&total)
            });
            let bytes = segment.to_bytes();
            prop_assert_eq!(Segment::parse(&bytes), fits.then_some(segment));
        }

        #[test]
        fn any_bytes_that_parse_are_written_back_alike(
            bytes in vec(prop_oneof![2 => Just(0), 1 => any::<u8>()], 0..40),
        ) {
            if let Some(segment) = Segment::parse(&bytes) {
                prop_assert_eq!(&segment.to_bytes(), &bytes);
            }
        }
    }
}
