//! The whole receiver on a stream of samples.

use num_complex::Complex32;

use crate::phy::{Captured, FrameReceiver, Monitor, Packet, Reception, Synchronizer};

/// A [`Synchronizer`] and a [`FrameReceiver`] on the caller's thread: samples in, and packets out.
pub struct Receiver {
    synchronizer: Synchronizer,
    stages: FrameReceiver,
    frames: Vec<Captured>,
}

impl Receiver {
    /// A receiver at the start of a stream.
    pub fn new(reception: &Reception, monitor: &Monitor) -> Self {
        let mut synchronizer = Synchronizer::new(reception.numerology, monitor);
        synchronizer.keep_headerless();
        Self { synchronizer, stages: FrameReceiver::new(reception, monitor), frames: Vec::new() }
    }

    /// Takes any number of samples, and returns the packets that they complete.
    pub fn push(&mut self, samples: &[Complex32]) -> Vec<Packet> {
        self.push_both(samples, &[])
    }

    /// Takes as many samples of each of two antennas that share a clock and an oscillator, and returns the packets
    /// that they complete. The first call on a stream decides whether it has two.
    pub fn push_both(&mut self, first: &[Complex32], second: &[Complex32]) -> Vec<Packet> {
        self.synchronizer.push_into([first, second], &mut self.frames);
        self.decode()
    }

    /// Returns what is still held at the end of the stream.
    pub fn finish(&mut self) -> Vec<Packet> {
        self.frames = self.synchronizer.finish();
        self.decode()
    }

    fn decode(&mut self) -> Vec<Packet> {
        let packets = self.frames.iter().filter_map(|frame| self.stages.receive(frame)).collect();
        self.frames.drain(..).for_each(Captured::recycle);
        packets
    }
}
