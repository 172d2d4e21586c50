//! Any [`Stage`] as a block.

use futuresdr::runtime::dev::prelude::*;

use super::{FrameReader, FrameWriter};
use crate::phy::Stage;

/// Runs a [`Stage`]: an encoder, mapper, framer, equaliser, demapper, decoder or relay, or one of your own.
///
/// `input` takes the stage's input frames, and `output` gives its output frames.
#[derive(Block)]
pub struct StageBlock<S: Stage> {
    stage: S,
    #[input]
    input: FrameReader<S::Input>,
    #[output]
    output: FrameWriter<S::Output>,
}

impl<S: Stage> StageBlock<S> {
    /// Wraps a stage.
    pub fn new(stage: S) -> Self {
        Self { stage, input: FrameReader::default(), output: FrameWriter::default() }
    }
}

impl<S: Stage> Kernel for StageBlock<S> {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        while self.output.has_room()
            && let Some((frame, lease)) = self.input.pop_leased()
        {
            if let Some(frame) = self.stage.process(frame)? {
                self.output.push_leased(frame, lease);
            }
        }
        io.finished = self.input.is_drained() && self.output.has_room();
        if io.finished
            && let Some(frame) = self.stage.flush()?
        {
            self.output.push(frame);
        }
        Ok(())
    }
}
