//! The sender: file → encoder → mapper → framer → pacer → radio.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futuresdr::runtime::macros::connect;
use futuresdr::runtime::{BlockRef, Flowgraph};
use serde::Serialize;

use super::graph::{Run, flowgraph};
use super::relay_room::Turns;
use crate::base::error::Result;
use crate::base::stop::Stop;
use crate::blocks::{FrameSource, FrameWriter, Pacer, RadioSink, RadioSource, StageBlock};
use crate::link::Segmenter;
use crate::phy::{Encoder, Framer, Mapper, Packet, Scheme, Stage};
use crate::radio::{Chunk, RxStream, Transmission, TxStream};

pub(crate) struct Sending {
    pub segmenter: Segmenter,
    pub scheme: Scheme,
    pub back_off_db: f64,
    /// Silence after each burst, in samples.
    pub gap: usize,
    pub turns: Option<Turns>,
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
    /// Adds the blocks up to the pacer.
    pub(super) fn attach(
        self,
        graph: &mut Flowgraph,
        stop: &Stop,
    ) -> Result<BlockRef<StageBlock<Pacer>>> {
        let Self { mut segmenter, scheme, back_off_db, gap, turns, frames } = self;
        let scheme = scheme.protecting_short_frames(segmenter.packet_bytes());
        let (count, samples) = scheme.full_burst(segmenter.packet_bytes())?;
        let period = (samples + gap).div_ceil(count);
        let batch = turns.map(|turns| turns.frames(period) as u64);
        let stop = stop.clone();
        let source = FrameSource::new(std::iter::from_fn(move || {
            let packet = stop.check(segmenter.next_packet())?.filter(|_| !stop.requested())?;
            let count = frames.fetch_add(1, Ordering::Relaxed) + 1;
            let yields =
                batch.is_some_and(|batch| count.is_multiple_of(batch) || segmenter.has_ended());
            Some(Packet { yields, ..packet })
        }));
        let encoder = StageBlock::new(Encoder::new(&scheme));
        let mapper = StageBlock::new(Mapper::new(&scheme));
        let framer = StageBlock::new(Framer::new(&scheme, back_off_db));
        let mut pacer = Pacer::new(gap).with_relay_guard(turns.map(Turns::room));
        pacer.limits = turns.map(|own| own.limits).unwrap_or_default();
        let pacer = StageBlock::new(pacer.streaming());
        connect!(graph, source > encoder > mapper > framer > pacer);
        Ok(pacer)
    }

    pub fn run(mut self, mut radio: TxStream, run: &Run) -> Result<Sent> {
        self.scheme = self.scheme.within(radio.limits.burst);
        self.turns = self.turns.map(|turns| turns.within(radio.take_limits()));
        let mut graph = flowgraph();
        let pacer = self.attach(&mut graph, run.stop)?;
        conclude(transmit(graph, &pacer, StageBlock::output, radio, run)?, run.stop)
    }
}

/// Sends transmissions as they are. A failure is left in the run's `Stop`.
pub(super) fn send_transmissions(
    transmissions: impl Iterator<Item = Transmission> + Send + 'static,
    radio: TxStream,
    run: &Run,
) -> Result<Sent> {
    let mut graph = flowgraph();
    let source = graph.add(FrameSource::new(transmissions))?;
    transmit(graph, &source, FrameSource::output, radio, run)
}

struct Replay;

impl Stage for Replay {
    type Input = Chunk;
    type Output = Transmission;

    fn process(&mut self, chunk: Chunk) -> Result<Option<Transmission>> {
        Ok(Some(Transmission {
            closes: false,
            frames: 0,
            second: chunk.second,
            ..Transmission::new(chunk.samples)
        }))
    }
}

/// Sends a recording's samples as they are.
pub(crate) fn replay(recording: RxStream, radio: TxStream, run: &Run) -> Result<Sent> {
    let source = RadioSource::new(recording);
    let replay = StageBlock::new(Replay);
    let mut graph = flowgraph();
    connect!(graph, source > replay);
    conclude(transmit(graph, &replay, StageBlock::output, radio, run)?, run.stop)
}

/// Adds the radio behind a block's `port`, and runs the whole graph.
fn transmit<B: 'static>(
    mut graph: Flowgraph,
    source: &BlockRef<B>,
    port: fn(&mut B) -> &mut FrameWriter<Transmission>,
    radio: TxStream,
    run: &Run,
) -> Result<Sent> {
    let sink = graph.add(RadioSink::new(radio))?;
    graph.stream(source, port, &sink, RadioSink::input)?;
    let (ended, seconds) = run.execute(graph)?;
    let counts = ended.with(&sink, RadioSink::counts)?;
    let samples = counts.samples;
    Ok(Sent {
        frames_sent: counts.frames_sent,
        samples,
        seconds,
        samples_per_second: samples as f64 / seconds,
    })
}

/// The radio may also fail, or be interrupted, while its last samples leave.
fn conclude(sent: Sent, stop: &Stop) -> Result<Sent> {
    stop.outcome().map(|()| sent)
}
