//! Packets to a file.

use std::path::Path;

use futuresdr::runtime::dev::prelude::*;

use super::FrameReader;
use super::urgency::Urgency;
use crate::base::error::Error;
use crate::base::pool;
use crate::base::stop::Stop;
use crate::link::{Assembler, Delivery};
use crate::phy::Packet;

/// Puts together the first file that `mynah tx` sends, from the [`Packet`]s on `input`.
///
/// Call [`finish`](Self::finish) when the flowgraph has ended, whether the run failed or not.
#[derive(Block)]
#[blocking]
pub struct FileWriter {
    assembler: Option<Assembler>,
    stop: Stop,
    until_complete: bool,
    urgency: Urgency,
    #[input]
    input: FrameReader<Packet>,
}

impl FileWriter {
    /// Writes to `path`, or only checks what comes if there is none. `-` is standard output.
    pub fn new(path: Option<&Path>, stop: &Stop) -> crate::Result<Self> {
        let assembler = Some(Assembler::new(path)?);
        Ok(Self {
            assembler,
            stop: stop.clone(),
            until_complete: false,
            urgency: Urgency::default(),
            input: FrameReader::default(),
        })
    }

    /// Whether to stop the run as soon as the file is whole. A radio needs that, as its samples never end.
    pub fn until_complete(self, until_complete: bool) -> Self {
        Self { until_complete, ..self }
    }

    /// Gives a whole file its name, and saves any other as `NAME.partial`.
    pub fn finish(&mut self) -> crate::Result<Delivery> {
        self.assembler
            .take()
            .ok_or_else(|| Error::Run("the file is finished already".into()))?
            .finish()
    }
}

impl Kernel for FileWriter {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        while let Some(assembler) = &mut self.assembler
            && let Some(packet) = self.input.pop()
        {
            self.urgency.follow(self.input.is_urgent(), self.input.backlog());
            if self.stop.check(assembler.accept(&packet)).is_none() {
                io.finished = true;
                return Ok(());
            }
            pool::recycle(packet.payload);
            if self.until_complete && assembler.is_complete() {
                self.stop.request();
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
