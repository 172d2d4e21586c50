//! A simulated channel to each of a receiver's antennas.

use num_complex::Complex32;

use super::Channel;

#[derive(Clone, Debug)]
pub(crate) struct ArrayChannel {
    first: Channel,
    second: Option<Channel>,
}

impl ArrayChannel {
    /// `channel` leads to the first of one or two `antennas`.
    pub fn new(channel: Channel, antennas: usize) -> Self {
        Self { second: (antennas > 1).then(|| channel.to_second_antenna()), first: channel }
    }

    /// What each antenna hears. The second's samples are empty if there is none.
    pub fn process(&mut self, input: &[Complex32]) -> [Vec<Complex32>; 2] {
        self.process_each([input; 2])
    }

    /// The same where what reaches the antennas differs.
    pub fn process_each(&mut self, [first, second]: [&[Complex32]; 2]) -> [Vec<Complex32>; 2] {
        [
            self.first.process(first),
            self.second.as_mut().map(|channel| channel.process(second)).unwrap_or_default(),
        ]
    }
}
