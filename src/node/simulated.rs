//! A simulated channel, and perhaps a relay, where two radios would be.

use std::ops::ControlFlow;
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, unbounded};
use futuresdr::runtime::macros::connect;
use futuresdr::runtime::{BlockRef, Flowgraph};
use num_complex::Complex32;

use super::graph::{Run, flowgraph};
use super::radiator::Radiator;
use super::receiver::{capture_behind, equalizing};
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::blocks::{FrameSink, FrameSource, Lease, Listener, Pacer, StageBlock};
use crate::channel::ArrayChannel;
use crate::ofdm::Numerology;
use crate::phy::{Burst, Captured, Equalized, Monitor, Relay, Stage, Synchronizer};
use crate::radio::{Chunk, Transmission};

/// Silence before the end of the samples, so that delayed ones come out.
const TAIL: usize = 64;
/// The silence after which a frame has left the synchroniser, in FFT lengths.
const RELEASE_GAP: usize = 6;

/// The [`Stage`] from a sender's transmissions, with their pauses, to what a receiver hears.
pub(crate) struct SimulatedPath {
    pub radiator: Option<Radiator>,
    pub relay: Option<SimulatedRelay>,
    /// The hop to the receiver.
    pub channel: ArrayChannel,
}

/// An amplify-and-forward relay. The receiver hears it in turn with the sender, as on one frequency.
pub(crate) struct SimulatedRelay {
    first_hop: ArrayChannel,
    synchronizer: Synchronizer,
    relay: Relay,
    radiator: Option<Radiator>,
    /// From the sender straight to the receiver.
    direct: Option<ArrayChannel>,
    /// The silence after each burst, in samples.
    gap: usize,
}

fn both([first, second]: &[Vec<Complex32>; 2]) -> [&[Complex32]; 2] {
    [first, second]
}

impl SimulatedRelay {
    pub fn new(
        first_hop: ArrayChannel,
        (relay, radiator): (Relay, Option<Radiator>),
        direct: Option<ArrayChannel>,
        numerology: Numerology,
    ) -> Self {
        let synchronizer = Synchronizer::new(numerology, &Monitor::default());
        Self { first_hop, synchronizer, relay: relay.marking(), radiator, direct, gap: 0 }
    }

    /// What it sends for the frames that these `samples` complete, or that are left at the stream's end.
    fn forward(
        &mut self,
        samples: [&[Complex32]; 2],
        is_last: bool,
    ) -> Result<[Vec<Complex32>; 2]> {
        let mut frames = Vec::new();
        self.synchronizer.push_into(both(&self.first_hop.process(samples)), &mut frames);
        if is_last {
            frames.extend(self.synchronizer.finish());
        }
        // The other path's samples come next, so none of this burst may stay behind in its channel.
        let gap = if self.direct.is_some() { self.gap.max(TAIL) } else { self.gap };
        let mut sent = Burst::default();
        for frame in frames {
            if let Some(burst) = self.relay.process(frame)? {
                let transmission = Transmission {
                    pause: gap,
                    second: burst.second,
                    ..Transmission::new(burst.samples)
                };
                let [samples, second] = Radiator::send(self.radiator.as_mut(), transmission);
                sent = sent.joined(Burst { samples, second, ..Burst::default() });
            }
        }
        Ok([sent.samples, sent.second])
    }
}

impl Stage for SimulatedPath {
    type Input = Transmission;
    type Output = Chunk;

    fn process(&mut self, transmission: Transmission) -> Result<Option<Chunk>> {
        let pause = transmission.pause;
        let mut samples = Radiator::send(self.radiator.as_mut(), transmission);
        let Some(relay) = &mut self.relay else {
            return Ok(Some(Chunk::of_antennas(self.channel.process(both(&samples)))));
        };
        let mut heard = self.channel.process(both(&relay.forward(both(&samples), false)?));
        if let Some(direct) = &mut relay.direct {
            samples[0].resize(samples[0].len() + TAIL.saturating_sub(pause), Complex32::ZERO);
            for (relayed, direct) in heard.iter_mut().zip(direct.process(both(&samples))) {
                relayed.splice(..0, direct);
            }
        }
        Ok(Some(Chunk::of_antennas(heard)))
    }

    fn flush(&mut self) -> Result<Option<Chunk>> {
        let silence = [Complex32::ZERO; TAIL];
        let mut sent = self
            .relay
            .as_mut()
            .map_or(Ok(Default::default()), |relay| relay.forward([&silence, &[]], true))?;
        sent[0].extend(silence);
        Ok(Some(Chunk::of_antennas(self.channel.process(both(&sent)))))
    }
}

impl SimulatedPath {
    /// Adds the path behind a sender's pacer. The relay leaves `gap` samples after each burst.
    pub(super) fn attach(
        mut self,
        graph: &mut Flowgraph,
        sender: BlockRef<StageBlock<Pacer>>,
        gap: usize,
    ) -> Result<BlockRef<StageBlock<Self>>> {
        self.relay.iter_mut().for_each(|relay| relay.gap = gap);
        let path = StageBlock::new(self);
        connect!(graph, sender > path);
        Ok(path)
    }

    /// The whole graph from a source of bursts to a `sink`. Each frame comes out before the next goes in.
    pub(super) fn between(
        self,
        source: FrameSource<Burst>,
        listener: Listener,
        sink: FrameSink<Captured>,
    ) -> Result<Flowgraph> {
        let gap = RELEASE_GAP * listener.numerology().fft;
        let pacer = StageBlock::new(Pacer::new(gap));
        let mut graph = flowgraph();
        connect!(graph, source > pacer);
        let hop = self.attach(&mut graph, pacer, gap)?;
        capture_behind(&mut graph, &hop, StageBlock::output, listener, sink)?;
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
        let sink = equalizing(&listener, take);
        let graph = path.between(FrameSource::leased(leaving.into_iter()), listener, sink)?;
        let stop = stop.clone();
        let graph = std::thread::spawn(move || Run::quiet(&stop).execute(graph).map(drop));
        Ok(Self { bursts, frames, graph })
    }

    /// Hands each frame to `take` as it arrives, and returns once every block is done with these bursts.
    pub fn carry(
        &mut self,
        bursts: Vec<Burst>,
        mut take: impl FnMut(Equalized) -> Result<()>,
    ) -> Result<()> {
        let (lease, lessor) = Lease::new();
        bursts.into_iter().for_each(|burst| drop(self.bursts.send((burst, lease.clone()))));
        drop(lease);
        loop {
            let is_done = lessor.wait(Duration::from_micros(200));
            self.frames.try_iter().try_for_each(&mut take)?;
            if is_done {
                return Ok(());
            }
            if self.graph.is_finished() {
                return Err(Error::Run("the simulated channel has stopped".into()));
            }
        }
    }
}
