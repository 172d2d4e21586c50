//! The frame header, and its coding onto QPSK cells. docs/formats.md gives the layout.
//!
//! It is sent 1, 2, 4 or 8 times over, or up to 32 behind a long preamble, so that it always outlasts
//! its payload and a fast frame does not pay for a slow one's robustness. The receiver tries each
//! number in turn.

use std::f32::consts::FRAC_1_SQRT_2;
use std::ops::RangeInclusive;

use crc::{CRC_24_OPENPGP, Crc};
use num_complex::Complex32;

use super::lean::Lean;
use crate::base::bits::pack_byte;
use crate::base::math::as_floats;
use crate::base::rng::Rng;
use crate::fec::convolutional;
use crate::ofdm::Numerology;
use crate::shaping::Efficiency;

const VERSIONS: RangeInclusive<u32> = 1..=3;
/// The version field of a version 3 burst from two antennas. A receiver that cannot read one asks for an upgrade.
const PAIRED: u32 = 8 + 3;
/// The numbers of copies that a header can state: without a long preamble, and with one.
pub(in crate::phy) const COPIES: [usize; 4] = [1, 2, 4, 8];
pub(super) const LONG_COPIES: [usize; 4] = [4, 8, 16, 32];
pub(in crate::phy) const MAX_SYMBOLS: usize = (1 << 14) - 1;
pub(crate) const SEQUENCE_MASK: u32 = (1 << 24) - 1;

/// Version, kind, yields, blind or long preamble, copies, sender, sequence, length, symbols, modem, code.
/// Version 3 has the code in place of the symbols, and its [`Lean`] fields in place of the code.
const FIELD_BITS: [u32; 11] = [4, 4, 1, 1, 2, 8, 24, 14, 14, 32, 16];
const FIELD_BYTES: usize = 15;
const CODED_BITS: usize = 2 * (8 * (FIELD_BYTES + 3) + convolutional::TAIL);
const SCRAMBLER_SEED: u64 = 4;

static CRC24: Crc<u32> = Crc::<u32>::new(&CRC_24_OPENPGP);

/// What a payload is for. A receiver passes over kinds that it does not expect.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Kind(u8);

impl Kind {
    /// Bytes that only the user's own program interprets.
    pub const DATAGRAM: Self = Self(0);
    /// A segment of a file.
    pub const FILE: Self = Self(1);
    /// Bare symbols for training.
    pub const TRAINING: Self = Self(2);
    /// Known bytes for counting errors.
    pub const COMPARISON: Self = Self(3);
    /// A two-way relay's beacon, a terminal's frame to it, and what it makes of those.
    pub const BEACON: Self = Self(4);
    pub const UPLINK: Self = Self(5);
    pub const BROADCAST: Self = Self(6);
    /// Part of a connection with ARQ.
    pub const LINK: Self = Self(7);
    /// Some of an earlier frame's symbols again.
    pub const REPEAT: Self = Self(8);
    /// A user's own samples in place of the payload's symbols.
    pub const SAMPLES: Self = Self(9);
    /// A node's call sign, or a relay's position.
    pub const STATION: Self = Self(10);
    /// A link's frame that ends a turn which no relay is to repeat.
    pub const DIRECT: Self = Self(11);

    pub fn name(self) -> &'static str {
        let names = "datagram file training comparison beacon uplink broadcast link repeat samples station direct";
        names.split(' ').nth(self.0.into()).unwrap_or("unknown")
    }

    /// Whether the payload is other than one sender's codewords.
    pub fn is_bare(self) -> bool {
        [Self::TRAINING, Self::UPLINK, Self::BROADCAST, Self::REPEAT, Self::SAMPLES].contains(&self)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Header {
    /// Of the frame format: 1, 2 or 3.
    pub version: u8,
    pub kind: Kind,
    /// The sender falls silent after this frame, to leave room for another.
    pub yields: bool,
    /// The payload is not to be equalised, and its codewords run along the subcarriers. Version 1 only.
    pub blind: bool,
    /// The burst begins with the long preamble. From version 2 on.
    pub long_preamble: bool,
    /// How many times the header is sent: one of [`COPIES`], or of [`LONG_COPIES`].
    pub copies: usize,
    pub sender: u8,
    pub sequence: u32,
    /// Payload bytes.
    pub length: usize,
    /// OFDM symbols of payload. With this, a node that lacks the modem or code still knows the end. It is 0
    /// in version 3.
    pub symbols: usize,
    pub modem: u32,
    pub code: u16,
    /// In version 3.
    pub lean: Option<Lean>,
    /// Not on the air: the sender has nothing more for now, so it ends the burst and lets its radio rest.
    pub closes: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(in crate::phy) enum Unreadable {
    Damaged,
    /// Intact, but from a later format.
    Version(u8),
}

/// The header's copies in a version 1 frame, for a payload of `efficiency` information bits a symbol. One copy holds down to about 5 dB, and each
/// doubling gains nearly 3 dB.
pub(in crate::phy) fn header_copies(efficiency: f64) -> usize {
    match efficiency {
        2.5.. => 1,
        1.5.. => 2,
        1.0.. => 4,
        _ => 8,
    }
}

/// The header's copies in a version 2 frame, and whether it has the long preamble. With these, 99%
/// of headers are read 1.5 dB below the payload's threshold.
pub(in crate::phy) fn protection(efficiency: Efficiency) -> (usize, bool) {
    match efficiency.bits() {
        2.5.. => (1, false),
        1.5.. => (2, false),
        1.0.. => (4, false),
        0.75.. => (8, false),
        0.5.. => (8, true),
        _ => (16, true),
    }
}

/// A version 3 header's protection. A lost header takes a whole burst with it, and copies cost that burst little time.
/// So it has enough copies to outlast an interferer too.
pub(in crate::phy) fn lean_protection(efficiency: Efficiency) -> (usize, bool) {
    match efficiency.bits() {
        1.5.. => (4, false),
        0.75.. => (8, false),
        0.5.. => (8, true),
        _ => (16, true),
    }
}

/// What each value of the header's field for its copies stands for.
pub(in crate::phy) fn possible_copies(long_preamble: bool) -> [usize; 4] {
    if long_preamble { LONG_COPIES } else { COPIES }
}

/// OFDM symbols that `copies` copies of a header take.
pub(in crate::phy) fn symbols(numerology: Numerology, copies: usize) -> usize {
    copies * CODED_BITS.div_ceil(2 * numerology.data)
}

/// Shows `visit` each bit on the air in turn: the coded bit that it carries, and its scrambling. The
/// stride spreads neighbours across the band, and each copy is shifted onto other subcarriers.
fn place(numerology: Numerology, copies: usize, mut visit: impl FnMut(usize, usize, u8)) {
    let per_copy = 2 * numerology.data * symbols(numerology, 1);
    let mut scrambler = Rng::new(SCRAMBLER_SEED);
    let mut masks = 0;
    for copy in 0..copies {
        for (i, on_air) in (copy * per_copy..(copy + 1) * per_copy).enumerate() {
            masks = if on_air % 8 == 0 { scrambler.next_u64() } else { masks >> 8 };
            visit(on_air, (37 * i + 101 * copy) % CODED_BITS, masks as u8 & 1);
        }
    }
}

/// The coded bits of a block of 120, with their CRC.
fn encode(block: u128) -> [u8; CODED_BITS] {
    let fields = &block.to_be_bytes()[1..];
    let check = CRC24.checksum(fields).to_be_bytes();
    let mut coded = [0; CODED_BITS];
    let bits =
        fields.iter().chain(&check[1..]).flat_map(|byte| (0..8).rev().map(move |i| byte >> i & 1));
    convolutional::encode(bits, &mut coded);
    coded
}

/// The block that equalised cells hold `copies` of, if its CRC holds.
pub(in crate::phy) fn decode(
    cells: &[Complex32],
    noise: &[f32],
    numerology: Numerology,
    copies: usize,
) -> Option<u128> {
    let mut llrs = [[0.0; 2]; CODED_BITS / 2];
    let levels = as_floats(cells);
    place(numerology, copies, |i, place, mask| {
        llrs.as_flattened_mut()[place] += levels[i] / noise[i / 2] * (1.0 - 2.0 * f32::from(mask));
    });
    let decided = convolutional::decode(&llrs);
    let bytes: [u8; FIELD_BYTES + 3] = std::array::from_fn(|i| pack_byte(decided.as_chunks().0[i]));
    let (fields, check) = bytes.split_at(FIELD_BYTES);
    let is_intact = CRC24.checksum(fields).to_be_bytes()[1..] == *check;
    is_intact.then(|| fields.iter().fold(0, |word, &byte| word << 8 | u128::from(byte)))
}

impl Header {
    /// The sender and sequence number as one word.
    pub fn identity(&self) -> u32 {
        u32::from(self.sender) << 24 | self.sequence
    }

    pub fn to_cells(self, numerology: Numerology) -> Vec<Complex32> {
        let mut cells = Vec::new();
        self.write_cells(numerology, &mut cells);
        cells
    }

    /// Sets `cells` to those of the header, and of any lanes behind it.
    pub(in crate::phy) fn write_cells(self, numerology: Numerology, cells: &mut Vec<Complex32>) {
        let lanes =
            self.lean.and_then(|lean| Some(lean.lanes?.to_bits().into_iter().take(lean.blocks())));
        cells.clear();
        for block in std::iter::once(self.to_bits()).chain(lanes.into_iter().flatten()) {
            let (coded, first) = (encode(block), cells.len());
            cells.resize(
                first + symbols(numerology, self.copies) * numerology.data,
                Complex32::ZERO,
            );
            let levels: &mut [f32] = bytemuck::cast_slice_mut(&mut cells[first..]);
            place(numerology, self.copies, |i, place, mask| {
                levels[i] = FRAC_1_SQRT_2 * (1.0 - 2.0 * f32::from(coded[place] ^ mask))
            });
        }
    }

    /// The signs of I and Q in each of the header's own cells.
    pub(in crate::phy) fn write_signs(self, numerology: Numerology, signs: &mut Vec<i8>) {
        let coded = encode(self.to_bits());
        signs.clear();
        place(numerology, self.copies, |_, place, mask| {
            signs.push(1 - 2 * (coded[place] ^ mask) as i8)
        });
    }

    fn to_bits(self) -> u128 {
        let own = self.on_air();
        let fields = [
            if own.is_paired() { PAIRED } else { own.version.into() },
            own.kind.0.into(),
            own.yields.into(),
            (own.blind || own.long_preamble).into(),
            (own.copies / possible_copies(own.long_preamble)[0]).ilog2(),
            own.sender.into(),
            own.sequence,
            own.length as u32,
            own.symbols as u32,
            own.modem,
            own.code.into(),
        ];
        let fields = fields.into_iter().zip(FIELD_BITS);
        fields.fold(0, |word, (value, bits)| word << bits | u128::from(value))
    }

    /// Reads equalised cells that are taken to hold `copies` of a header.
    pub(in crate::phy) fn from_cells(
        cells: &[Complex32],
        noise: &[f32],
        numerology: Numerology,
        copies: usize,
    ) -> Result<Self, Unreadable> {
        let mut rest = decode(cells, noise, numerology, copies).ok_or(Unreadable::Damaged)? << 8;
        let [
            version,
            kind,
            yields,
            flag,
            log_copies,
            sender,
            sequence,
            length,
            symbols,
            modem,
            code,
        ] = FIELD_BITS.map(|bits| {
            let value = (rest >> (128 - bits)) as u32;
            rest <<= bits;
            value
        });
        let (is_paired, version) = if version == PAIRED { (true, 3) } else { (false, version) };
        if !VERSIONS.contains(&version) {
            return Err(Unreadable::Version(version as u8));
        }
        let long_preamble = flag == 1 && version >= 2;
        let lean = (version == 3).then(|| Lean::from_bits(code as u16, yields == 1, is_paired));
        let lean = lean.map(|lean| lean.ok_or(Unreadable::Damaged)).transpose()?;
        let (symbols, code) = if lean.is_some() { (0, symbols) } else { (symbols, code) };
        Ok(Self {
            version: version as u8,
            kind: Kind(kind as u8),
            yields: yields == 1,
            blind: flag == 1 && version == 1,
            long_preamble,
            copies: possible_copies(long_preamble)[log_copies as usize],
            sender: sender as u8,
            sequence,
            length: length as usize,
            symbols: symbols as usize,
            modem,
            code: code as u16,
            lean,
            closes: false,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::{Index, select};

    use super::*;
    use crate::base::property;
    use crate::base::rng::Rng;

    const FULL: Header = Header {
        version: 1,
        kind: Kind::FILE,
        yields: true,
        blind: true,
        long_preamble: false,
        copies: 4,
        sender: 0xa5,
        sequence: SEQUENCE_MASK,
        length: 0x2aaa,
        symbols: MAX_SYMBOLS,
        modem: 0xdead_beef,
        code: 0x8001,
        lean: None,
        closes: false,
    };

    fn read(cells: &[Complex32], copies: usize) -> Result<Header, Unreadable> {
        Header::from_cells(cells, &vec![1.0; cells.len()], Numerology::default(), copies)
    }

    fn headers() -> impl Strategy<Value = Header> {
        let narrow = (
            1..=2u8,
            0..16u8,
            0..COPIES.len(),
            0..=SEQUENCE_MASK,
            0..1usize << 14,
            0..=MAX_SYMBOLS,
        );
        (narrow, any::<(bool, bool, u8, u32, u16)>()).prop_map(
            |(
                (version, kind, copies, sequence, length, symbols),
                (yields, flag, sender, modem, code),
            )| {
                let long_preamble = flag && version == 2;
                Header {
                    version,
                    kind: Kind(kind),
                    yields,
                    blind: flag && version == 1,
                    long_preamble,
                    copies: possible_copies(long_preamble)[copies],
                    sender,
                    sequence,
                    length,
                    symbols,
                    modem,
                    code,
                    ..FULL
                }
            },
        )
    }

    #[test]
    fn copies_add_up_in_noise_that_defeats_one() {
        let mut cells = FULL.to_cells(Numerology::default());
        assert_eq!(read(&cells[..150], 1), Ok(FULL));
        Rng::new(1).add_noise(&mut cells, 1.3);
        assert_eq!(read(&cells[..150], 1), Err(Unreadable::Damaged));
        assert_eq!(read(&cells, 4), Ok(FULL));
    }

    #[test]
    fn a_later_version_is_told_from_damage() {
        let cells = Header { version: 4, ..FULL }.to_cells(Numerology::default());
        assert_eq!(read(&cells, 4), Err(Unreadable::Version(4)));
    }

    proptest! {
        #![proptest_config(property::cases(300))]

        #[test]
        fn any_header_survives_a_round_trip(
            header in headers(),
            subcarriers in select(&[64, 128, 256, 1024][..]),
        ) {
            let numerology = Numerology::new(subcarriers, None, None).unwrap();
            let cells = header.to_cells(numerology);
            let noise = vec![1.0; cells.len()];
            let read = Header::from_cells(&cells, &noise, numerology, header.copies);
            prop_assert_eq!(read, Ok(header));
        }

        /// The damage includes NaN and infinities.
        #[test]
        fn damaged_cells_give_the_true_header_or_none(
            header in headers(),
            damage in vec((any::<Index>(), prop_oneof![-9f32..9.0, proptest::num::f32::ANY]), 1..200),
        ) {
            let mut cells = header.to_cells(Numerology::default());
            for (place, value) in damage {
                *place.get_mut(bytemuck::cast_slice_mut(&mut cells)) = value;
            }
            let read = read(&cells, header.copies);
            prop_assert!(read == Ok(header) || read == Err(Unreadable::Damaged), "{read:?}");
        }
    }
}
