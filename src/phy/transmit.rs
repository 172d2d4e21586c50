//! The sender's stages.

use num_complex::Complex32;

use super::frame::scrambler;
use super::labelled::sealed_bits;
use super::{Burst, Coded, Mapped, Packet, Scheme, Stage};
use crate::base::error::Result;
use crate::base::math::from_db;
use crate::ofdm::{Modulator, Numerology};

/// How far the mean power lies below full scale. OFDM passes 12 dB once in ten million samples.
pub const DEFAULT_BACK_OFF_DB: f64 = 12.0;

/// Adds the CRC, scrambles, encodes and interleaves.
pub struct Encoder(Scheme);

impl Encoder {
    /// An encoder for the scheme's code.
    pub fn new(scheme: &Scheme) -> Self {
        Self(scheme.clone())
    }
}

impl Stage for Encoder {
    type Input = Packet;
    type Output = Coded;

    fn process(&mut self, packet: Packet) -> Result<Option<Coded>> {
        let header = self.0.header(&packet)?;
        let code = &self.0.code;
        Ok(Some(Coded { header, bits: code.encode(&sealed_bits(code, &header, packet.payload)) }))
    }
}

/// Maps bits to the modem's points.
pub struct Mapper(Scheme);

impl Mapper {
    /// A mapper for the scheme's modem.
    pub fn new(scheme: &Scheme) -> Self {
        Self(scheme.clone())
    }
}

impl Stage for Mapper {
    type Input = Coded;
    type Output = Mapped;

    fn process(&mut self, Coded { header, mut bits }: Coded) -> Result<Option<Mapped>> {
        // Random filler keeps the last OFDM symbol's power and peaks like the others'.
        let words = self.0.modem.constellation();
        let numerology = self.0.numerology;
        let capacity = (header.symbols * numerology.data).div_ceil(words.length()) * words.bits();
        bits.extend(scrambler(&header).bits(capacity.saturating_sub(bits.len())));
        Ok(Some(Mapped::placing(header, words.map(&bits), words.length(), numerology)))
    }
}

/// Adds preamble, header and pilots, and modulates by OFDM.
pub struct Framer {
    numerology: Numerology,
    modulator: Modulator,
}

impl Framer {
    /// A framer whose bursts have a mean power `back_off_db` below full scale.
    pub fn new(scheme: &Scheme, back_off_db: f64) -> Self {
        Self::for_numerology(scheme.numerology, back_off_db)
    }

    pub(crate) fn for_numerology(numerology: Numerology, back_off_db: f64) -> Self {
        Self {
            numerology,
            modulator: Modulator::new(numerology, from_db(-back_off_db.max(0.0)) as f32),
        }
    }
}

impl Stage for Framer {
    type Input = Mapped;
    type Output = Burst;

    fn process(&mut self, Mapped { header, symbols }: Mapped) -> Result<Option<Burst>> {
        let mut cells = header.to_cells(self.numerology);
        cells.extend(symbols);
        cells.resize(header.total_symbols(self.numerology) * self.numerology.data, Complex32::ZERO);
        Ok(Some(Burst { samples: self.modulator.modulate(&cells), yields: header.yields }))
    }
}

/// [`Encoder`], [`Mapper`] and [`Framer`] in one.
pub struct Transmitter(Encoder, Mapper, Framer);

impl Transmitter {
    /// See [`Framer::new`].
    pub fn new(scheme: &Scheme, back_off_db: f64) -> Self {
        Self(Encoder::new(scheme), Mapper::new(scheme), Framer::new(scheme, back_off_db))
    }
}

impl Stage for Transmitter {
    type Input = Packet;
    type Output = Burst;

    fn process(&mut self, packet: Packet) -> Result<Option<Burst>> {
        let Some(coded) = self.0.process(packet)? else { return Ok(None) };
        let Some(mapped) = self.1.process(coded)? else { return Ok(None) };
        self.2.process(mapped)
    }
}
