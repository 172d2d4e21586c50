//! The one knob of a version 2 frame, and the alphabet and code rate that go with it.

use std::fmt;

use crate::base::error::{Error, Result};
use crate::base::math::to_db;

const MOST_QUARTERS: u8 = 28;
/// A shorter codeword would leave columns of its protograph with no bit on the air. This is one OFDM
/// symbol at the default settings, so it costs no air time there.
const LEAST_SYMBOLS: usize = 50;
/// About how far from Shannon's limit a frame of 1,500 bytes is decoded, in dB.
const DESIGN_GAP_DB: f64 = 0.8;

/// Information bits in a data symbol: 0.25 to 7, in steps of 0.25.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Efficiency(u8);

impl Efficiency {
    /// An error unless `bits` is one of the steps.
    pub fn new(bits: f64) -> Result<Self> {
        let quarters = 4.0 * bits;
        Self::from_quarters(quarters as u8)
            .filter(|efficiency| f64::from(efficiency.0) == quarters)
            .ok_or_else(|| Error::setting("efficiency", bits, "give 0.25 to 7, in steps of 0.25"))
    }

    /// Every step, rising.
    pub fn all() -> impl Iterator<Item = Self> {
        (1..=MOST_QUARTERS).map(Self)
    }

    /// Information bits in a data symbol.
    pub fn bits(self) -> f64 {
        f64::from(self.0) / 4.0
    }

    /// The least Es/N0 at which any scheme carries this on AWGN, in dB.
    pub fn shannon_snr_db(self) -> f64 {
        to_db(self.bits().exp2() - 1.0)
    }

    /// As a header gives it.
    pub(crate) fn from_quarters(quarters: u8) -> Option<Self> {
        (1..=MOST_QUARTERS).contains(&quarters).then_some(Self(quarters))
    }

    pub(crate) fn quarters(self) -> u8 {
        self.0
    }

    /// The Es/N0 that its model is trained for, in dB.
    pub(crate) fn design_snr_db(self) -> f64 {
        self.shannon_snr_db() + DESIGN_GAP_DB
    }

    /// The Es/N0 at which 99% of frames of a few kilobytes arrive on AWGN, in dB. It is a fit to the table
    /// in docs/efficiency.md.
    pub(crate) fn threshold_db(self) -> f64 {
        let bits = self.bits();
        self.shannon_snr_db() + 0.55 + 0.025 * bits + 0.5 * (bits - 6.0).max(0.0).powi(2)
    }

    /// The data symbols that carry this number of `bytes`, checks included.
    pub(crate) fn symbols(self, bytes: usize) -> usize {
        (32 * bytes).div_ceil(self.0.into()).max(LEAST_SYMBOLS)
    }

    /// Bits in the label of I, and of Q: the sign, 0 for plus, and then the Gray code of the amplitude's
    /// index, 0 for the innermost. With 1 the symbols are plain QPSK, and nothing is shaped.
    pub(crate) fn axis_bits(self) -> usize {
        match self.0 {
            ..=4 => 1,
            5..=6 => 2,
            7..=12 => 3,
            _ => 4,
        }
    }

    /// The sixteenths of a shaped frame's signs that carry data. The others carry parity. More parity
    /// suits faded subcarriers, but from 5 bits up the amplitudes have no room for the data.
    pub(crate) fn data_signs(self) -> usize {
        match self.0 {
            ..=12 => 4,
            13..=15 | 17..=20 => 2,
            16 => 0,
            21..=22 => 4,
            23..=24 => 6,
            25..=26 => 8,
            _ => 10,
        }
    }

    /// The entropy that a model's amplitudes must have, in bits, for I and Q to carry half each.
    pub(crate) fn amplitude_entropy(self) -> f64 {
        if self.axis_bits() == 1 {
            0.0
        } else {
            self.bits() / 2.0 - self.data_signs() as f64 / 16.0
        }
    }
}

impl fmt::Display for Efficiency {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.bits().fmt(out)
    }
}
