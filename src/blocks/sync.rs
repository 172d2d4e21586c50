//! The synchroniser as a block.

use std::collections::VecDeque;

use futuresdr::runtime::dev::prelude::*;

use super::FrameWriter;
use super::stream::BUFFER_SAMPLES;
use crate::phy::{Captured, Synchronizer};

/// Finds frames in the sample stream `input`, and gives them on `output`.
#[derive(Block)]
pub struct SyncBlock {
    synchronizer: Synchronizer,
    found: VecDeque<Captured>,
    flushed: bool,
    #[input]
    input: DefaultCpuReader<Complex32>,
    #[output]
    output: FrameWriter<Captured>,
}

impl SyncBlock {
    /// Wraps a synchroniser.
    pub fn new(synchronizer: Synchronizer) -> Self {
        let (input, output) = Default::default();
        Self { synchronizer, found: VecDeque::new(), flushed: false, input, output }
    }
}

impl Kernel for SyncBlock {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        while self.output.has_room()
            && let Some(frame) = self.found.pop_front()
        {
            self.output.push(frame);
        }
        if !self.found.is_empty() {
            return Ok(());
        }
        self.output.pool.join();
        let ended = self.input.finished();
        let samples = self.input.slice();
        let count = samples.len().min(BUFFER_SAMPLES / 4);
        if count > 0 {
            self.found.extend(self.synchronizer.push(&samples[..count]));
            self.input.consume(count);
        } else if ended && !self.flushed {
            self.found.extend(self.synchronizer.finish());
            self.flushed = true;
        } else {
            io.finished = ended;
            return Ok(());
        }
        io.call_again = true;
        Ok(())
    }
}
