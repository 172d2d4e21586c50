//! The receiver's stages joined up, so that each frame's buffers serve the next.

use num_complex::Complex32;

use super::{
    Captured, Decoder, Demapper, Equalized, Equalizer, Monitor, Packet, Reception, Soft, Stage,
    Synchronizer,
};
use crate::modem::SoftSymbols;

/// The times that a frame which fails is equalised and decoded again.
const RETRIES: usize = 2;

/// From a captured frame to its packet. Once it has met frames of a size it allocates nothing more
/// for them, unless they are blind, need iterative demapping, or fail.
pub(crate) struct FrameDecoder {
    equalizer: Equalizer,
    pub demapper: Demapper,
    pub decoder: Decoder,
}

impl FrameDecoder {
    pub fn new(reception: &Reception, monitor: &Monitor) -> Self {
        Self {
            equalizer: Equalizer::new(reception.numerology, monitor),
            demapper: Demapper::new(reception, monitor),
            decoder: Decoder::new(reception, monitor),
        }
    }

    pub fn decode(&mut self, frame: &Captured) -> Option<Packet> {
        let frame = self.equalize(frame);
        self.decode_equalized(frame)
    }

    /// The first half of [`decode`](Self::decode), for a caller that needs the symbols or their SNR.
    pub fn equalize(&mut self, frame: &Captured) -> Equalized {
        self.equalizer.equalize(frame)
    }

    /// The second half.
    pub fn decode_equalized(&mut self, frame: Equalized) -> Option<Packet> {
        let Some(modem) = self.demapper.modem_for(&frame) else {
            self.keep_buffers(frame);
            return None;
        };
        let mut soft = self.demapper.demap_with(frame, modem);
        let mut packet = self.decoder.decode(&soft);
        for _ in 0..RETRIES {
            if packet.is_some() || !self.improve(&mut soft) {
                break;
            }
            packet = self.decoder.decode(&soft);
        }
        self.keep_buffers(soft.source);
        self.demapper.spare = soft.llrs;
        packet
    }

    /// Estimates the channel of a frame that has failed again, from the decoder's soft symbols. Returns
    /// whether it has new LLRs to try.
    fn improve(&mut self, Soft { source, modem, llrs }: &mut Soft) -> bool {
        if modem.is_block() || !self.equalizer.holds(source) {
            return false;
        }
        let Some(extrinsic) = self.decoder.extrinsic_llrs() else { return false };
        let has_changed =
            self.equalizer.improve(source, SoftSymbols::new(modem.constellation(), &extrinsic));
        if has_changed {
            modem.demapper().demap_over(&source.symbols, &source.noise, llrs);
        }
        has_changed
    }

    fn keep_buffers(&mut self, frame: Equalized) {
        self.equalizer.spare.symbols = frame.symbols;
        self.equalizer.spare.noise = frame.noise;
    }

    /// Takes back a packet that is done with, for its buffer.
    pub fn recycle(&mut self, packet: Packet) {
        self.decoder.spare.push(packet.payload);
    }
}

impl Stage for FrameDecoder {
    type Input = Captured;
    type Output = Packet;

    fn process(&mut self, frame: Captured) -> crate::Result<Option<Packet>> {
        Ok(self.decode(&frame))
    }
}

/// [`Synchronizer`], [`Equalizer`], [`Demapper`] and [`Decoder`] in one, on the caller's thread.
pub struct Receiver {
    synchronizer: Synchronizer,
    stages: FrameDecoder,
    frames: Vec<Captured>,
}

impl Receiver {
    /// A receiver at the start of a stream.
    pub fn new(reception: &Reception, monitor: &Monitor) -> Self {
        let synchronizer = Synchronizer::new(reception.numerology, monitor);
        Self { synchronizer, stages: FrameDecoder::new(reception, monitor), frames: Vec::new() }
    }

    /// Takes any number of samples, and returns the packets that they complete.
    pub fn push(&mut self, samples: &[Complex32]) -> Vec<Packet> {
        self.synchronizer.push_into(samples, &mut self.frames);
        self.decode()
    }

    /// Returns what is still held at the end of the stream.
    pub fn finish(&mut self) -> Vec<Packet> {
        self.frames = self.synchronizer.finish();
        self.decode()
    }

    fn decode(&mut self) -> Vec<Packet> {
        let packets = self.frames.iter().filter_map(|frame| self.stages.decode(frame)).collect();
        self.synchronizer.recycle(&mut self.frames);
        packets
    }
}
