//! Sender, simulated channel, perhaps a relay, and receiver in one flowgraph.

use futuresdr::runtime::{BlockRef, Flowgraph};

use super::{Lent, Received, Receiving, Run, Sending, flowgraph};
use crate::base::error::Result;
use crate::blocks::{ChannelBlock, FrameWriter, Serializer, StageBlock, SyncBlock, Tap};
use crate::channel::Channel;
use crate::phy::{Burst, Monitor, Relay, Synchronizer};
use crate::radio::FileSink;

pub(crate) struct Loopback {
    pub sending: Sending,
    /// The first hop, and the relay at its end.
    pub relay: Option<(Channel, Relay)>,
    /// The hop to the receiver.
    pub channel: Channel,
    pub recorder: Option<FileSink>,
    pub receiving: Receiving,
}

impl Loopback {
    pub fn run(self, run: &Run) -> Result<Received> {
        let Self { sending, relay, channel, recorder, receiving } = self;
        let numerology = receiving.reception.numerology;
        let gap = sending.gap;
        let synchronizer =
            |monitor: &Monitor| SyncBlock::new(Synchronizer::new(numerology, monitor));
        let mut graph = flowgraph();
        let framer = sending.attach(&mut graph, run.stop)?;
        let last_hop = match relay {
            None => hop(&mut graph, &framer, |b| b.output(), gap, channel)?,
            Some((first_channel, relay)) => {
                let first_hop = hop(&mut graph, &framer, |b| b.output(), gap, first_channel)?;
                let sync = graph.add(synchronizer(&Monitor::default()))?;
                let relay = graph.add(StageBlock::new(relay))?;
                graph.stream(&first_hop, |b| b.output(), &sync, |b| b.input())?;
                graph.stream(&sync, |b| b.output(), &relay, |b| b.input())?;
                hop(&mut graph, &relay, |b| b.output(), gap, channel)?
            }
        };
        let sync = graph.add(synchronizer(&receiving.monitor))?;
        graph.stream(&last_hop, |b| b.output(), &sync, |b| b.input())?;

        let recorder = recorder.map(Lent::new);
        if let Some(recorder) = &recorder {
            let lent = recorder.handle();
            let stop = run.stop.clone();
            let tap =
                graph.add(Tap::new(move |samples| lent.work(&stop, |file| file.write(samples))))?;
            graph.stream(&last_hop, |b| b.output(), &tap, |b| b.input())?;
        }
        let received = receiving.run_behind(graph, &sync, |b| b.output(), run)?;
        recorder.map_or(Ok(()), |recorder| recorder.take_back().close()).map(|()| received)
    }
}

/// Puts a block's bursts on a channel.
fn hop<B: 'static>(
    graph: &mut Flowgraph,
    source: &BlockRef<B>,
    port: fn(&mut B) -> &mut FrameWriter<Burst>,
    gap: usize,
    channel: Channel,
) -> Result<BlockRef<ChannelBlock>> {
    let serializer = graph.add(Serializer::new(gap))?;
    let channel = graph.add(ChannelBlock::new(channel))?;
    graph.stream(source, port, &serializer, |b| b.input())?;
    graph.stream(&serializer, |b| b.output(), &channel, |b| b.input())?;
    Ok(channel)
}
