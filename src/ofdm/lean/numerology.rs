//! The sizes of a version 3 payload's OFDM symbols.

use crate::base::error::{Error, Result};

pub(super) const FFTS: [usize; 6] = [64, 128, 256, 512, 1024, 2048];
/// The cyclic prefixes that a header can name, in samples.
pub(super) const PREFIXES: [usize; 16] =
    [4, 8, 12, 16, 20, 24, 32, 40, 48, 56, 64, 80, 96, 128, 192, 256];
/// The subcarriers from one pilot to the next.
const SPACINGS: [usize; 4] = [54, 36, 18, 9];
/// How far the pilots move from each symbol to the next: near the golden section of their spacing, and prime to it.
const HOPS: [usize; 4] = [23, 13, 7, 4];
/// Fewer pilots could not follow a symbol's phase through a fade.
const LEAST_PILOTS: usize = 4;

/// The sizes of the OFDM symbols that carry a version 3 payload. The header names them, so a receiver needs no
/// setting.
///
/// They fill 54/64 of the sample rate. The default suits two ordinary radios in a room where people walk: 512
/// subcarriers, a cyclic prefix of 16 samples, and 12 pilots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LeanNumerology {
    /// Places in [`FFTS`], [`PREFIXES`] and [`SPACINGS`].
    fft: u8,
    prefix: u8,
    spacing: u8,
}

impl Default for LeanNumerology {
    fn default() -> Self {
        Self { fft: 3, prefix: 3, spacing: 1 }
    }
}

impl LeanNumerology {
    /// The bits that name one in a header.
    pub(crate) const BITS: u32 = 9;

    /// `subcarriers` is a power of two from 64 to 2048. The cyclic `prefix`, in samples, is at most a quarter of
    /// that and 256, and is rounded up to one that a header can name. `pilots` is their number in each symbol.
    ///
    /// # Errors
    /// If a value is not allowed. The message gives those that are.
    pub fn new(
        subcarriers: Option<usize>,
        prefix: Option<usize>,
        pilots: Option<usize>,
    ) -> Result<Self> {
        let usual = Self::default();
        let size = subcarriers.unwrap_or(usual.fft());
        let fft = FFTS.iter().position(|&own| own == size).ok_or_else(|| {
            Error::setting("subcarriers", size, "give 64, 128, 256, 512, 1024 or 2048")
        })? as u8;
        let (wanted, longest) = (prefix.unwrap_or(usual.prefix()), (size / 4).min(256));
        let prefix = PREFIXES.iter().position(|&own| own >= wanted).filter(|_| wanted <= longest);
        let prefix = prefix.ok_or_else(|| {
            let remedy = format!("give at most {longest}, or more subcarriers");
            Error::setting("cyclic-prefix", wanted, remedy)
        })? as u8;
        let choices =
            || (0..4).map(|spacing| Self { fft, prefix, spacing }).filter(|own| own.is_valid());
        let is_meant =
            |own: &Self| pilots.map_or(own.spacing >= usual.spacing, |count| own.pilots() == count);
        choices().find(is_meant).ok_or_else(|| {
            let counts = Vec::from_iter(choices().map(|own| own.pilots().to_string())).join(", ");
            let remedy = format!("with {size} subcarriers, give one of {counts}");
            Error::setting("pilots", pilots.unwrap_or_default(), remedy)
        })
    }

    fn is_valid(self) -> bool {
        usize::from(self.fft) < FFTS.len()
            && self.prefix() <= self.fft() / 4
            && (self.active() / 2).is_multiple_of(self.spacing())
            && self.pilots() >= LEAST_PILOTS
    }

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..1 << Self::BITS).filter_map(Self::from_bits)
    }

    pub(crate) fn from_bits(bits: u16) -> Option<Self> {
        let [fft, prefix, spacing] = [bits >> 6 & 7, bits >> 2 & 15, bits & 3].map(|own| own as u8);
        Some(Self { fft, prefix, spacing }).filter(|own| own.is_valid())
    }

    pub(crate) fn to_bits(self) -> u16 {
        u16::from(self.fft) << 6 | u16::from(self.prefix) << 2 | u16::from(self.spacing)
    }

    /// The size of its FFT, which `--subcarriers` gives.
    pub fn fft(self) -> usize {
        FFTS[usize::from(self.fft)]
    }

    /// The cyclic prefix, in samples.
    pub fn prefix(self) -> usize {
        PREFIXES[self.prefix_rank()]
    }

    /// The pilots in each symbol.
    pub fn pilots(self) -> usize {
        self.active() / self.spacing()
    }

    /// Its prefix's place among all.
    pub(super) fn prefix_rank(self) -> usize {
        self.prefix.into()
    }

    /// In this many symbols each subcarrier is a pilot once.
    pub(crate) fn spacing(self) -> usize {
        SPACINGS[usize::from(self.spacing)]
    }

    /// Subcarriers in use: half each side of DC.
    pub(crate) fn active(self) -> usize {
        self.fft() / 64 * 54
    }

    /// Data cells in a symbol.
    pub(crate) fn data(self) -> usize {
        self.active() - self.pilots()
    }

    /// Samples in a symbol with its prefix.
    pub(crate) fn symbol(self) -> usize {
        self.fft() + self.prefix()
    }

    /// The rising positions of a payload row's pilots among the active subcarriers. They come in pairs that mirror
    /// each other about DC, so that a sender's IQ image on a pilot is known too.
    #[inline(always)]
    pub(super) fn pilot_places(self, row: usize) -> impl Iterator<Item = usize> + Clone {
        let (spacing, pilots) = (self.spacing(), self.pilots());
        let above = row * HOPS[usize::from(self.spacing)] % spacing;
        (0..pilots)
            .map(move |i| i * spacing + if 2 * i < pilots { spacing - 1 - above } else { above })
    }

    /// The FFT bins of each payload row's data cells. They repeat after the last row given.
    pub(crate) fn data_bins(self) -> Vec<Vec<usize>> {
        let half = self.active() / 2;
        let bin = |place| if place < half { self.fft() - half + place } else { place + 1 - half };
        let of_row = |row| {
            let mut pilots = self.pilot_places(row).peekable();
            (0..2 * half).filter(|place| pilots.next_if_eq(place).is_none()).map(bin).collect()
        };
        (1..=self.spacing()).map(of_row).collect()
    }
}

impl std::fmt::Display for LeanNumerology {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(
            out,
            "{} subcarriers, prefix {}, {} pilots",
            self.fft(),
            self.prefix(),
            self.pilots()
        )
    }
}
