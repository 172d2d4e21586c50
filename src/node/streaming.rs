//! A sender and a receiver that keep their state from call to call, on the caller's thread.

use num_complex::Complex32;

use super::memory::{Frame, Framing};
use crate::base::error::{Error, Result, within};
use crate::blocks::Pacer;
use crate::link::{Cutter, OVERHEAD};
use crate::phy::{FrameReceiver, Monitor, Packet, Receiver, Reception, Scheme, Stage, Transmitter};

/// Bytes in and samples out, as `mynah tx` makes them of a pipe.
pub struct StreamSender {
    /// `None` once the stream has ended.
    cutter: Option<Cutter>,
    transmitter: Transmitter,
    pacer: Pacer,
    payload: usize,
    /// Up to one frame's bytes. The last frame so far waits here, as it may have to close a burst.
    waiting: Vec<u8>,
}

impl StreamSender {
    /// A sender at the start of a stream.
    ///
    /// # Errors
    /// If a setting is out of range.
    pub fn new(scheme: &Scheme, Framing { payload, back_off_db, gap }: Framing) -> Result<Self> {
        super::memory::only_one_stream(scheme)?;
        let payload = Cutter::check_payload(payload)?;
        let scheme = scheme.clone().protecting_short_frames(payload + OVERHEAD);
        scheme.full_burst(payload + OVERHEAD)?;
        Ok(Self {
            cutter: Some(Cutter::new(0)),
            transmitter: Transmitter::new(&scheme, within("back-off", back_off_db, 0.0, 80.0)?),
            pacer: Pacer::new(within("gap", gap, 0, 10_000_000)?),
            payload,
            waiting: Vec::new(),
        })
    }

    /// Takes any number of bytes, and appends the `samples` of the bursts that they complete.
    ///
    /// # Errors
    /// If the stream has ended.
    pub fn push(&mut self, mut data: &[u8], samples: &mut Vec<Complex32>) -> Result<()> {
        self.cutter.as_ref().ok_or_else(ended)?;
        while let Some((piece, rest)) = data.split_at_checked(self.payload - self.waiting.len())
            && !rest.is_empty()
        {
            self.waiting.extend_from_slice(piece);
            self.send(|cutter, bytes| cutter.cut(bytes, None, false), samples)?;
            data = rest;
        }
        self.waiting.extend_from_slice(data);
        Ok(())
    }

    /// Appends the `samples` of all that still waits, with the silence by which a receiver lets it go.
    ///
    /// # Errors
    /// If the stream has ended.
    pub fn flush(&mut self, samples: &mut Vec<Complex32>) -> Result<()> {
        if self.waiting.is_empty() && self.cutter.is_some() {
            return Ok(());
        }
        self.send(|cutter, bytes| cutter.cut(bytes, None, true), samples)
    }

    /// Like [`flush`](Self::flush), and ends the stream, so that `mynah rx` takes its file for complete.
    ///
    /// # Errors
    /// If the stream has ended.
    pub fn finish(&mut self, samples: &mut Vec<Complex32>) -> Result<()> {
        let last = |cutter: &mut Cutter, bytes: &[u8]| {
            let total = cutter.offset + bytes.len() as u64;
            Packet { closes: true, ..cutter.cut(bytes, Some(total), false) }
        };
        self.send(last, samples).inspect(|()| self.cutter = None)
    }

    fn send(
        &mut self,
        cut: impl FnOnce(&mut Cutter, &[u8]) -> Packet,
        samples: &mut Vec<Complex32>,
    ) -> Result<()> {
        let packet = cut(self.cutter.as_mut().ok_or_else(ended)?, &self.waiting);
        self.waiting.clear();
        if let Some(burst) = self.transmitter.process(packet)? {
            let sent = self.pacer.pace(burst);
            let bytes = size_of::<Complex32>() * (sent.samples.len() + sent.pause);
            samples
                .try_reserve(sent.samples.len() + sent.pause)
                .map_err(|_| Error::OutOfMemory { bytes })?;
            samples.extend_from_slice(&sent.samples);
            samples.resize(samples.len() + sent.pause, Complex32::ZERO);
        }
        Ok(())
    }
}

fn ended() -> Error {
    Error::Usage("this stream has been finished; make a new transmitter".into())
}

/// Samples in and [`Frame`]s out. The frames do not depend on how the samples are cut into calls.
pub struct StreamReceiver(Receiver);

impl StreamReceiver {
    /// A receiver at the start of a stream.
    pub fn new(reception: &Reception) -> Self {
        Self(Receiver::new(reception, &Monitor::default()))
    }

    /// Takes as many samples of each antenna, and returns the frames that they complete. The second's are empty if
    /// there is none.
    pub fn push(&mut self, samples: [&[Complex32]; 2]) -> Vec<Frame> {
        self.0.take(Some(samples), observed)
    }

    /// Returns what is still held, at the end of the stream or before a gap in it.
    pub fn finish(&mut self) -> Vec<Frame> {
        self.0.take(None, observed)
    }
}

fn observed(receiver: &mut FrameReceiver, frame: &crate::phy::Captured) -> Option<Frame> {
    let (packet, seen) = receiver.receive_observed(frame)?;
    Some(Frame::new(packet, seen?))
}
