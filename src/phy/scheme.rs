//! How a sender turns bytes into cells.

use super::frame::{CHECK_BYTES, MAX_PAYLOAD};
use super::header::{Header, MAX_SYMBOLS, SEQUENCE_MASK};
use super::placement::symbols_for;
use super::{Packet, naming};
use crate::base::error::{Error, Result, within};
use crate::base::math::from_db;
use crate::fec::Code;
use crate::model::Modem;
use crate::ofdm::Numerology;

/// A modem, a code and a numerology: all that fixes a sender's frames.
#[derive(Clone, Debug)]
pub struct Scheme {
    pub(crate) modem: Modem,
    pub(crate) code: Code,
    pub(crate) numerology: Numerology,
}

impl Scheme {
    /// Any modem goes with any code.
    pub fn new(modem: Modem, code: Code, numerology: Numerology) -> Self {
        Self { code: code.with_label_bits(modem.bits()), modem, numerology }
    }

    /// Samples in the burst for `payload` bytes, or an error if no frame holds it.
    pub fn burst_samples(&self, payload: usize) -> Result<usize> {
        let header = self.header_for(&Packet::new(Vec::new()), payload)?;
        Ok(header.burst_samples(self.numerology))
    }

    /// Information bits in a data cell.
    pub(crate) fn efficiency(&self) -> f64 {
        self.modem.efficiency() * self.code.rate()
    }

    /// The most payload bytes that this number of `codewords` holds.
    pub(crate) fn payload_in(&self, codewords: usize) -> usize {
        (codewords * self.code.information_bits() / 8).saturating_sub(CHECK_BYTES)
    }

    /// The noise power in each sample that gives a burst this Es/N0 on its data subcarriers.
    pub(crate) fn noise_power(&self, back_off_db: f64, snr_db: f64) -> f64 {
        from_db(-back_off_db - snr_db) * self.numerology.processing_gain()
    }

    pub(super) fn header(&self, packet: &Packet) -> Result<Header> {
        self.header_for(packet, packet.payload.len())
    }

    fn header_for(&self, packet: &Packet, length: usize) -> Result<Header> {
        within("payload", length, 0, MAX_PAYLOAD)?;
        let coded_bits = codewords(&self.code, length) * self.code.coded_bits();
        let words = self.modem.constellation();
        let copies = header_copies(self.efficiency());
        let symbols =
            symbols_for(words, coded_bits.div_ceil(words.bits()), self.numerology, copies);
        if symbols > MAX_SYMBOLS {
            let remedy = format!(
                "this needs {symbols} OFDM symbols and a frame holds {MAX_SYMBOLS}; send less in each"
            );
            return Err(Error::setting("payload", length, remedy));
        }
        let (modem, code) = naming::fields(&self.modem, &self.code);
        Ok(Header {
            version: 1,
            kind: packet.kind,
            yields: packet.yields,
            blind: words.is_blind(),
            long_preamble: false,
            copies,
            sender: packet.sender,
            sequence: packet.sequence & SEQUENCE_MASK,
            length,
            symbols,
            modem,
            code,
        })
    }
}

/// Codewords that hold `payload` bytes with their CRC.
pub(super) fn codewords(code: &Code, payload: usize) -> usize {
    (8 * (payload + CHECK_BYTES)).div_ceil(code.information_bits())
}

/// For a payload of `efficiency` information bits a symbol. One copy holds down to about 5 dB, and each
/// doubling gains nearly 3 dB.
pub(super) fn header_copies(efficiency: f64) -> usize {
    match efficiency {
        2.5.. => 1,
        1.5.. => 2,
        1.0.. => 4,
        _ => 8,
    }
}
