//! The receiver: radio → synchroniser → equaliser → demapper → decoder → file.

use futuresdr::runtime::dev::DefaultCpuWriter;
use futuresdr::runtime::{BlockRef, Flowgraph};
use num_complex::Complex32;

use super::{Lent, Run, flowgraph};
use crate::base::error::Result;
use crate::blocks::{FrameSink, SampleSink, SampleSource, StageBlock, SyncBlock};
use crate::link::{Assembler, Delivery};
use crate::phy::{
    Decoder, Demapper, Equalizer, Monitor, Packet, Reception, Statistics, Synchronizer,
};
use crate::radio::{FileSink, Source};

pub(crate) struct Receiving {
    pub reception: Reception,
    pub assembler: Assembler,
    pub recorder: Option<FileSink>,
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
    pub fn run(self, radio: Box<dyn Source>, run: &Run) -> Result<Received> {
        let mut graph = flowgraph();
        let source = graph.add(SampleSource::new(radio, run.stop))?;
        self.run_behind(graph, &source, |b| b.output(), run)
    }

    /// Adds the receiver behind a block's `port`, and runs the whole graph. What was received is
    /// saved even if the run fails, and that failure is then left in its [`Stop`](crate::base::stop::Stop).
    pub(super) fn run_behind<B: 'static>(
        self,
        mut graph: Flowgraph,
        source: &BlockRef<B>,
        port: fn(&mut B) -> &mut DefaultCpuWriter<Complex32>,
        run: &Run,
    ) -> Result<Received> {
        let Self { reception, assembler, recorder, monitor, until_complete } = self;
        let sync = graph.add(SyncBlock::new(Synchronizer::new(reception.numerology, &monitor)))?;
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
        graph.stream(source, port, &sync, |b| b.input())?;
        graph.stream(&sync, |b| b.output(), &equalizer, |b| b.input())?;
        graph.stream(&equalizer, |b| b.output(), &demapper, |b| b.input())?;
        graph.stream(&demapper, |b| b.output(), &decoder, |b| b.input())?;
        graph.stream(&decoder, |b| b.output(), &sink, |b| b.input())?;

        let recorder = recorder.map(Lent::new);
        if let Some(recorder) = &recorder {
            let (lent, stop) = (recorder.handle(), run.stop.clone());
            let tap = graph.add(SampleSink::new(move |samples| {
                lent.work(&stop, |file| file.write(samples))
            }))?;
            graph.stream(source, port, &tap, |b| b.input())?;
        }

        let seconds = run.execute(graph)?;
        let recorded = recorder.map_or(Ok(()), |recorder| recorder.take_back().close());
        let delivery = assembler.take_back().finish()?;
        recorded.map(|()| Received { statistics: monitor.statistics(), delivery, seconds })
    }
}
