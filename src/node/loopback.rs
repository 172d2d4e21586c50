//! Sender, simulated channel and receiver in one flowgraph.

use super::{Received, Receiving, Run, Sending, flowgraph};
use crate::base::error::Result;
use crate::blocks::{ChannelBlock, Serializer};
use crate::channel::{Channel, Impairments};

pub(crate) struct Loopback {
    pub sending: Sending,
    pub receiving: Receiving,
    pub impairments: Impairments,
    /// Es/N0 on a data subcarrier.
    pub snr_db: f64,
    /// In samples a second. It only gives the channel's figures in Hz their meaning.
    pub rate: f64,
    pub seed: u64,
}

impl Loopback {
    pub fn run(self, run: &Run) -> Result<Received> {
        let Self { sending, receiving, impairments, snr_db, rate, seed } = self;
        let noise_power = sending.scheme.noise_power(sending.back_off_db, snr_db);
        let mut graph = flowgraph();
        let serializer = graph.add(Serializer::new(sending.pause))?;
        let channel =
            graph.add(ChannelBlock::new(Channel::new(impairments, rate, noise_power, seed)?))?;
        let framer = sending.attach(&mut graph, run.stop)?;
        graph.stream(&framer, |b| b.output(), &serializer, |b| b.input())?;
        graph.stream(&serializer, |b| b.output(), &channel, |b| b.input())?;
        receiving.run_behind(graph, &channel, |b| b.output(), run)
    }
}
