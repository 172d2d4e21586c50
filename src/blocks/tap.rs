//! Shows a sample stream to a function, as for recording it.

use std::ops::ControlFlow;

use futuresdr::runtime::dev::prelude::*;

type Take = Box<dyn FnMut(&[Complex32]) -> ControlFlow<()> + Send>;

/// Not on a thread of its own: stream buffers have a spin lock, and a thread that is woken while its
/// waker holds that lock spins for a whole time slice.
#[derive(Block)]
pub(crate) struct Tap {
    take: Take,
    #[input]
    input: DefaultCpuReader<Complex32>,
}

impl Tap {
    pub fn new(take: impl FnMut(&[Complex32]) -> ControlFlow<()> + Send + 'static) -> Self {
        Self { take: Box::new(take), input: DefaultCpuReader::default() }
    }
}

impl Kernel for Tap {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        let samples = self.input.slice();
        let count = samples.len();
        let broke = (self.take)(samples).is_break();
        self.input.consume(count);
        io.finished = broke || self.input.finished();
        Ok(())
    }
}
