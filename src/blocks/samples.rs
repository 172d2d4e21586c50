//! Where a radio's or a file's samples enter and leave a flowgraph.

use std::ops::ControlFlow;

use futuresdr::runtime::dev::prelude::*;

use super::{BUFFER_SAMPLES, sample_output};
use crate::base::stop::Stop;
use crate::radio::{Reading, Source};

/// Reads until the source ends or the run stops. A failure stops the run, and what was read drains.
#[derive(Block)]
#[blocking]
pub(crate) struct SampleSource {
    source: Box<dyn Source>,
    stop: Stop,
    #[output]
    output: DefaultCpuWriter<Complex32>,
}

impl SampleSource {
    pub fn new(source: Box<dyn Source>, stop: &Stop) -> Self {
        Self { source, stop: stop.clone(), output: sample_output() }
    }
}

impl Kernel for SampleSource {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        let Some(room) = self.output.slice().get_mut(..BUFFER_SAMPLES / 4) else { return Ok(()) };
        match self.stop.check(self.source.read(room)) {
            Some(Reading::Samples(count)) => self.output.produce(count),
            Some(Reading::End) | None => io.finished = true,
        }
        io.finished |= self.stop.requested();
        io.call_again = true;
        Ok(())
    }
}

type Take = Box<dyn FnMut(&[Complex32]) -> ControlFlow<()> + Send>;

/// Hands samples to a function.
#[derive(Block)]
#[blocking]
pub(crate) struct SampleSink {
    take: Take,
    #[input]
    input: DefaultCpuReader<Complex32>,
}

impl SampleSink {
    pub fn new(take: impl FnMut(&[Complex32]) -> ControlFlow<()> + Send + 'static) -> Self {
        Self { take: Box::new(take), input: DefaultCpuReader::default() }
    }
}

impl Kernel for SampleSink {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        let samples = self.input.slice();
        let (count, broke) = (samples.len(), (self.take)(samples).is_break());
        self.input.consume(count);
        io.finished = broke || self.input.finished();
        Ok(())
    }
}
