//! A frame that passed its CRC tells what was sent, and so can train a demapper.

use num_complex::Complex32;

use crate::base::bits::unpack;
use crate::base::rng::Rng;
use crate::model::Modem;
use crate::phy::codec::coding::{PayloadCode, sealed_bits};
use crate::phy::frame::forms::{CHECK_BYTES, seal};
use crate::phy::frame::header::Header;
use crate::phy::{Captured, Coding, Packet, Scheme, Soft};

/// Received symbols with the bits that they carried.
#[derive(Clone, Debug, Default)]
pub(crate) struct Labelled {
    pub symbols: Vec<Complex32>,
    pub noise: Vec<f32>,
    pub bits: Vec<u8>,
}

pub(crate) struct DecodedFrame {
    pub modem: Modem,
    pub(in crate::phy) code: PayloadCode,
    pub(in crate::phy) header: Header,
    pub(in crate::phy) payload: Vec<u8>,
    pub(in crate::phy) symbols: Vec<Complex32>,
    pub(in crate::phy) noise: Vec<f32>,
}

/// The bits that went to the encoder for a packet that is known in advance, if `frame` is that packet
/// under that scheme.
pub(crate) fn information_bits(
    scheme: &Scheme,
    packet: Packet,
    frame: &Captured,
) -> Option<Vec<u8>> {
    let header = Header { yields: frame.header.yields, ..scheme.header(&packet).ok()? };
    (header == frame.header).then(|| match &scheme.coding {
        Coding::Blocks(code) => sealed_bits(code, &header, packet.payload),
        Coding::Frame(..) => unpack(&seal(&header, packet.payload, header.length + CHECK_BYTES)),
    })
}

impl DecodedFrame {
    pub fn symbols(&self) -> usize {
        self.symbols.len()
    }

    /// Encodes the payload again. That is left to the learner's thread.
    pub fn labelled(self) -> Labelled {
        let Self { modem, code, header, payload, symbols, noise } = self;
        Labelled::of(&modem, symbols, noise, code.encode(&header, payload))
    }
}

impl Soft {
    /// For a frame whose coded bits are known.
    pub(crate) fn labelled(self, bits: Vec<u8>) -> Labelled {
        Labelled::of(&self.modem, self.source.symbols, self.source.noise, bits)
    }
}

impl Labelled {
    /// It keeps the symbols that `bits` fill.
    fn of(
        modem: &Modem,
        mut symbols: Vec<Complex32>,
        mut noise: Vec<f32>,
        mut bits: Vec<u8>,
    ) -> Self {
        let count = bits.len() / modem.bits();
        bits.truncate(count * modem.bits());
        symbols.truncate(count);
        noise.truncate(count);
        Self { symbols, noise, bits }
    }

    /// The Es/N0 that goes with the mean noise.
    pub fn snr_db(&self) -> f64 {
        -crate::base::math::to_db(
            self.noise.iter().map(|&n0| f64::from(n0)).sum::<f64>() / self.noise.len() as f64,
        )
    }

    /// `count` of its symbols, drawn at random. It must have some.
    pub fn draw(&self, count: usize, rng: &mut Rng) -> Self {
        let bits = self.bits.len() / self.symbols.len();
        let mut drawn = Self::default();
        for _ in 0..count {
            let i = rng.below(self.symbols.len());
            drawn.symbols.push(self.symbols[i]);
            drawn.noise.push(self.noise[i]);
            drawn.bits.extend(&self.bits[i * bits..][..bits]);
        }
        drawn
    }

    pub fn extend(&mut self, other: &Self) {
        self.symbols.extend(&other.symbols);
        self.noise.extend(&other.noise);
        self.bits.extend(&other.bits);
    }
}
