//! A frame at each point on its way.

use std::sync::Arc;

use num_complex::Complex32;

use super::header::{Header, Kind};
use crate::base::pool;
use crate::model::Modem;
use crate::ofdm::{Lock, Numerology, Quality};
use crate::waveform::Waveform;

/// The most bytes in one [`Packet`].
pub const MAX_PAYLOAD: usize = (1 << 14) - 1;

/// What a frame carries.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet {
    /// Tells senders apart.
    pub sender: u8,
    /// Counts the sender's frames. Only its low 24 bits are sent.
    pub sequence: u32,
    /// At most [`MAX_PAYLOAD`] bytes.
    pub payload: Vec<u8>,
    pub(crate) kind: Kind,
    pub(crate) yields: bool,
    /// The sender has nothing more for now.
    pub(crate) closes: bool,
}

impl Packet {
    /// A packet from sender 0 with sequence number 0. An [`Encoder`](crate::phy::Encoder) numbers such packets.
    pub fn new(payload: Vec<u8>) -> Self {
        Self { sender: 0, sequence: 0, payload, kind: Kind::DATAGRAM, yields: false, closes: false }
    }
}

/// A frame's payload, coded and interleaved.
#[derive(Clone, Debug)]
pub struct Coded {
    pub(crate) header: Header,
    /// Bytes that hold 0 or 1: the labels of the symbols, one after another.
    pub bits: Vec<u8>,
}

/// A frame's payload as symbols.
#[derive(Clone, Debug)]
pub struct Mapped {
    pub(crate) header: Header,
    /// One for each data subcarrier of each OFDM symbol, in the order they are sent.
    pub symbols: Vec<Complex32>,
}

/// A frame as it goes to the radio, or in version 3 several.
#[derive(Clone, Debug, Default)]
pub struct Burst {
    pub(crate) frames: u64,
    pub(crate) yields: bool,
    /// The sender has nothing more for now.
    pub(crate) closes: bool,
    /// The samples that too little back-off has clipped.
    pub(crate) clipped: u64,
    /// The sender changes to this waveform with it.
    pub(crate) waveform: Option<Arc<Waveform>>,
    /// None has a magnitude above 1.
    pub samples: Vec<Complex32>,
    /// As many for a second antenna, or none if that is silent.
    pub second: Vec<Complex32>,
}

/// Brings `samples` to a `length` with silence.
fn pad(samples: &mut Vec<Complex32>, length: usize) {
    pool::reserve(samples, length - samples.len());
    samples.resize(length, Complex32::ZERO);
}

impl Burst {
    /// With its amplitude times `gain`, which must not be above 1.
    pub(crate) fn scaled(mut self, gain: f32) -> Self {
        self.samples.iter_mut().chain(&mut self.second).for_each(|x| *x *= gain);
        self
    }

    /// With a `later` one straight behind it.
    pub(crate) fn joined(mut self, later: Self) -> Self {
        let (before, after) = (self.samples.len(), later.samples.len());
        pool::append(&mut self.samples, later.samples);
        if !(self.second.is_empty() && later.second.is_empty()) {
            pad(&mut self.second, before);
            pool::append(&mut self.second, later.second);
            pad(&mut self.second, before + after);
        }
        let (frames, clipped) = (self.frames + later.frames, self.clipped + later.clipped);
        Self { frames, clipped, samples: self.samples, second: self.second, ..later }
    }
}

/// A frame that was found among received samples, and whose header has been read.
///
/// The frames of a version 3 burst each have only the samples that the earlier ones lack. They must all go to one
/// receiver, in order.
#[derive(Clone, Debug)]
pub struct Captured {
    pub(crate) header: Header,
    /// It has a relay's mark.
    pub(crate) is_relayed: bool,
    /// The radio has lost samples in it, or since the frame before.
    pub(crate) is_at_gap: bool,
    pub(crate) lock: Lock,
    /// As measured on the training symbols and header.
    pub(crate) quality: Quality,
    /// What its samples have been multiplied by. It is 1, except for floats of an extreme scale.
    pub(crate) gain: f32,
    /// The index in the stream of the first sample.
    pub(crate) position: i64,
    /// The samples of its burst that came before that, with earlier frames. The lock counts from the first of those.
    pub(crate) earlier: usize,
    /// No more of its burst follows, as that has ended or was cut off.
    pub(crate) is_last: bool,
    /// As received but for any tones, spurs and narrow neighbours, from just before the preamble.
    pub samples: Vec<Complex32>,
    /// A second antenna's samples, or empty.
    pub(crate) second: Vec<Complex32>,
    /// Empty, unless the header could not be read. It then holds what is known of each of its bits on the
    /// air, and `header` means nothing. Only a receiver that asks for such bursts gets them.
    pub(crate) header_llrs: Vec<f32>,
}

impl Captured {
    /// The index in the stream of its first sample, going by the mean delay of its paths.
    pub(crate) fn start(&self, numerology: Numerology) -> i64 {
        let Self { header, .. } = self;
        match header.lean.filter(|lean| lean.index > 0).zip(header.shape()) {
            Some((lean, shape)) => {
                let row = shape.rows_of(lean.index).start;
                self.origin()
                    + (header.payload_start(numerology) + row * lean.numerology.symbol()) as i64
            }
            None => {
                let lead = numerology.lead() + header.leading_samples(numerology);
                self.origin() + (numerology.prefix / 2) as i64 - lead as i64
            }
        }
    }

    /// The index in the stream of its lock's origin.
    pub(crate) fn origin(&self) -> i64 {
        self.position - self.earlier as i64 + self.lock.origin as i64
    }

    /// Adds the samples of a `later` frame of its burst to those of the first.
    pub(crate) fn extend(&mut self, later: Self) {
        for (all, own) in [(&mut self.samples, &later.samples), (&mut self.second, &later.second)] {
            let new = all.len().checked_sub(later.earlier).and_then(|held| own.get(held..));
            pool::reserve(all, new.map_or(0, <[_]>::len));
            all.extend_from_slice(new.unwrap_or_default());
        }
        (self.header.yields, self.is_last) = (later.header.yields, later.is_last);
        self.is_at_gap |= later.is_at_gap;
        later.recycle();
    }

    /// Gives its buffers to the pool.
    pub(crate) fn recycle(self) {
        [self.samples, self.second].into_iter().for_each(pool::recycle);
    }

    pub(crate) fn has_header(&self) -> bool {
        self.header_llrs.is_empty()
    }
}

/// A frame's payload symbols with the channel divided out.
#[derive(Clone, Debug)]
pub struct Equalized {
    pub(crate) header: Header,
    pub(crate) numerology: Numerology,
    /// It has a relay's mark.
    pub(crate) is_relayed: bool,
    /// Unbiased estimates of what was sent. For a blind modem the channel is still in them.
    pub symbols: Vec<Complex32>,
    /// The noise variance of each.
    pub noise: Vec<f32>,
    /// What was measured on the way.
    pub quality: Quality,
}

impl Equalized {
    /// Gives its buffers to the pool.
    pub(crate) fn recycle(self) {
        pool::recycle(self.symbols);
        pool::recycle(self.noise);
    }
}

/// A frame's payload as LLRs.
#[derive(Clone, Debug)]
pub struct Soft {
    /// What the LLRs were made from, and by.
    pub(crate) source: Equalized,
    pub(crate) modem: Modem,
    /// log P(0)/P(1) of each coded bit. With a shaped model they include the labels' priors.
    pub llrs: Vec<f32>,
}
