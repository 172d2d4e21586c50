//! Where frames enter and leave a flowgraph. Each block has its own thread, so its code may wait.

use std::ops::ControlFlow;

use futuresdr::runtime::dev::prelude::*;

use super::lease::Lease;
use super::urgency::Urgency;
use super::{FrameReader, FrameWriter};

/// Gives an iterator's items on `output`, and ends with it.
#[derive(Block)]
#[blocking]
pub struct FrameSource<T: Send + 'static> {
    frames: Box<dyn Iterator<Item = (T, Lease)> + Send>,
    #[output]
    output: FrameWriter<T>,
}

impl<T: Send + 'static> FrameSource<T> {
    /// The iterator is asked only when there is room for its answer.
    pub fn new(frames: impl Iterator<Item = T> + Send + 'static) -> Self {
        Self::leased(frames.map(|frame| (frame, Lease::default())))
    }

    pub(crate) fn leased(frames: impl Iterator<Item = (T, Lease)> + Send + 'static) -> Self {
        Self { frames: Box::new(frames), output: FrameWriter::default() }
    }
}

impl<T: Send + 'static> Kernel for FrameSource<T> {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        if self.output.has_room() {
            self.output.pool.join();
            match self.frames.next() {
                Some((frame, lease)) => self.output.push_leased(frame, lease),
                None => io.finished = true,
            }
            io.call_again = true;
        }
        Ok(())
    }
}

/// Hands each frame from `input` to a function.
#[derive(Block)]
#[blocking]
pub struct FrameSink<T: Send + 'static> {
    take: Box<dyn FnMut(T) -> ControlFlow<()> + Send>,
    urgency: Urgency,
    #[input]
    input: FrameReader<T>,
}

impl<T: Send + 'static> FrameSink<T> {
    /// If `take` breaks, this block ends, and so do the blocks that feed it.
    pub fn new(take: impl FnMut(T) -> ControlFlow<()> + Send + 'static) -> Self {
        Self { take: Box::new(take), urgency: Urgency::default(), input: FrameReader::default() }
    }
}

impl<T: Send + 'static> Kernel for FrameSink<T> {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        while let Some((frame, _lease)) = self.input.pop_leased() {
            self.urgency.follow(self.input.is_urgent(), self.input.backlog());
            if (self.take)(frame).is_break() {
                io.finished = true;
                return Ok(());
            }
        }
        io.finished = self.input.is_drained();
        Ok(())
    }

    async fn deinit(&mut self, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        self.urgency = Urgency::default();
        Ok(())
    }
}
