//! The sender: file → encoder → mapper → framer → radio.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use futuresdr::runtime::{BlockRef, Flowgraph};
use serde::Serialize;

use super::{Lent, Run, flowgraph};
use crate::base::error::Result;
use crate::base::stop::Stop;
use crate::blocks::{FrameSink, FrameSource, StageBlock};
use crate::link::Segmenter;
use crate::phy::{Burst, Encoder, Framer, Mapper, Packet, Relay, Scheme};
use crate::radio::{Sink, Source, Transmission};

pub(crate) struct Sending {
    pub segmenter: Segmenter,
    pub scheme: Scheme,
    pub back_off_db: f64,
    /// Silence after each frame, in samples.
    pub gap: usize,
    pub turns: Option<Turns>,
    /// Counts the frames as they are made.
    pub frames: Arc<AtomicU64>,
}

/// How a sender leaves room for a relay on its frequency: it sends a train of frames, marks the
/// last, and stays silent while the relay repeats them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Turns {
    /// The longest train, in samples. A train has at least one frame.
    pub slot: usize,
    /// What the relay needs besides the train's own length, in samples.
    pub guard: usize,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Sent {
    pub frames_sent: u64,
    pub samples: u64,
    pub seconds: f64,
    pub samples_per_second: f64,
}

/// Turns bursts into transmissions, with the pauses that go between them.
pub(crate) struct Pacer {
    pub gap: usize,
    pub guard: usize,
    /// What the relay will send for the train so far, in samples.
    pub owed: usize,
}

impl Pacer {
    pub fn pace(&mut self, Burst { samples, yields }: Burst) -> Transmission {
        self.owed += samples.len() + Relay::ADDED_SAMPLES;
        let pause = if yields { std::mem::take(&mut self.owed) + self.guard } else { self.gap };
        Transmission { samples, pause, closes: yields, at: None }
    }
}

impl Sending {
    /// Adds the blocks up to the framer.
    pub(super) fn attach(
        self,
        graph: &mut Flowgraph,
        stop: &Stop,
    ) -> Result<BlockRef<StageBlock<Framer>>> {
        let Self { mut segmenter, scheme, back_off_db, gap, turns, frames } = self;
        let period = scheme.burst_samples(segmenter.packet_bytes())? + gap;
        let train = turns.map(|turns| (turns.slot / period).max(1) as u64);
        let stop = stop.clone();
        let packets = std::iter::from_fn(move || {
            let packet = stop.check(segmenter.next_packet())?.filter(|_| !stop.requested())?;
            let count = frames.fetch_add(1, Ordering::Relaxed) + 1;
            let yields =
                train.is_some_and(|train| count.is_multiple_of(train) || segmenter.has_ended());
            Some(Packet { yields, ..packet })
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
        let mut pacer =
            Pacer { gap: self.gap, guard: self.turns.map_or(0, |turns| turns.guard), owed: 0 };
        let framer = self.attach(&mut graph, run.stop)?;
        let radio = Lent::new((radio, 0));
        let lent = radio.handle();
        let stop = run.stop.clone();
        let sink = graph.add(FrameSink::new(move |burst: Burst| {
            lent.work(&stop, |(radio, frames)| {
                stop.unless_interrupted()?;
                radio.send(pacer.pace(burst)).map(|()| *frames += 1)
            })
        }))?;
        graph.stream(&framer, |b| b.output(), &sink, |b| b.input())?;
        let started = Instant::now();
        run.execute(graph)?;
        let (radio, frames_sent) = radio.take_back();
        finish(radio, frames_sent, started, run.stop)
    }
}

/// Sends a recording's samples as they are.
pub(crate) fn replay(
    mut recording: impl Source,
    mut radio: Box<dyn Sink>,
    stop: &Stop,
) -> Result<Sent> {
    let started = Instant::now();
    while !stop.requested()
        && let Some(Some(chunk)) = stop.check(recording.read())
    {
        stop.check(radio.send(Transmission {
            samples: chunk.samples,
            pause: 0,
            closes: false,
            at: None,
        }));
    }
    finish(radio, 0, started, stop)
}

fn finish(
    mut radio: Box<dyn Sink>,
    frames_sent: u64,
    started: Instant,
    stop: &Stop,
) -> Result<Sent> {
    stop.outcome()?;
    let samples = radio.finish()?;
    // The radio may also fail, or be interrupted, while its last samples leave.
    stop.outcome()?;
    let seconds = started.elapsed().as_secs_f64();
    Ok(Sent { frames_sent, samples, seconds, samples_per_second: samples as f64 / seconds })
}
