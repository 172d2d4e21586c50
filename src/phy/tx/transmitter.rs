//! The whole transmit chain.

use crate::base::error::Result;
use crate::phy::{Burst, Encoder, Framer, Mapped, Mapper, Packet, Scheme, Stage};

/// [`Encoder`], [`Mapper`] and [`Framer`] in one.
pub struct Transmitter {
    encoder: Encoder,
    mapper: Mapper,
    framer: Framer,
}

impl Transmitter {
    /// A transmitter whose bursts have a mean power `back_off_db` below full scale.
    pub fn new(scheme: &Scheme, back_off_db: f64) -> Self {
        Self::with_framer(scheme, Framer::new(scheme, back_off_db))
    }

    /// A transmitter that ends in a `framer` with hooks of your own.
    pub fn with_framer(scheme: &Scheme, framer: Framer) -> Self {
        Self { encoder: Encoder::new(scheme), mapper: Mapper::new(scheme), framer }
    }

    /// Encodes and maps a packet in any `scheme` of the same numerology.
    pub(crate) fn map(&mut self, scheme: &Scheme, packet: Packet) -> Result<Mapped> {
        self.encoder.scheme.clone_from(scheme);
        self.mapper.0.clone_from(scheme);
        self.mapper.map(self.encoder.encode(packet)?)
    }

    /// Makes the samples of a frame that has been mapped, unless it waits for the rest of its burst.
    pub(crate) fn frame(&mut self, frame: Mapped) -> Option<Burst> {
        self.framer.frame(frame)
    }
}

impl Stage for Transmitter {
    type Input = Packet;
    type Output = Burst;

    fn process(&mut self, packet: Packet) -> Result<Option<Burst>> {
        self.framer.process(self.mapper.map(self.encoder.encode(packet)?)?)
    }

    fn flush(&mut self) -> Result<Option<Burst>> {
        self.framer.flush()
    }
}
