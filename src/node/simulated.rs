//! Bursts through a simulated channel, and perhaps a relay, to equalised frames, on one thread.

use num_complex::Complex32;

use crate::base::error::Result;
use crate::channel::Channel;
use crate::ofdm::Numerology;
use crate::phy::{Burst, Captured, Equalized, Equalizer, Monitor, Relay, Stage, Synchronizer};

/// Silence after each burst, so that a fading channel can change, and after each batch, so that
/// its last frame comes out.
const GAP: usize = 64;
const FLUSH: usize = 4096;

struct Hop(Channel, Synchronizer);

impl Hop {
    fn carry(&mut self, bursts: impl IntoIterator<Item = Burst>) -> Vec<Captured> {
        let mut frames = Vec::new();
        for samples in bursts
            .into_iter()
            .map(|burst| (burst.samples, GAP))
            .chain([(Vec::new(), FLUSH)])
            .map(padded)
        {
            frames.extend(self.1.push(&self.0.process(&samples)));
        }
        frames
    }
}

fn padded((mut samples, zeros): (Vec<Complex32>, usize)) -> Vec<Complex32> {
    samples.resize(samples.len() + zeros, Complex32::ZERO);
    samples
}

pub(crate) struct SimulatedLink {
    first: Option<(Hop, Relay)>,
    last: Hop,
    equalizer: Equalizer,
}

impl SimulatedLink {
    pub fn new(
        relay: Option<(Channel, Relay)>,
        channel: Channel,
        numerology: Numerology,
        monitor: &Monitor,
    ) -> Self {
        let hop = |channel, monitor: &Monitor| Hop(channel, Synchronizer::new(numerology, monitor));
        Self {
            first: relay.map(|(channel, relay)| (hop(channel, &Monitor::default()), relay)),
            last: hop(channel, monitor),
            equalizer: Equalizer::new(numerology, monitor),
        }
    }

    pub fn carry(&mut self, mut bursts: Vec<Burst>) -> Result<Vec<Equalized>> {
        if let Some((hop, relay)) = &mut self.first {
            bursts = hop
                .carry(bursts)
                .into_iter()
                .filter_map(|frame| relay.process(frame).transpose())
                .collect::<Result<_>>()?;
        }
        self.last
            .carry(bursts)
            .into_iter()
            .filter_map(|frame| self.equalizer.process(frame).transpose())
            .collect()
    }
}
