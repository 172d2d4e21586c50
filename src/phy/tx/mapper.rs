//! The sender's stage from label bits to symbols.

use num_complex::Complex32;

use crate::base::error::{Error, Result};
use crate::base::pool::{self, Pooled};
use crate::modem::Constellation;
use crate::ofdm::Numerology;
use crate::phy::codec::seal::scrambler;
use crate::phy::{Coded, Mapped, Scheme, Stage};

/// Maps bits to the modem's points.
pub struct Mapper(pub(super) Scheme);

impl Mapper {
    /// A mapper for the scheme's modem.
    pub fn new(scheme: &Scheme) -> Self {
        Self(scheme.clone())
    }

    pub(super) fn map(&self, frame: Coded) -> Result<Mapped> {
        let scheme = self.0.for_payload(frame.header.length);
        frame.into_mapped_by(&scheme, |bits| scheme.modem.constellation().map(bits))
    }
}

impl Stage for Mapper {
    type Input = Coded;
    type Output = Mapped;

    fn process(&mut self, frame: Coded) -> Result<Option<Mapped>> {
        self.map(frame).map(Some)
    }
}

impl Coded {
    /// Its bits, and filler up to the end of the frame. That is random, and as likely as the payload's labels, so
    /// that the last OFDM symbol's power and peaks are like the others'.
    pub(in crate::phy) fn filled(self, words: &Constellation, numerology: Numerology) -> Vec<u8> {
        let Self { header, mut bits } = self;
        let labels = header.cells(numerology).div_ceil(words.length());
        let missing = (labels * words.bits()).saturating_sub(bits.len());
        let mut filler = words.random_bits(missing.div_ceil(words.bits()), &mut scrambler(&header));
        filler.truncate(missing);
        pool::append(&mut bits, filler);
        bits
    }

    /// Makes the next frame from the symbols of a mapper of your own, in place of a [`Mapper`].
    ///
    /// `map` gets the bits, filled up to the end of the frame. It must give as many symbols as the
    /// scheme's modem would, with unit mean energy. The header names that modem. A shaped model's labels
    /// come with its probabilities, and the mean is under those.
    pub fn into_mapped_by(
        self,
        scheme: &Scheme,
        map: impl FnOnce(&[u8]) -> Vec<Complex32>,
    ) -> Result<Mapped> {
        let (header, words) = (self.header, scheme.modem.constellation());
        let bits = Pooled::from(self.filled(words, scheme.numerology));
        let symbols = map(&bits);
        let wanted = bits.len().div_ceil(words.bits()) * words.length();
        if symbols.len() != wanted {
            return Err(Error::Run(format!(
                "the mapper gave {} symbols for {} bits, where {} gives {wanted}",
                symbols.len(),
                bits.len(),
                scheme.modem.name()
            )));
        }
        Ok(Mapped::placing(header, symbols, words.length(), scheme.numerology))
    }
}
