//! The receiver: radio and synchroniser → equaliser → demapper → decoder → file.

use futuresdr::runtime::{BlockRef, Flowgraph};

use super::{Lent, Listener, Run, flowgraph};
use crate::base::error::Result;
use crate::blocks::{FrameSink, FrameSource, FrameWriter, StageBlock};
use crate::link::{Assembler, Delivery};
use crate::phy::{Captured, Decoder, Demapper, Equalizer, Monitor, Packet, Reception, Statistics};

pub(crate) struct Receiving {
    pub reception: Reception,
    pub assembler: Assembler,
    pub monitor: Monitor,
    /// End as soon as the file is whole, as a radio's samples never end.
    pub until_complete: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Received {
    pub statistics: Statistics,
    pub delivery: Delivery,
    pub seconds: f64,
}

impl Receiving {
    pub fn run(self, listener: Listener, run: &Run) -> Result<Received> {
        let mut graph = flowgraph();
        let source = graph.add(FrameSource::new(listener.into_frames()))?;
        self.run_behind(graph, &source, |b| b.output(), run)
    }

    /// Adds the receiver behind a block's `port`, and runs the whole graph. What was received is
    /// saved even if the run fails, and that failure is then left in its `Stop`.
    pub(super) fn run_behind<B: 'static>(
        self,
        mut graph: Flowgraph,
        source: &BlockRef<B>,
        port: fn(&mut B) -> &mut FrameWriter<Captured>,
        run: &Run,
    ) -> Result<Received> {
        let Self { reception, assembler, monitor, until_complete } = self;
        let equalizer =
            graph.add(StageBlock::new(Equalizer::new(reception.numerology, &monitor)))?;
        let demapper = graph.add(StageBlock::new(Demapper::new(&reception, &monitor)))?;
        let decoder = graph.add(StageBlock::new(Decoder::new(&reception, &monitor)))?;
        let assembler = Lent::new(assembler);
        let (lent, stop) = (assembler.handle(), run.stop.clone());
        let sink = graph.add(FrameSink::new(move |packet: Packet| {
            lent.work(&stop, |assembler| {
                assembler.accept(&packet)?;
                if until_complete && assembler.is_complete() {
                    stop.request();
                }
                Ok(())
            })
        }))?;
        graph.stream(source, port, &equalizer, |b| b.input())?;
        graph.stream(&equalizer, |b| b.output(), &demapper, |b| b.input())?;
        graph.stream(&demapper, |b| b.output(), &decoder, |b| b.input())?;
        graph.stream(&decoder, |b| b.output(), &sink, |b| b.input())?;

        let seconds = run.execute(graph)?;
        Ok(Received {
            statistics: monitor.statistics(),
            delivery: assembler.take_back().finish()?,
            seconds,
        })
    }
}
