//! The receiver: radio → synchroniser, equaliser, demapper and decoder → file.

use std::ops::ControlFlow;
use std::thread::JoinHandle;

use crossbeam_channel::bounded;

use futuresdr::runtime::macros::connect;
use futuresdr::runtime::{BlockRef, Flowgraph};

#[cfg(feature = "train")]
use super::adapting::Adapting;
use super::graph::{Run, flowgraph};
use super::symbol_file::SymbolFile;
use crate::base::error::Result;
use crate::base::stop::Stop;
use crate::blocks::{
    Delivery, EachFrame, FileWriter, FrameSink, FrameWriter, Listener, ProtocolBlock, RadioSource,
    ReceiverBlock,
};
#[cfg(feature = "train")]
use crate::learn::online::adapt::Adapter;
use crate::phy::{Captured, Equalized, FrameReceiver, Packet, Reception, Statistics};
use crate::radio::{Chunk, RxStream};

/// Frames whose symbols may wait to be written.
const WAITING_FRAMES: usize = 64;

pub(crate) struct Receiving {
    pub listener: Listener,
    pub reception: Reception,
    pub threads: usize,
    #[cfg(feature = "train")]
    pub adapting: Option<Adapting>,
    pub writer: FileWriter,
    pub symbols: Option<SymbolFile>,
}

pub(crate) struct Received {
    /// If it was adapting, and a frame came.
    #[cfg(feature = "train")]
    pub adapter: Option<Adapter>,
    pub statistics: Statistics,
    pub delivery: Delivery,
    pub seconds: f64,
}

/// Writes the receiver's frames on a thread of its own, since that encodes each again. The thread ends with
/// the receiver, and gives the file back unless a write has failed.
fn record(
    mut file: SymbolFile,
    receiver: &mut ReceiverBlock,
    stop: &Stop,
) -> JoinHandle<Option<SymbolFile>> {
    let (observed, frames) = bounded(WAITING_FRAMES);
    receiver.also_observe(move |packet, observation| {
        drop(observed.send((packet.clone(), observation)))
    });
    let stop = stop.clone();
    std::thread::spawn(move || {
        let written = frames.iter().try_for_each(|(packet, seen)| file.add(&packet, &seen));
        stop.check(written).map(|()| file)
    })
}

/// What was received is saved even if the run fails, and that failure is then left in its `Stop`.
impl Receiving {
    pub fn run(self, radio: RxStream, run: &Run) -> Result<Received> {
        let mut graph = flowgraph();
        let source = graph.add(RadioSource::new(radio))?;
        self.run_behind(graph, &source, RadioSource::output, run)
    }

    /// Adds the receiver behind a block's `port`, and runs the whole graph.
    pub(super) fn run_behind<B: 'static>(
        self,
        mut graph: Flowgraph,
        source: &BlockRef<B>,
        port: fn(&mut B) -> &mut FrameWriter<Chunk>,
        run: &Run,
    ) -> Result<Received> {
        let Self { listener, reception, threads, writer, symbols, .. } = self;
        let monitor = listener.monitor().clone();
        let mut receiver = ReceiverBlock::new(listener, &reception, threads);
        #[cfg(feature = "train")]
        let learner = self.adapting.map(|adapting| adapting.start(&mut receiver));
        let recorder = symbols.map(|file| record(file, &mut receiver, run.stop));
        connect!(graph, receiver > writer);
        graph.stream(source, port, &receiver, ReceiverBlock::input)?;
        let (mut ended, seconds) = run.execute(graph)?;
        let delivery = ended.with_mut(&writer, FileWriter::finish)??;
        // The learner ends when the decoders are gone.
        drop(ended);
        if let Some(Ok(Some(file))) = recorder.map(JoinHandle::join) {
            file.finish()?;
        }
        Ok(Received {
            #[cfg(feature = "train")]
            adapter: learner.map_or(Ok(None), |learner| learner.finish())?,
            statistics: monitor.statistics(),
            delivery,
            seconds,
        })
    }
}

/// The graph of `rx`, with a `sink` where the file would be written.
pub(super) fn receiver_graph(
    source: RadioSource,
    receiver: ReceiverBlock,
    sink: FrameSink<Packet>,
) -> Result<Flowgraph> {
    let mut graph = flowgraph();
    connect!(graph, source > receiver > sink);
    Ok(graph)
}

/// Adds the synchroniser behind a block's `port`, and hands each frame to `take`.
pub(super) fn capture_behind<B: 'static>(
    graph: &mut Flowgraph,
    source: &BlockRef<B>,
    port: fn(&mut B) -> &mut FrameWriter<Chunk>,
    listener: Listener,
    sink: FrameSink<Captured>,
) -> Result<()> {
    let frames = add_synchronizer(graph, listener, sink)?;
    Ok(graph.stream(source, port, &frames, ProtocolBlock::input)?)
}

/// Returns its first block. It is not generic, because each copy of a `connect!` is slow to compile.
fn add_synchronizer(
    graph: &mut Flowgraph,
    listener: Listener,
    sink: FrameSink<Captured>,
) -> Result<BlockRef<ProtocolBlock<EachFrame>>> {
    let frames = ProtocolBlock::new(listener, EachFrame);
    connect!(graph, frames > sink);
    Ok(frames)
}

/// Runs a radio's frames into `sink`, until either ends.
pub(super) fn capture(
    radio: RxStream,
    listener: Listener,
    sink: FrameSink<Captured>,
    run: &Run,
) -> Result<()> {
    let mut graph = flowgraph();
    let source = graph.add(RadioSource::new(radio))?;
    capture_behind(&mut graph, &source, RadioSource::output, listener, sink)?;
    run.execute(graph).map(drop)
}

/// A sink that equalises the `listener`'s frames, and hands each to `take`.
pub(super) fn equalizing(
    listener: &Listener,
    mut take: impl FnMut(Equalized) -> ControlFlow<()> + Send + 'static,
) -> FrameSink<Captured> {
    let reception = Reception { numerology: listener.numerology(), ..Reception::default() };
    let mut receiver = FrameReceiver::new(&reception, listener.monitor());
    FrameSink::new(move |frame: Captured| {
        let equalized = receiver.equalize(&frame);
        frame.recycle();
        take(equalized)
    })
}
