//! What a receiver saw of a frame that passed its CRC, for research on the channel and on demappers.

use std::sync::Arc;

use num_complex::Complex32;

use crate::model::Modem;
use crate::ofdm::Quality;
use crate::phy::codec::interface::PayloadCode;
use crate::phy::frame::header::Header;
use crate::phy::{Equalized, Labelled};

/// A frame's symbols, with what was sent and what was measured.
/// [`ReceiverBlock::observe`](crate::blocks::ReceiverBlock::observe) gives one for each frame.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Observation {
    /// The payload's equalised symbols, without the filler after them.
    pub symbols: Vec<Complex32>,
    /// The noise variance of each.
    pub noise: Vec<f32>,
    /// The first antenna's channel on each of the numerology's
    /// [subcarriers](crate::ofdm::Numerology::subcarriers), as fitted to the whole frame. Its mean power is
    /// the frame's level, and its delays count from the receiver's timing. With two sending antennas it is that from
    /// the one whose number is the stream's.
    pub channel: Vec<Complex32>,
    /// What was measured.
    pub quality: Quality,
    /// The index in the stream of the frame's first sample.
    pub start: i64,
    /// The modem that the header names.
    pub modem: Modem,
    code: Arc<dyn PayloadCode>,
    header: Header,
    payload: Vec<u8>,
}

impl Observation {
    /// An observation whose channel and start the caller fills in.
    pub(super) fn new(
        source: &Equalized,
        modem: &Modem,
        code: Arc<dyn PayloadCode>,
        payload: Vec<u8>,
    ) -> Self {
        let header = source.header;
        let count = code.symbols(&header, modem);
        Self {
            symbols: source.symbols[..count.min(source.symbols.len())].to_vec(),
            noise: source.noise[..count.min(source.noise.len())].to_vec(),
            channel: Vec::new(),
            quality: source.quality,
            start: 0,
            modem: modem.clone(),
            code,
            header,
            payload,
        }
    }

    /// Its stream, counted from 0, and the number of those in its burst.
    pub fn stream(&self) -> (usize, usize) {
        self.header.stream()
    }

    /// The bits of the labels that were sent, as bytes that hold 0 or 1. It encodes the payload again.
    pub fn bits(&self) -> Vec<u8> {
        let mut bits = self.code.encode(&self.header, self.payload.clone());
        bits.truncate(self.symbols.len() / self.modem.length() * self.modem.bits());
        bits
    }

    /// For a trainer of demappers. It encodes the payload again, so it belongs on the trainer's thread.
    pub(crate) fn labelled(self) -> Labelled {
        Labelled { bits: self.bits(), symbols: self.symbols, noise: self.noise }
    }

    /// The symbols that were sent. It encodes the payload again.
    pub fn sent(&self) -> Vec<Complex32> {
        self.modem.constellation().map(&self.bits())
    }
}
