//! What a version 3 header says beyond the fields of the earlier versions. docs/formats.md gives the layout.

use crate::ofdm::{BANDS, Beam, Beams, GROUPS, LANES, LeanNumerology, Loading};
use crate::shaping::Efficiency;

pub(in crate::phy) const MOST_CODEWORDS: usize = 64;
/// The lanes, a second stream's ranks, and the beams.
pub(in crate::phy) const MOST_BLOCKS: usize = 3;
/// The bits of a band's rank, of a lane's efficiency in eighths, and of its cut.
const RANK_BITS: u32 = 3;
pub(in crate::phy) const EIGHTHS_BITS: u32 = 7;
const CUT_BITS: u32 = 4;

/// A burst holds many frames, each of one codeword. Each has a header of its own within Mynah, which is the burst's
/// with that frame's sequence number, length and code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Lean {
    pub numerology: LeanNumerology,
    /// The frames in the burst. Until a sender has put that together, the most that it may have.
    pub codewords: usize,
    /// This frame's place among them.
    pub index: usize,
    /// The sender yields after the last of them.
    pub yields: bool,
    pub lanes: Option<Lanes>,
    /// The burst is sent from two antennas. Any lanes then have beams.
    pub is_paired: bool,
}

/// How a burst with loading is coded. Each lane has the shipped model and code of its efficiency.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Lanes {
    pub loading: Loading,
    /// Each lane's efficiency, in eighths of a bit.
    pub eighths: [u8; LANES],
    /// The cells of each codeword.
    pub cells: usize,
}

impl Lean {
    /// The blocks of 120 bits that follow the header.
    pub(in crate::phy) fn blocks(&self) -> usize {
        self.lanes.map_or(0, |_| if self.is_paired { MOST_BLOCKS } else { 1 })
    }

    /// The header's last field.
    pub(super) fn to_bits(self) -> u16 {
        let count = (self.codewords.clamp(1, MOST_CODEWORDS) - 1) as u16;
        (count << LeanNumerology::BITS | self.numerology.to_bits()) << 1
            | u16::from(self.lanes.is_some())
    }

    /// Any lanes are still to be read, from the blocks that follows the header.
    pub(in crate::phy) fn from_bits(bits: u16, yields: bool, is_paired: bool) -> Option<Self> {
        Some(Self {
            numerology: LeanNumerology::from_bits(bits >> 1 & ((1 << LeanNumerology::BITS) - 1))?,
            codewords: usize::from(bits >> (LeanNumerology::BITS + 1)) + 1,
            index: 0,
            yields,
            is_paired,
            lanes: (bits & 1 == 1).then(Lanes::default),
        })
    }
}

impl Lanes {
    /// `None` if that of the codeword with this `index` is no step.
    pub fn efficiency(&self, index: usize) -> Option<Efficiency> {
        Efficiency::from_eighths(self.eighths[index % LANES])
    }

    /// The blocks that may follow the header. That gives the first lane's efficiency, and the cells.
    pub(super) fn to_bits(self) -> [u128; MOST_BLOCKS] {
        let Loading { ranks, cuts, beams } = self.loading;
        let ranks = ranks.map(|rank| (rank, RANK_BITS));
        let eighths = self.eighths.map(|eighths| (eighths, EIGHTHS_BITS));
        let cuts = cuts.map(|cut| (cut, CUT_BITS));
        let beams = beams.unwrap_or_default().0.map(|beam| (beam.0, u8::BITS));
        let block = |fields: &[&[(u8, u32)]]| {
            let place = |(word, room): (u128, u32), &(value, bits): &(u8, u32)| {
                (word | u128::from(value) << (room - bits), room - bits)
            };
            fields.iter().copied().flatten().fold((0, 120), place).0
        };
        [
            block(&[&ranks[..BANDS], &eighths[1..], &cuts]),
            block(&[&ranks[BANDS..]]),
            block(&[&beams]),
        ]
    }

    pub(super) fn from_bits(blocks: &[u128], first_eighths: u8, cells: usize) -> Self {
        let [mut field, mut second, mut third] =
            std::array::from_fn::<_, MOST_BLOCKS, _>(|block| {
                let mut rest = blocks.get(block).map_or(0, |bits| bits << 8);
                move |bits: u32| {
                    let value = (rest >> (128 - bits)) as u8;
                    rest <<= bits;
                    value
                }
            });
        let ranks =
            std::array::from_fn(
                |slot| if slot < BANDS { field(RANK_BITS) } else { second(RANK_BITS) },
            );
        let eighths =
            std::array::from_fn(|lane| if lane == 0 { first_eighths } else { field(EIGHTHS_BITS) });
        let beams =
            (blocks.len() > 1).then(|| Beams([u8::BITS; GROUPS].map(|bits| Beam(third(bits)))));
        Self {
            loading: Loading { ranks, cuts: [CUT_BITS; LANES].map(field), beams },
            eighths,
            cells,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fields_have_the_documented_layout() {
        let mut loading = Loading { cuts: [1, 2, 3, 15], ..Loading::default() };
        (loading.ranks[0], loading.ranks[26]) = (7, 5);
        let lanes = Lanes { loading, eighths: [80, 64, 33, 2], cells: 4000 };
        let ranks = format!("111{}101", "000".repeat(25));
        let rest = "1000000 0100001 0000010 0001 0010 0011 1111 00".replace(' ', "");
        assert_eq!(format!("{:0120b}", lanes.to_bits()[0]), ranks + &rest);
        assert_eq!(Lanes::from_bits(&lanes.to_bits()[..1], 80, 4000), lanes);

        loading.ranks[BANDS] = 6;
        loading.beams = Some(Beams(std::array::from_fn(|group| Beam(group as u8 + 1))));
        let paired = Lanes { loading, ..lanes };
        assert_eq!(paired.to_bits()[1..], [6 << 117, 0x01_0203_0405_0607_0809_0a0b_0c0d_0e0f]);
        assert_eq!(Lanes::from_bits(&paired.to_bits(), 80, 4000), paired);

        let lean = Lean { codewords: 8, lanes: Some(lanes), ..Lean::default() };
        assert_eq!(format!("{:016b}", lean.to_bits()), "000111 011 0011 01 1".replace(' ', ""));
    }
}
