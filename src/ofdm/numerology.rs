//! The sizes of an OFDM symbol.

use crate::base::error::{Error, Result, within};

/// Half-symbol segments in the preamble.
pub(super) const SEGMENTS: usize = 9;
/// Chips in the long preamble, and the fewest samples in each.
pub(super) const CHIPS: usize = 12;
const SHORTEST_CHIP: usize = 256;

/// The sizes of an OFDM symbol. Both ends of a link must use the same.
///
/// The default is that of Cammerer's prototype, with pilots added: 64 subcarriers, 50 for data and
/// 4 for pilots, and a cyclic prefix of 8 samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Numerology {
    pub(crate) fft: usize,
    pub(crate) prefix: usize,
    pub(crate) data: usize,
}

impl Default for Numerology {
    fn default() -> Self {
        Self { fft: 64, prefix: 8, data: 50 }
    }
}

impl Numerology {
    /// `subcarriers` is a power of two from 64 to 1024; a sixteenth of them are pilots. The cyclic
    /// `prefix` (samples) and the number of `data` subcarriers default to the prototype's shares.
    pub fn new(subcarriers: usize, prefix: Option<usize>, data: Option<usize>) -> Result<Self> {
        if !subcarriers.is_power_of_two() || !(64..=1024).contains(&subcarriers) {
            return Err(Error::setting(
                "subcarriers",
                subcarriers,
                "give 64, 128, 256, 512 or 1024",
            ));
        }
        let unit = subcarriers / 64;
        let prefix = within("cyclic-prefix", prefix.unwrap_or(8 * unit), 4 * unit, 16 * unit)?;
        let data = within("data-subcarriers", data.unwrap_or(50 * unit), 36 * unit, 54 * unit)?;
        if !data.is_multiple_of(2) {
            return Err(Error::setting("data-subcarriers", data, "give an even number"));
        }
        Ok(Self { fft: subcarriers, prefix, data })
    }

    /// The subcarriers that carry data or pilots, counted from DC and rising.
    pub fn subcarriers(self) -> impl Iterator<Item = i32> {
        let half = self.active() as i32 / 2;
        (-half..=half).filter(|&k| k != 0)
    }

    pub(crate) fn pilots(self) -> usize {
        self.fft / 16
    }

    /// Subcarriers in use: half each side of DC.
    pub(crate) fn active(self) -> usize {
        self.data + self.pilots()
    }

    /// Samples in a symbol with its prefix.
    pub(crate) fn symbol(self) -> usize {
        self.fft + self.prefix
    }

    /// Samples in one segment of the preamble, and in the training symbols' shared prefix.
    pub(crate) fn segment(self) -> usize {
        self.fft / 2
    }

    /// Samples before the first training symbol's body.
    pub(crate) fn lead(self) -> usize {
        (SEGMENTS + 1) * self.segment()
    }

    /// Samples in one chip of the long preamble: a whole number of symbols, with no prefixes.
    pub(super) fn chip(self) -> usize {
        self.fft.max(SHORTEST_CHIP)
    }

    /// Samples in the long preamble: one symbol, and then its chips.
    pub(crate) fn long_preamble(self) -> usize {
        self.fft + CHIPS * self.chip()
    }

    /// Samples in a burst with `symbols` OFDM symbols after its training symbols.
    pub(crate) fn burst(self, symbols: usize) -> usize {
        self.lead() + 2 * self.fft + symbols * self.symbol()
    }

    /// How many whole subcarriers of carrier offset are searched, each way.
    pub(super) fn reach(self) -> i32 {
        self.fft as i32 / 16
    }

    /// The largest carrier offset that is followed, in cycles a sample. The preamble adds a subcarrier.
    pub(crate) fn offset_range(self) -> f64 {
        f64::from(self.reach() + 1) / self.fft as f64
    }

    /// Es/N0 on a subcarrier over the ratio of signal to noise power in the samples.
    pub(crate) fn processing_gain(self) -> f64 {
        self.fft as f64 / self.active() as f64
    }
}
