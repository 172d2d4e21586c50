//! The receiver's stages joined up, so that each frame's buffers serve the next.

use num_complex::Complex32;

use crate::model::Modem;
use crate::modem::SoftSymbols;
use crate::phy::{
    Captured, Copies, Decoder, Demapper, Equalized, Equalizer, Kind, Monitor, Observation, Packet,
    Reception, Shortfall, Soft, Stage, Synchronizer, capacity,
};

/// The times that a frame which fails is equalised and decoded again.
const RETRIES: usize = 2;

/// From a captured frame to its packet. Once it has met frames of a size it allocates nothing more
/// for them, unless they are blind, need iterative demapping, or fail.
pub(crate) struct FrameDecoder {
    equalizer: Equalizer,
    pub demapper: Demapper,
    pub decoder: Decoder,
    /// The frames that have failed.
    pub copies: Copies,
    /// Whether it keeps the copy or sum of the most capacity among those that fail, and that one.
    keeps_failure: bool,
    failure: Option<Equalized>,
    monitor: Monitor,
}

impl FrameDecoder {
    pub fn new(reception: &Reception, monitor: &Monitor) -> Self {
        Self {
            equalizer: Equalizer::new(reception.numerology, monitor),
            demapper: Demapper::new(reception, monitor),
            decoder: Decoder::new(reception, monitor),
            copies: Copies::default(),
            keeps_failure: false,
            failure: None,
            monitor: monitor.clone(),
        }
    }

    pub fn decode(&mut self, frame: &Captured) -> Option<Packet> {
        if !frame.has_header() {
            let copy = self.copies.keep_headerless(frame)?;
            return self.add_guess(&copy);
        }
        let equalized = self.equalize(frame);
        let packet = self.decode_equalized(equalized);
        if packet.is_none() && !frame.header.kind.is_bare() {
            self.monitor.scope(|scope| scope.symptoms.excerpts.keep_failed(frame));
        }
        packet
    }

    /// From now on it keeps what [`take_failure`](Self::take_failure) needs.
    pub fn keep_failures(&mut self) {
        self.keeps_failure = true;
    }

    /// Of the copies and sums that it has failed on since the last call, the one with the most capacity.
    pub fn take_failure(&mut self) -> Option<Equalized> {
        self.failure.take()
    }

    fn note_failure(&mut self, frame: &Equalized) {
        let is_better = |old: &Equalized| capacity(&frame.noise) > capacity(&old.noise);
        if self.keeps_failure && self.failure.as_ref().is_none_or(is_better) {
            self.failure = Some(frame.clone());
        }
    }

    /// From now on it keeps what [`observation`](Self::observation) needs.
    pub fn observe(&mut self) {
        self.decoder.observes = true;
    }

    /// What it saw of the `frame` that it has just decoded. If that passed only as a sum of copies, these are
    /// the sum's symbols and the last copy's channel.
    pub fn observation(&mut self, frame: &Captured) -> Option<Observation> {
        let mut observation = self.decoder.observation.take()?;
        observation.channel = self.equalizer.channel().map(|h| h / frame.gain).collect();
        observation.start = frame.start(self.equalizer.numerology);
        Some(observation)
    }

    /// The first half of [`decode`](Self::decode), for a caller that needs the symbols or their SNR.
    pub fn equalize(&mut self, frame: &Captured) -> Equalized {
        self.equalizer.equalize(frame)
    }

    /// The second half. For a repeat it gives the packet of the frame that was repeated.
    pub fn decode_equalized(&mut self, mut frame: Equalized) -> Option<Packet> {
        let mut packet = None;
        if frame.header.kind == Kind::REPEAT {
            let original = self.copies.header_of(frame.header.original());
            packet = original.and_then(|header| self.add_copy(&frame.as_copy_of(header)?));
        } else if let Some(modem) = self.demapper.modem_for(&frame) {
            if self.demapper.is_worth_decoding(&frame, &modem) {
                (frame, packet) = self.attempt(frame, modem, RETRIES);
            }
            match packet {
                Some(_) => self.copies.forget(&frame),
                // A blind frame's symbols still hold its channel, and cannot be added.
                None if frame.header.blind => {}
                None => {
                    packet = self
                        .add_copy(&frame)
                        .or_else(|| self.add_guess(&self.copies.headerless_like(&frame)?))
                }
            }
        }
        self.keep_buffers(frame);
        packet
    }

    /// What to ask for of the version 2 frame with this identity, if it has failed and is still held. A
    /// repeat is expected to have the Es/N0 `snr`, as a ratio.
    pub fn shortfall(&self, identity: u32, snr: f64) -> Option<Shortfall> {
        let header = self.copies.header_of(identity)?;
        Shortfall::new(&header, &self.copies.snrs(&header), snr)
    }

    /// Decodes a frame, with up to `retries` new estimates of its channel, and gives the frame back.
    fn attempt(
        &mut self,
        frame: Equalized,
        modem: Modem,
        retries: usize,
    ) -> (Equalized, Option<Packet>) {
        // A block modem's symbols are about to be put in another order, and get no second estimate.
        let is_block = modem.is_block();
        if is_block {
            self.note_failure(&frame);
        }
        let mut soft = self.demapper.demap_with(frame, modem, true);
        let mut packet = self.decoder.decode(&soft);
        for _ in 0..retries {
            if packet.is_some() || !self.improve(&mut soft) {
                break;
            }
            packet = self.decoder.decode(&soft);
        }
        if packet.is_none() && !is_block {
            self.note_failure(&soft.source);
        }
        self.demapper.spare = soft.llrs;
        (soft.source, packet)
    }

    /// Keeps a frame that has failed, and decodes its sum with any earlier copies.
    fn add_copy(&mut self, frame: &Equalized) -> Option<Packet> {
        self.copies.keep(frame).into_iter().find_map(|sum| {
            let modem = self.demapper.modem_for(&sum)?;
            if sum
                .admit(&modem)
                .is_some_and(|payload| payload.is_hopeless(payload.capacity(&sum.noise)))
            {
                return None;
            }
            let (sum, packet) = self.attempt(sum, modem, 0);
            packet.inspect(|_| {
                self.copies.forget(&sum);
                self.monitor.update(|counts| counts.frames_combined += 1);
            })
        })
    }

    /// The same for a burst whose header is only a guess.
    fn add_guess(&mut self, burst: &Captured) -> Option<Packet> {
        let (frame, _) = self.equalizer.equalize_unreported(burst);
        self.add_copy(&frame)
    }

    /// Estimates the channel of a frame that has failed again, from the decoder's soft symbols. Returns
    /// whether it has new LLRs to try.
    fn improve(&mut self, soft: &mut Soft) -> bool {
        if soft.modem.is_block() || !self.equalizer.holds(&soft.source) {
            return false;
        }
        let Some(extrinsic) = self.decoder.extrinsic_llrs(soft) else { return false };
        let Soft { source, modem, .. } = soft;
        let has_changed =
            self.equalizer.improve(source, SoftSymbols::new(modem.constellation(), &extrinsic));
        if has_changed {
            soft.demap_again();
        }
        has_changed
    }

    /// Takes back a frame that is not to be decoded, for its buffers.
    pub fn keep_buffers(&mut self, frame: Equalized) {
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

/// [`Synchronizer`], [`Equalizer`], [`Demapper`] and [`Decoder`] in one, on the caller's thread. Unlike
/// the separate stages, it keeps the frames that fail, and adds any later copy of one to it.
pub struct Receiver {
    synchronizer: Synchronizer,
    stages: FrameDecoder,
    frames: Vec<Captured>,
}

impl Receiver {
    /// A receiver at the start of a stream.
    pub fn new(reception: &Reception, monitor: &Monitor) -> Self {
        let mut synchronizer = Synchronizer::new(reception.numerology, monitor);
        synchronizer.keep_headerless();
        Self { synchronizer, stages: FrameDecoder::new(reception, monitor), frames: Vec::new() }
    }

    /// Takes any number of samples, and returns the packets that they complete.
    pub fn push(&mut self, samples: &[Complex32]) -> Vec<Packet> {
        self.push_both(samples, &[])
    }

    /// The same for two antennas that share a clock and an oscillator, with as many samples of each. The
    /// first call on a stream decides whether it has two.
    pub fn push_both(&mut self, first: &[Complex32], second: &[Complex32]) -> Vec<Packet> {
        self.synchronizer.push_into([first, second], &mut self.frames);
        self.decode()
    }

    /// Returns what is still held at the end of the stream.
    pub fn finish(&mut self) -> Vec<Packet> {
        self.frames = self.synchronizer.finish();
        self.decode()
    }

    fn decode(&mut self) -> Vec<Packet> {
        let packets = self.frames.iter().filter_map(|frame| self.stages.decode(frame)).collect();
        self.frames.drain(..).for_each(Captured::recycle);
        packets
    }
}
