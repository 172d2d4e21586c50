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
        self.take(Some([first, second]), FrameReceiver::receive)
    }

    /// Returns what is still held at the end of the stream.
    pub fn finish(&mut self) -> Vec<Packet> {
        self.take(None, FrameReceiver::receive)
    }

    /// Takes each antenna's `samples`, or with `None` the stream's end. Returns what `receive` makes of each frame.
    pub(crate) fn take<T>(
        &mut self,
        samples: Option<[&[Complex32]; 2]>,
        receive: impl Fn(&mut FrameReceiver, &Captured) -> Option<T>,
    ) -> Vec<T> {
        match samples {
            Some(samples) => self.synchronizer.push_into(samples, &mut self.frames),
            None => self.frames = self.synchronizer.finish(),
        }
        let made =
            self.frames.iter().filter_map(|frame| receive(&mut self.stages, frame)).collect();
        self.frames.drain(..).for_each(Captured::recycle);
        made
    }
}
