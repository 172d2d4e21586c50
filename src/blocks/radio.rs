//! A radio or an IQ file at either end of a flowgraph. Each block has its own thread.

use futuresdr::runtime::dev::prelude::*;
use serde::Serialize;

use super::lease::{Lease, Lessor};
use super::licensee::Licensee;
use super::queue::POLL;
use super::{FrameReader, FrameWriter};
use crate::base::pool;
use crate::base::stop::Stop;
use crate::radio::device::{HealthLog, RealTime};
use crate::radio::{Chunk, RxStream, Sink, Source, Transmission, TxStream};

/// Gives a radio's or a file's samples on `output`, as [`Chunk`]s with their time stamps and gaps.
///
/// It ends with the file, when the stream's [`Stop`] is raised, or when the block that it feeds ends. A
/// virtual radio in lock step is read only when the work on its last chunk is done, so its runs repeat.
#[derive(Block)]
#[blocking]
pub struct RadioSource {
    source: Option<Box<dyn Source>>,
    stop: Stop,
    unanswered: Option<Lessor>,
    priority: Option<RealTime>,
    #[output]
    output: FrameWriter<Chunk>,
}

impl RadioSource {
    /// Wraps a stream.
    pub fn new(stream: RxStream) -> Self {
        // A file can wait, and a short queue keeps its chunks in the cache.
        let output =
            if stream.info.is_live() { FrameWriter::default() } else { FrameWriter::with_depth(6) };
        Self {
            source: Some(stream.source),
            stop: stream.stop,
            unanswered: None,
            priority: None,
            output,
        }
    }
}

/// Yields once. A blocking block gets the runtime's messages through another task on its own thread,
/// so one that never yields does not learn that the block it feeds has ended.
async fn receive_messages() {
    let mut has_yielded = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return std::task::Poll::Ready(());
        }
        context.waker().wake_by_ref();
        std::task::Poll::Pending
    })
    .await;
}

impl Kernel for RadioSource {
    async fn init(&mut self, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        // Each chunk passes this thread, which would otherwise wait for a core behind the decoders.
        if self.source.as_ref().is_some_and(|source| source.is_real_time()) {
            self.priority = RealTime::for_radio();
        }
        Ok(())
    }

    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        let Some(source) = self.source.as_mut().filter(|_| !self.stop.requested()) else {
            io.finished = true;
            return Ok(());
        };
        self.priority.take_if(RealTime::is_abused);
        self.output.set_urgent(self.priority.as_ref().is_some_and(RealTime::leaves_room));
        if self.unanswered.is_some() {
            self.unanswered.take_if(|lessor| lessor.wait(POLL));
            // That chunk may have ended the node, and then nothing more must be read.
            receive_messages().await;
            io.call_again = true;
        } else if self.output.has_room() {
            self.output.pool.join();
            let (lease, lessor) = source.is_lock_step().then(Lease::new).unzip();
            self.unanswered = lessor;
            match self.stop.check(source.read()).flatten() {
                Some(chunk) => self.output.push_leased(chunk, lease.unwrap_or_default()),
                None => io.finished = true,
            }
            io.call_again = true;
        }
        Ok(())
    }

    async fn deinit(&mut self, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        // A radio in lock step sends its last samples only once nobody reads it.
        self.source = None;
        self.priority = None;
        Ok(())
    }
}

/// What a [`RadioSink`] has done.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct SinkCounts {
    /// Frames that went to the radio.
    pub frames_sent: u64,
    /// Frames that found no room there.
    pub frames_dropped: u64,
    /// Samples sent, pauses included. It is known once the sink has ended.
    pub samples: u64,
}

/// Sends each [`Transmission`] from `input`, at its time if it has one, and ends when all have left.
///
/// If the stream's [`Stop`] has failed or been interrupted, it sends no more, and a file does not get
/// its name.
#[derive(Block)]
#[blocking]
pub struct RadioSink {
    sink: Option<Box<dyn Sink>>,
    stop: Stop,
    drops: bool,
    health: HealthLog,
    counts: SinkCounts,
    #[input]
    input: FrameReader<Transmission>,
}

impl RadioSink {
    /// A sink that makes the blocks before it wait for the radio.
    pub fn new(stream: TxStream) -> Self {
        Self {
            health: stream.info.health.clone(),
            stop: stream.stop.clone(),
            sink: Some(Licensee::wrap(stream)),
            drops: false,
            counts: SinkCounts::default(),
            input: FrameReader::default(),
        }
    }

    /// Drops what a radio has no room for. A node that also listens needs this, since waiting would
    /// overflow its receiver and cut frames at random. A file always has room.
    pub fn dropping_when_full(self) -> Self {
        Self { drops: true, ..self }
    }

    /// The counts until now.
    pub fn counts(&self) -> SinkCounts {
        self.counts
    }
}

impl Kernel for RadioSink {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        let Some(sink) = &mut self.sink else { return Ok(()) };
        while !self.stop.is_aborted()
            && let Some((transmission, lease)) = self.input.pop_leased()
        {
            let frames = transmission.frames;
            let has_room = sink.has_room();
            if self.drops && !has_room {
                self.counts.frames_dropped += frames;
                pool::recycle(transmission.samples);
                continue;
            }
            // In lock step, room comes only when the source reads on.
            let _lease = has_room.then_some(lease);
            self.health.count_saturated(transmission.clipped);
            if self.stop.check(sink.send(transmission)).is_none() {
                io.finished = true;
                return Ok(());
            }
            self.counts.frames_sent += frames;
        }
        io.finished = self.stop.is_aborted() || self.input.is_drained();
        if io.finished && !self.stop.is_aborted() {
            self.counts.samples = self.stop.check(sink.finish()).unwrap_or(0);
        }
        Ok(())
    }

    async fn deinit(&mut self, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        self.sink = None;
        Ok(())
    }
}
