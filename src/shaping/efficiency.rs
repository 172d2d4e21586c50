//! The one knob of a shaped frame, and the alphabet and code rate that go with it.

use std::fmt;

use crate::base::error::{Error, Result};
use crate::base::math::to_db;

/// In eighths of a bit: the lowest step, the highest of version 2 frames, and that of version 3.
const LEAST: u8 = 2;
const MOST_OF_VERSION_2: u8 = 56;
const MOST: u8 = 80;
/// Above this many eighths, 256 points are too few to shape well, and version 3 frames take more.
const MOST_NARROW: u8 = 48;
/// A shorter codeword would leave columns of its protograph with no bit on the air. This is one OFDM
/// symbol at the default settings, so it costs no air time there.
const LEAST_SYMBOLS: usize = 50;
/// About how far from Shannon's limit a frame of 1,500 bytes is decoded, in dB.
const DESIGN_GAP_DB: f64 = 0.8;

/// Information bits in a data symbol: 0.25 to 7 in steps of 0.25, or in version 3 frames up to 10 in steps
/// of 0.125.
///
/// Up to 6 bits both versions share their models and codes. Above that version 3 has larger constellations,
/// so [`new`](Self::new) and [`lean`](Self::lean) give different values for the same number of bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Efficiency {
    eighths: u8,
    /// It has more than 256 points.
    is_wide: bool,
}

impl Efficiency {
    /// The number of values that [`slot`](Self::slot) takes.
    pub(crate) const SLOTS: usize = (MOST + MOST_OF_VERSION_2 - MOST_NARROW) as usize + 1;

    /// A step of version 2 frames, or an error.
    pub fn new(bits: f64) -> Result<Self> {
        Self::from_quarters((4.0 * bits) as u8).filter(|step| step.bits() == bits).ok_or_else(
            || {
                let hint = Self::lean(bits).map_or("", |_| ", or ask for frame version 3");
                Error::setting(
                    "efficiency",
                    bits,
                    format!("give 0.25 to 7, in steps of 0.25{hint}"),
                )
            },
        )
    }

    /// A step of version 3 frames, or an error.
    pub fn lean(bits: f64) -> Result<Self> {
        Self::from_eighths((8.0 * bits) as u8)
            .filter(|step| step.bits() == bits)
            .ok_or_else(|| Error::setting("efficiency", bits, "give 0.25 to 10, in steps of 0.125"))
    }

    /// Every step of version 2 frames, rising.
    pub fn all() -> impl Iterator<Item = Self> {
        (1..).map_while(Self::from_quarters)
    }

    /// Every step of version 3 frames, rising.
    pub fn all_lean() -> impl Iterator<Item = Self> {
        (LEAST..).map_while(Self::from_eighths)
    }

    /// Information bits in a data symbol.
    pub fn bits(self) -> f64 {
        f64::from(self.eighths) / 8.0
    }

    /// The least Es/N0 at which any scheme carries this on AWGN, in dB.
    pub fn shannon_snr_db(self) -> f64 {
        to_db(self.bits().exp2() - 1.0)
    }

    /// As a version 2 header gives it.
    pub(crate) fn from_quarters(quarters: u8) -> Option<Self> {
        let eighths = quarters.saturating_mul(2);
        (LEAST..=MOST_OF_VERSION_2).contains(&eighths).then_some(Self { eighths, is_wide: false })
    }

    /// As a version 3 header gives it.
    pub(crate) fn from_eighths(eighths: u8) -> Option<Self> {
        (LEAST..=MOST)
            .contains(&eighths)
            .then_some(Self { eighths, is_wide: eighths > MOST_NARROW })
    }

    pub(crate) fn quarters(self) -> u8 {
        self.eighths / 2
    }

    pub(crate) fn eighths(self) -> u8 {
        self.eighths
    }

    /// Its place in a table that has one for each step of either version.
    pub(crate) fn slot(self) -> usize {
        usize::from(self.eighths + if self.is_wide { MOST_OF_VERSION_2 - MOST_NARROW } else { 0 })
    }

    /// Whether frames of that `version` have this step.
    pub(crate) fn suits_version(self, version: u8) -> bool {
        match version {
            2 => Self::from_quarters(self.quarters()) == Some(self),
            3 => Self::from_eighths(self.eighths) == Some(self),
            _ => false,
        }
    }

    /// How the names of its shipped model and code end. A `w` tells a wide one from version 2's.
    pub(crate) fn tag(self) -> String {
        let has_namesake = self.is_wide && Self::new(self.bits()).is_ok();
        format!("{self}{}", if has_namesake { "w" } else { "" })
    }

    /// As a command line gives it.
    pub(crate) fn flags(self) -> String {
        let version = if self.suits_version(2) { "" } else { " --frame-version 3" };
        format!("--efficiency {self}{version}")
    }

    /// The Es/N0 that its model is trained for, in dB.
    pub(crate) fn design_snr_db(self) -> f64 {
        self.shannon_snr_db() + DESIGN_GAP_DB
    }

    /// The Es/N0 at which 99% of frames of a few kilobytes arrive on AWGN, in dB. It is a fit to the table
    /// in docs/efficiency.md.
    pub(crate) fn threshold_db(self) -> f64 {
        let bits = self.bits();
        let too_few_points = if self.is_wide { 0.0 } else { 0.5 * (bits - 6.0).max(0.0).powi(2) };
        self.shannon_snr_db() + 0.55 + 0.025 * bits + too_few_points
    }

    /// The data symbols that carry this number of `bytes`, checks included.
    pub(crate) fn symbols(self, bytes: usize) -> usize {
        (64 * bytes).div_ceil(self.eighths.into()).max(LEAST_SYMBOLS)
    }

    /// The most bytes that this number of data `symbols` carry.
    pub(crate) fn bytes(self, symbols: usize) -> usize {
        symbols * usize::from(self.eighths) / 64
    }

    pub(crate) fn is_wide(self) -> bool {
        self.is_wide
    }

    /// Bits in the label of I, and of Q: the sign, 0 for plus, and then the Gray code of the amplitude's
    /// index, 0 for the innermost. With 1 the symbols are plain QPSK, and nothing is shaped.
    pub(crate) fn axis_bits(self) -> usize {
        match (self.is_wide, self.eighths) {
            (false, ..=8) => 1,
            (false, 9..=12) => 2,
            (false, 13..=24) => 3,
            (false, _) => 4,
            (true, ..=64) => 5,
            (true, _) => 6,
        }
    }

    /// The columns of a shaped frame's protograph that are sent on each bit level. It has at most 64 in all.
    pub(crate) fn level_columns(self) -> usize {
        64 / self.axis_bits().max(4)
    }

    /// The signs' columns that carry data. The others carry parity. More parity suits faded subcarriers,
    /// but near the top of an alphabet the amplitudes have no room for the data.
    pub(crate) fn data_signs(self) -> usize {
        match (self.is_wide, self.eighths) {
            (false, ..=24) => 4,
            (false, 25..=30 | 33..=40) => 2,
            (false, 31..=32) => 0,
            (false, 41..=44) => 4,
            (false, 45..=48) => 6,
            (false, 49..=52) => 8,
            (false, _) => 10,
            (true, ..=58) => 2,
            (true, 59..=61) => 3,
            (true, 62..=64) => 4,
            (true, 65..=76) => 2,
            (true, 77..=78) => 3,
            (true, _) => 4,
        }
    }

    /// The entropy that a model's amplitudes must have, in bits, for I and Q to carry half each.
    pub(crate) fn amplitude_entropy(self) -> f64 {
        if self.axis_bits() == 1 {
            0.0
        } else {
            self.bits() / 2.0 - self.data_signs() as f64 / self.level_columns() as f64
        }
    }
}

impl fmt::Display for Efficiency {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.bits().fmt(out)
    }
}
