//! The sender: file → encoder → mapper → framer → radio.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futuresdr::runtime::{BlockRef, Flowgraph};
use serde::Serialize;

use super::{Lent, Run, flowgraph};
use crate::base::error::Result;
use crate::base::stop::Stop;
use crate::blocks::{FrameSink, FrameSource, StageBlock};
use crate::link::Segmenter;
use crate::phy::{Burst, Encoder, Framer, Mapper, Scheme};
use crate::radio::Sink;

pub(crate) struct Sending {
    pub segmenter: Segmenter,
    pub scheme: Scheme,
    pub back_off_db: f64,
    /// Silence after each frame, in samples.
    pub pause: usize,
    /// Counts the frames as they are made.
    pub frames: Arc<AtomicU64>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Sent {
    pub frames_sent: u64,
    pub samples: u64,
    pub seconds: f64,
    pub samples_per_second: f64,
}

impl Sending {
    /// Adds the blocks up to the framer.
    pub(super) fn attach(
        self,
        graph: &mut Flowgraph,
        stop: &Stop,
    ) -> Result<BlockRef<StageBlock<Framer>>> {
        let Self { mut segmenter, scheme, back_off_db, frames, .. } = self;
        let stop = stop.clone();
        let packets = std::iter::from_fn(move || {
            let packet = stop.check(segmenter.next_packet())?.filter(|_| !stop.requested())?;
            frames.fetch_add(1, Ordering::Relaxed);
            Some(packet)
        });
        let source = graph.add(FrameSource::new(packets))?;
        let encoder = graph.add(StageBlock::new(Encoder::new(&scheme)))?;
        let mapper = graph.add(StageBlock::new(Mapper::new(&scheme)))?;
        let framer = graph.add(StageBlock::new(Framer::new(&scheme, back_off_db)))?;
        graph.stream(&source, |b| b.output(), &encoder, |b| b.input())?;
        graph.stream(&encoder, |b| b.output(), &mapper, |b| b.input())?;
        graph.stream(&mapper, |b| b.output(), &framer, |b| b.input())?;
        Ok(framer)
    }

    pub fn run(self, radio: Box<dyn Sink>, run: &Run) -> Result<Sent> {
        let mut graph = flowgraph();
        let (pause, stop) = (self.pause, run.stop.clone());
        let framer = self.attach(&mut graph, run.stop)?;
        let radio = Lent::new((radio, 0));
        let lent = radio.handle();
        let sink = graph.add(FrameSink::new(move |burst: Burst| {
            lent.work(&stop, |(radio, frames)| {
                stop.unless_interrupted()?;
                radio.send(&burst.samples, pause).map(|()| *frames += 1)
            })
        }))?;
        graph.stream(&framer, |b| b.output(), &sink, |b| b.input())?;
        let seconds = run.execute(graph)?;
        run.stop.outcome()?;
        let (mut radio, frames_sent) = radio.take_back();
        let samples = radio.finish()?;
        Ok(Sent { frames_sent, samples, seconds, samples_per_second: samples as f64 / seconds })
    }
}
