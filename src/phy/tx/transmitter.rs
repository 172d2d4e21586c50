//! The sender's stages.

use num_complex::Complex32;

use crate::base::error::{Error, Result};
use crate::base::math::from_db;
use crate::base::pool::{self, Pooled};
use crate::ofdm::{Modulator, Numerology, clamped};
use crate::phy::codec::coding::{FrameCodes, PayloadCode};
use crate::phy::frame::forms::scrambler;
use crate::phy::{Burst, Coded, Coding, Kind, Mapped, Packet, Scheme, Stage};

/// How far the mean power lies below full scale. OFDM passes 12 dB once in ten million samples.
pub const DEFAULT_BACK_OFF_DB: f64 = 12.0;
/// With this back-off or more, under 1 peak in 2,800 is limited, 48 dB below the signal. Those are not counted.
const CLIPPING_BACK_OFF_DB: f64 = 9.0;

/// Adds the CRC, scrambles, shapes in version 2, encodes and interleaves.
///
/// A relay takes a repeated sender and sequence number for its own echo. So until the encoder meets a
/// sequence number other than 0, it numbers the packets itself.
pub struct Encoder {
    scheme: Scheme,
    frame_codes: FrameCodes,
    next_sequence: Option<u32>,
}

impl Encoder {
    /// An encoder for the scheme's code.
    pub fn new(scheme: &Scheme) -> Self {
        Self { scheme: scheme.clone(), frame_codes: FrameCodes::default(), next_sequence: Some(0) }
    }

    fn encode(&mut self, mut packet: Packet) -> Result<Coded> {
        let own =
            self.next_sequence.filter(|_| packet.sequence == 0 && packet.kind == Kind::DATAGRAM);
        packet.sequence = own.unwrap_or(packet.sequence);
        self.next_sequence = own.map(|sequence| sequence.wrapping_add(1));
        let scheme = self.scheme.for_payload(packet.payload.len());
        let header = scheme.header(&packet)?;
        let code = match &scheme.coding {
            Coding::Blocks(code) => PayloadCode::Blocks(code.clone()),
            Coding::Frame(..) => {
                let cells = header.symbols * scheme.numerology.data;
                let make = || scheme.frame_code(header.length);
                PayloadCode::Frame(self.frame_codes.get(&header, cells, make)?)
            }
        };
        Ok(Coded { header, bits: code.encode(&header, packet.payload) })
    }
}

impl Stage for Encoder {
    type Input = Packet;
    type Output = Coded;

    fn process(&mut self, packet: Packet) -> Result<Option<Coded>> {
        self.encode(packet).map(Some)
    }
}

/// Maps bits to the modem's points.
pub struct Mapper(Scheme);

impl Mapper {
    /// A mapper for the scheme's modem.
    pub fn new(scheme: &Scheme) -> Self {
        Self(scheme.clone())
    }

    fn map(&self, frame: Coded) -> Result<Mapped> {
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
        let Self { header, mut bits } = self;
        let words = scheme.modem.constellation();
        let labels = (header.symbols * scheme.numerology.data).div_ceil(words.length());

        // Random filler, as likely as the payload's labels, keeps the last OFDM symbol's power and peaks
        // like the others'.
        let missing = (labels * words.bits()).saturating_sub(bits.len());
        let mut filler = words.random_bits(missing.div_ceil(words.bits()), &mut scrambler(&header));
        filler.truncate(missing);
        pool::append(&mut bits, filler);
        let bits = Pooled::from(bits);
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

/// Adds preamble, header and pilots, and modulates by OFDM.
pub struct Framer {
    numerology: Numerology,
    modulator: Modulator,
    clips: bool,
    /// Those of the latest frame, header first.
    cells: Vec<Complex32>,
}

impl Framer {
    /// A framer whose bursts have a mean power `back_off_db` below full scale.
    pub fn new(scheme: &Scheme, back_off_db: f64) -> Self {
        Self::for_numerology(scheme.numerology, back_off_db)
    }

    pub(crate) fn for_numerology(numerology: Numerology, back_off_db: f64) -> Self {
        Self {
            numerology,
            cells: Vec::new(),
            clips: back_off_db < CLIPPING_BACK_OFF_DB,
            modulator: Modulator::new(numerology, from_db(-back_off_db.max(0.0)) as f32),
        }
    }

    fn frame(&mut self, Mapped { header, symbols }: &Mapped) -> Burst {
        let cells = &mut self.cells;
        header.write_cells(self.numerology, cells);
        cells.extend(symbols);
        cells.resize(header.total_symbols(self.numerology) * self.numerology.data, Complex32::ZERO);
        let samples = if header.long_preamble {
            self.modulator.modulate_long(cells)
        } else {
            self.modulator.modulate(cells)
        };
        Burst {
            clipped: if self.clips { clamped(&samples) } else { 0 },
            samples,
            yields: header.yields,
        }
    }
}

impl Stage for Framer {
    type Input = Mapped;
    type Output = Burst;

    fn process(&mut self, frame: Mapped) -> Result<Option<Burst>> {
        let burst = self.frame(&frame);
        pool::recycle(frame.symbols);
        Ok(Some(burst))
    }
}

/// [`Encoder`], [`Mapper`] and [`Framer`] in one.
pub struct Transmitter(Encoder, Mapper, Framer);

impl Transmitter {
    /// See [`Framer::new`].
    pub fn new(scheme: &Scheme, back_off_db: f64) -> Self {
        Self(Encoder::new(scheme), Mapper::new(scheme), Framer::new(scheme, back_off_db))
    }

    /// The first two stages, for a packet in any `scheme` of the same numerology.
    pub(crate) fn map(&mut self, scheme: &Scheme, packet: Packet) -> Result<Mapped> {
        self.0.scheme.clone_from(scheme);
        self.1.0.clone_from(scheme);
        self.1.map(self.0.encode(packet)?)
    }

    /// The last.
    pub(crate) fn frame(&mut self, frame: &Mapped) -> Burst {
        self.2.frame(frame)
    }
}

impl Stage for Transmitter {
    type Input = Packet;
    type Output = Burst;

    fn process(&mut self, packet: Packet) -> Result<Option<Burst>> {
        self.2.process(self.1.map(self.0.encode(packet)?)?)
    }
}
