//! A simulated channel from each of a sender's antennas to each of a receiver's.

use num_complex::Complex32;

use super::Channel;
use crate::base::error::Result;

/// One channel for each receiving antenna.
#[derive(Clone, Debug)]
pub(crate) struct ArrayChannel(Vec<Channel>);

impl ArrayChannel {
    /// `channel` leads from the first of one or two `senders` to the first of one or two `antennas`.
    pub fn new(channel: &Channel, senders: usize, antennas: usize) -> Result<Self> {
        (0..antennas)
            .map(|antenna| channel.to_antenna(antenna, senders))
            .collect::<Result<_>>()
            .map(Self)
    }

    /// What each antenna hears of what each sender's has `sent`. A second's samples are empty if there is none.
    pub fn process(&mut self, sent: [&[Complex32]; 2]) -> [Vec<Complex32>; 2] {
        [0, 1]
            .map(|antenna| self.0.get_mut(antenna).map_or(Vec::new(), |own| own.process_both(sent)))
    }

    /// Passes what has reached each antenna through that one's channel alone.
    pub fn process_each(&mut self, reached: [&[Complex32]; 2]) -> [Vec<Complex32>; 2] {
        [0, 1].map(|antenna| {
            self.0.get_mut(antenna).map_or(Vec::new(), |own| own.process(reached[antenna]))
        })
    }
}
