//! A simulated channel as a block.

use futuresdr::runtime::dev::prelude::*;

use super::stream::{BUFFER_SAMPLES, sample_output};
use crate::channel::Channel;

/// Silence sent after the stream, so that delayed samples come out.
const TAIL: usize = 64;

/// Passes the sample stream `input` through a [`Channel`] to `output`.
#[derive(Block)]
pub struct ChannelBlock {
    channel: Channel,
    #[input]
    input: DefaultCpuReader<Complex32>,
    #[output]
    output: DefaultCpuWriter<Complex32>,
}

impl ChannelBlock {
    /// Wraps a channel.
    pub fn new(channel: Channel) -> Self {
        Self { channel, input: DefaultCpuReader::default(), output: sample_output() }
    }
}

impl Kernel for ChannelBlock {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        // Twice what is taken covers anything that a clock offset can add.
        let room = self.output.slice();
        if room.len() < BUFFER_SAMPLES / 8 {
            return Ok(());
        }
        let ended = self.input.finished();
        let samples = self.input.slice();
        let count = samples.len().min(BUFFER_SAMPLES / 16);
        io.finished = ended && count == 0;
        let passed = self.channel.process(if io.finished {
            &[Complex32::ZERO; TAIL]
        } else {
            &samples[..count]
        });
        room[..passed.len()].copy_from_slice(&passed);
        self.input.consume(count);
        self.output.produce(passed.len());
        io.call_again = count > 0;
        Ok(())
    }
}
