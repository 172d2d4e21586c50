//! The receiver: radio and synchroniser → equaliser → demapper → decoder → file.

use futuresdr::runtime::{BlockRef, Flowgraph};

use super::adapting::Learner;
use super::workers::decode_all;
use super::{Adapting, Lent, Listener, Run};
use crate::base::error::Result;
use crate::blocks::{FrameSink, FrameWriter, StageBlock};
use crate::learn::online::adapt::Adapter;
use crate::link::{Assembler, Delivery};
use crate::phy::{Captured, FrameDecoder, Monitor, Packet, Reception, Statistics};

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

impl Received {
    fn conclude(
        assembler: Assembler,
        learner: Option<Learner>,
        monitor: &Monitor,
        seconds: f64,
    ) -> Result<Self> {
        let delivery = assembler.finish()?;
        let adapter = learner.map_or(Ok(None), Learner::finish)?;
        Ok(Self { adapter, statistics: monitor.statistics(), delivery, seconds })
    }
}

/// In both ways of running, what was received is saved even if the run fails, and that failure is
/// then left in its `Stop`.
impl Receiving {
    fn decoders(&mut self, count: usize) -> (Vec<FrameDecoder>, Option<Learner>) {
        self.reception.iterative_budget.iter_mut().for_each(|share| *share /= count as f64);
        let mut decoders: Vec<_> =
            (0..count).map(|_| FrameDecoder::new(&self.reception, &self.monitor)).collect();
        let learner = self.adapting.take().map(|adapting| adapting.start(&mut decoders));
        (decoders, learner)
    }

    pub fn run(mut self, listener: Listener, threads: usize, run: &Run) -> Result<Received> {
        let (decoders, learner) = self.decoders(threads);
        let mut writable = true;
        let deliver = |packet: &Packet| {
            writable = writable && run.stop.check(self.assembler.accept(packet)).is_some();
            if self.until_complete && self.assembler.is_complete() {
                run.stop.request();
            }
        };
        let ((), seconds) = run.during(|| decode_all(listener, decoders, deliver));
        Received::conclude(self.assembler, learner, &self.monitor, seconds)
    }

    /// Adds the receiver behind a block's `port`, and runs the whole graph.
    pub(super) fn run_behind<B: 'static>(
        mut self,
        mut graph: Flowgraph,
        source: &BlockRef<B>,
        port: fn(&mut B) -> &mut FrameWriter<Captured>,
        run: &Run,
    ) -> Result<Received> {
        let (mut decoders, learner) = self.decoders(1);
        let assembler = Lent::new(self.assembler);
        let lent = assembler.handle();
        let stop = run.stop.clone();
        let decoder = graph.add(StageBlock::new(decoders.remove(0)))?;
        let sink = graph.add(FrameSink::new(move |packet: Packet| {
            lent.work(&stop, |assembler| assembler.accept(&packet))
        }))?;
        graph.stream(source, port, &decoder, |b| b.input())?;
        graph.stream(&decoder, |b| b.output(), &sink, |b| b.input())?;
        let seconds = run.execute(graph)?;
        Received::conclude(assembler.take_back(), learner, &self.monitor, seconds)
    }
}
