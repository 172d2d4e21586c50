//! A state machine that hears frames and answers them, as a block.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use futuresdr::runtime::dev::prelude::*;

use super::lease::Lease;
use super::{FrameReader, FrameWriter, Listener};
use crate::base::pool;
use crate::phy::Captured;
use crate::radio::Chunk;

/// With more chunks than this waiting, a protocol is behind its radio.
const MAX_BACKLOG: usize = 4;

/// What one chunk of samples has brought.
#[non_exhaustive]
pub struct Heard<'a> {
    /// The frames that it completed; often none.
    pub frames: Vec<Captured>,
    /// Tells the time, and whether the channel is busy.
    pub listener: &'a Listener,
    /// Later chunks that are waiting already.
    pub backlog: usize,
    /// Whether the next block has taken all earlier output.
    pub can_send: bool,
    /// Listening has ended, and this is the last call.
    pub is_last: bool,
}

impl Heard<'_> {
    pub(crate) fn is_behind(&self) -> bool {
        self.backlog > MAX_BACKLOG
    }
}

/// Hands out a [`Heard`]'s frames, and gives their list to the pool.
pub(crate) fn each_of(mut frames: Vec<Captured>, take: impl FnMut(Captured)) {
    frames.drain(..).for_each(take);
    pool::recycle(frames);
}

/// What a node does with the frames that it hears. It has no clock but the samples, so its runs repeat.
pub trait Protocol: Send + 'static {
    /// What it gives; for a [`RadioSink`](super::RadioSink), a [`Transmission`](crate::radio::Transmission).
    type Output: Send + 'static;

    /// Called for every chunk. Breaking ends the block once `output` has left, and an error does too.
    fn hear(
        &mut self,
        heard: Heard,
        output: &mut Vec<Self::Output>,
    ) -> crate::Result<ControlFlow<()>>;
}

/// The [`Protocol`] that passes each frame on, for stages of your own to take.
pub struct EachFrame;

impl Protocol for EachFrame {
    type Output = Captured;

    fn hear(&mut self, heard: Heard, output: &mut Vec<Captured>) -> crate::Result<ControlFlow<()>> {
        each_of(heard.frames, |frame| output.push(frame));
        Ok(ControlFlow::Continue(()))
    }
}

/// Finds the frames in the [`Chunk`]s from `input`, and gives a [`Protocol`]'s answers on `output`.
///
/// It has its own thread. The protocol's error goes to the listener's [`Stop`](crate::Stop).
#[derive(Block)]
#[blocking]
pub struct ProtocolBlock<P: Protocol> {
    listener: Listener,
    protocol: P,
    found: Vec<Captured>,
    unsent: VecDeque<P::Output>,
    /// That of the chunk which they answer.
    lease: Lease,
    ended: bool,
    #[input]
    input: FrameReader<Chunk>,
    #[output]
    output: FrameWriter<P::Output>,
}

impl<P: Protocol> ProtocolBlock<P> {
    /// Puts a protocol behind a listener.
    pub fn new(listener: Listener, protocol: P) -> Self {
        Self {
            listener,
            protocol,
            found: Vec::new(),
            unsent: VecDeque::new(),
            lease: Lease::default(),
            ended: false,
            input: FrameReader::default(),
            output: FrameWriter::default(),
        }
    }

    /// For its results, when the flowgraph has ended.
    pub fn protocol(&mut self) -> &mut P {
        &mut self.protocol
    }

    fn hear(&mut self, chunk: Option<Chunk>) {
        self.listener.hear(chunk.as_ref(), &mut self.found);
        let mut frames = Vec::new();
        pool::reserve(&mut frames, self.found.len());
        frames.append(&mut self.found);
        chunk.into_iter().for_each(Chunk::recycle);
        let is_last = self.listener.has_ended();
        let heard = Heard {
            frames,
            listener: &self.listener,
            backlog: self.input.backlog(),
            can_send: self.output.is_empty(),
            is_last,
        };
        let mut output = Vec::from(std::mem::take(&mut self.unsent));
        let flow = self.listener.stop.check(self.protocol.hear(heard, &mut output));
        self.unsent = output.into();
        self.ended = is_last || flow != Some(ControlFlow::Continue(()));
    }
}

impl<P: Protocol> Kernel for ProtocolBlock<P> {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        while self.output.has_room()
            && let Some(answer) = self.unsent.pop_front()
        {
            self.output.push_leased(answer, self.lease.clone());
        }
        if !self.unsent.is_empty() {
            return Ok(());
        }
        // The last lease is kept, so that a source in lock step reads no further.
        if self.ended {
            io.finished = true;
            return Ok(());
        }
        let (chunk, lease) = self.input.pop_leased().unzip();
        self.lease = lease.unwrap_or_default();
        if chunk.is_some() || self.input.is_drained() {
            self.hear(chunk);
            io.call_again = true;
        }
        Ok(())
    }

    async fn deinit(&mut self, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        self.lease = Lease::default();
        // That closes a recording.
        if !self.listener.has_ended() {
            self.listener.hear(None, &mut Vec::new());
        }
        Ok(())
    }
}
