//! The sender's stage from a packet to label bits.

use crate::base::error::Result;
use crate::phy::codec::cache::CodeCache;
use crate::phy::{Coded, Kind, Packet, Scheme, Stage};

/// Adds the CRC, scrambles, shapes from version 2 on, encodes and interleaves.
///
/// A relay takes a repeated sender and sequence number for its own echo. So until the encoder meets a
/// sequence number other than 0, it numbers the packets itself.
pub struct Encoder {
    pub(super) scheme: Scheme,
    codes: CodeCache,
    next_sequence: Option<u32>,
}

impl Encoder {
    /// An encoder for the scheme's code.
    pub fn new(scheme: &Scheme) -> Self {
        Self { scheme: scheme.clone(), codes: CodeCache::default(), next_sequence: Some(0) }
    }

    pub(super) fn encode(&mut self, mut packet: Packet) -> Result<Coded> {
        let own =
            self.next_sequence.filter(|_| packet.sequence == 0 && packet.kind == Kind::DATAGRAM);
        packet.sequence = own.unwrap_or(packet.sequence);
        self.next_sequence = own.map(|sequence| sequence.wrapping_add(1));
        let scheme = self.scheme.for_payload(packet.payload.len());
        let header = scheme.header(&packet)?;
        let cells = header.cells(scheme.numerology);
        let code = self.codes.get(&header, cells, || scheme.code_for(header.length))?;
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
