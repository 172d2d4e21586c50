//! A simulated channel, and perhaps a relay, where two radios would be.

use std::ops::ControlFlow;
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, unbounded};
use futuresdr::runtime::macros::connect;
use futuresdr::runtime::{BlockRef, Flowgraph};
use num_complex::Complex32;

use super::graph::{Run, flowgraph};
use super::receiver::equalize_behind;
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::blocks::{EachFrame, FrameSource, Lease, Listener, Pacer, ProtocolBlock, StageBlock};
use crate::channel::Channel;
use crate::ofdm::Numerology;
use crate::phy::{Burst, Equalized, Monitor, Relay, Stage};
use crate::radio::{Chunk, Transmission};

/// Silence before the end of the samples, so that delayed ones come out.
const TAIL: usize = 64;
/// The silence after which a frame has left the synchroniser, in FFT lengths.
const RELEASE_GAP: usize = 6;

/// One hop: what a receiver hears of each transmission and its pause.
pub(super) struct Hop(Channel);

impl Stage for Hop {
    type Input = Transmission;
    type Output = Chunk;

    fn process(
        &mut self,
        Transmission { mut samples, pause, .. }: Transmission,
    ) -> Result<Option<Chunk>> {
        samples.resize(samples.len() + pause, Complex32::ZERO);
        Ok(Some(Chunk::new(self.0.process(&samples))))
    }

    fn flush(&mut self) -> Result<Option<Chunk>> {
        Ok(Some(Chunk::new(self.0.process(&[Complex32::ZERO; TAIL]))))
    }
}

pub(crate) struct SimulatedPath {
    /// The first hop, and the relay at its end.
    pub relay: Option<(Channel, Relay)>,
    /// The hop to the receiver.
    pub channel: Channel,
}

impl SimulatedPath {
    /// Adds the path behind a sender's pacer. The relay leaves `gap` samples after each burst.
    pub(super) fn attach(
        self,
        graph: &mut Flowgraph,
        sender: BlockRef<StageBlock<Pacer>>,
        numerology: Numerology,
        gap: usize,
        stop: &Stop,
    ) -> Result<BlockRef<StageBlock<Hop>>> {
        let last_hop = StageBlock::new(Hop(self.channel));
        let Some((channel, relay)) = self.relay else {
            connect!(graph, sender > last_hop);
            return Ok(last_hop);
        };
        let first_hop = StageBlock::new(Hop(channel));
        let frames =
            ProtocolBlock::new(Listener::new(numerology, &Monitor::default(), stop), EachFrame);
        let relay = StageBlock::new(relay);
        let pacer = StageBlock::new(Pacer::new(gap));
        connect!(graph, sender > first_hop > frames > relay > pacer > last_hop);
        Ok(last_hop)
    }

    /// The whole graph from a source of bursts to `take`. Each frame comes out before the next goes in.
    pub(super) fn between(
        self,
        source: FrameSource<Burst>,
        listener: Listener,
        take: impl FnMut(Equalized) -> ControlFlow<()> + Send + 'static,
        stop: &Stop,
    ) -> Result<Flowgraph> {
        let gap = RELEASE_GAP * listener.numerology().fft;
        let pacer = StageBlock::new(Pacer::new(gap));
        let mut graph = flowgraph();
        connect!(graph, source > pacer);
        let hop = self.attach(&mut graph, pacer, listener.numerology(), gap, stop)?;
        equalize_behind(&mut graph, &hop, StageBlock::output, listener, take)?;
        Ok(graph)
    }
}

/// A running flowgraph of a [`SimulatedPath`], for a sender that acts on what arrived.
pub(super) struct SimulatedLink {
    bursts: Sender<(Burst, Lease)>,
    frames: Receiver<Equalized>,
    graph: JoinHandle<Result<()>>,
}

impl SimulatedLink {
    /// The flowgraph ends when this is dropped.
    pub fn start(
        path: SimulatedPath,
        numerology: Numerology,
        monitor: &Monitor,
        stop: &Stop,
    ) -> Result<Self> {
        let (bursts, leaving) = unbounded();
        let (arriving, frames) = unbounded();
        let take =
            move |frame| arriving.send(frame).map_or(ControlFlow::Break(()), ControlFlow::Continue);
        let listener = Listener::new(numerology, monitor, stop);
        let graph = path.between(FrameSource::leased(leaving.into_iter()), listener, take, stop)?;
        let stop = stop.clone();
        let graph = std::thread::spawn(move || Run::quiet(&stop).execute(graph).map(drop));
        Ok(Self { bursts, frames, graph })
    }

    /// Returns the frames that arrive, once every block is done with these bursts.
    pub fn carry(&mut self, bursts: Vec<Burst>) -> Result<Vec<Equalized>> {
        let (lease, lessor) = Lease::new();
        bursts.into_iter().for_each(|burst| drop(self.bursts.send((burst, lease.clone()))));
        drop(lease);
        while !lessor.wait(Duration::from_millis(100)) {
            if self.graph.is_finished() {
                return Err(Error::Run("the simulated channel has stopped".into()));
            }
        }
        Ok(self.frames.try_iter().collect())
    }
}
