//! Bursts to a stream of samples.

use futuresdr::runtime::dev::prelude::*;

use super::FrameReader;
use super::stream::sample_output;
use crate::phy::Burst;

/// Writes each [`Burst`] from `input` to the sample stream `output`, followed by a pause.
///
/// A burst's first sample has the tag `burst_start` with its length, pause included, which is what
/// FutureSDR's own radio sink looks for.
#[derive(Block)]
pub struct Serializer {
    pause: usize,
    burst: Vec<Complex32>,
    written: usize,
    #[input]
    input: FrameReader<Burst>,
    #[output]
    output: DefaultCpuWriter<Complex32>,
}

impl Serializer {
    /// Puts `pause` zero samples after each burst.
    pub fn new(pause: usize) -> Self {
        Self {
            pause,
            burst: Vec::new(),
            written: 0,
            input: FrameReader::default(),
            output: sample_output(),
        }
    }
}

impl Kernel for Serializer {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        if self.written == self.burst.len() {
            let Some(burst) = self.input.pop() else {
                io.finished = self.input.is_drained();
                return Ok(());
            };
            (self.burst, self.written) = (burst.samples, 0);
            self.burst.resize(self.burst.len() + self.pause, Complex32::ZERO);
        }
        let (room, mut tags) = self.output.slice_with_tags();
        let count = room.len().min(self.burst.len() - self.written);
        if count > 0 && self.written == 0 {
            tags.add_tag(0, Tag::NamedUsize("burst_start".into(), self.burst.len()));
        }
        room[..count].copy_from_slice(&self.burst[self.written..][..count]);
        self.output.produce(count);
        self.written += count;
        io.call_again = self.written == self.burst.len();
        Ok(())
    }
}
