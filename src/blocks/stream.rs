//! FutureSDR's ordinary sample streams, and joining a radio's blocks to them.

use futuresdr::runtime::dev::prelude::*;

use super::{FrameReader, FrameWriter};
use crate::radio::{Chunk, Transmission};

/// Samples in a stream buffer. FutureSDR's default of 4,096 would wake each block for less than a frame.
pub(super) const BUFFER_SAMPLES: usize = 1 << 17;

pub(super) fn sample_output() -> DefaultCpuWriter<Complex32> {
    let mut output = DefaultCpuWriter::default();
    output.set_min_buffer_size_in_items(BUFFER_SAMPLES);
    output
}

/// Writes the [`Chunk`]s from `input` to the sample stream `output`, for any FutureSDR block to take.
///
/// A chunk's first sample has the tag `rx_time` with its time stamp in whole samples, if it has one, and
/// after a gap the tag `gap` with the samples lost.
#[derive(Block)]
pub struct ChunksToStream {
    chunk: Chunk,
    written: usize,
    #[input]
    input: FrameReader<Chunk>,
    #[output]
    output: DefaultCpuWriter<Complex32>,
}

impl Default for ChunksToStream {
    fn default() -> Self {
        Self {
            chunk: Chunk::default(),
            written: 0,
            input: FrameReader::default(),
            output: sample_output(),
        }
    }
}

impl Kernel for ChunksToStream {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        if self.written == self.chunk.samples.len() {
            let Some(chunk) = self.input.pop() else {
                io.finished = self.input.is_drained();
                return Ok(());
            };
            std::mem::replace(&mut self.chunk, chunk).recycle();
            self.written = 0;
        }
        let Chunk { samples, after_gap, lost, time, .. } = &self.chunk;
        let (room, mut tags) = self.output.slice_with_tags();
        let count = room.len().min(samples.len() - self.written);
        if count > 0 && self.written == 0 {
            if let Some(time) = time {
                tags.add_tag(0, Tag::NamedUsize("rx_time".into(), time.round() as usize));
            }
            if *after_gap {
                tags.add_tag(0, Tag::NamedUsize("gap".into(), *lost as usize));
            }
        }
        room[..count].copy_from_slice(&samples[self.written..][..count]);
        self.output.produce(count);
        self.written += count;
        io.call_again = self.written == samples.len();
        Ok(())
    }
}

/// Cuts the sample stream `input` into [`Transmission`]s that follow each other without a break.
#[derive(Block, Default)]
pub struct StreamToTransmissions {
    #[input]
    input: DefaultCpuReader<Complex32>,
    #[output]
    output: FrameWriter<Transmission>,
}

impl Kernel for StreamToTransmissions {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        let ended = self.input.finished();
        let samples = self.input.slice();
        let count = samples.len();
        if count > 0 && self.output.has_room() {
            self.output.push(Transmission {
                closes: false,
                frames: 0,
                ..Transmission::new(samples.to_vec())
            });
            self.input.consume(count);
            io.call_again = true;
        }
        io.finished = ended && count == 0;
        Ok(())
    }
}
