//! The receiver: radio and synchroniser → equaliser → demapper → decoder → file.

use futuresdr::runtime::{BlockRef, Flowgraph};

use super::{Adapting, Lent, Listener, Run, flowgraph};
use crate::base::error::Result;
use crate::blocks::{FrameSink, FrameSource, FrameWriter, StageBlock};
use crate::learn::adapt::Adapter;
use crate::link::{Assembler, Delivery};
use crate::phy::{Captured, Decoder, Demapper, Equalizer, Monitor, Packet, Reception, Statistics};

pub(crate) struct Receiving {
    pub reception: Reception,
    pub assembler: Assembler,
    pub monitor: Monitor,
    /// End as soon as the file is whole, as a radio's samples never end.
    pub until_complete: bool,
    pub adapting: Option<Adapting>,
}

pub(crate) struct Received {
    /// If it was adapting, and a frame came.
    pub adapter: Option<Adapter>,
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
        let Self { reception, assembler, monitor, until_complete, adapting } = self;
        let (mut demapper, mut decoder) =
            (Demapper::new(&reception, &monitor), Decoder::new(&reception, &monitor));
        let learner = adapting.map(|adapting| adapting.start(&mut demapper, &mut decoder));
        let equalizer =
            graph.add(StageBlock::new(Equalizer::new(reception.numerology, &monitor)))?;
        let demapper = graph.add(StageBlock::new(demapper))?;
        let decoder = graph.add(StageBlock::new(decoder))?;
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
        let delivery = assembler.take_back().finish()?;
        let adapter = learner.map_or(Ok(None), |learner| learner.finish())?;
        Ok(Received { adapter, statistics: monitor.statistics(), delivery, seconds })
    }
}
