//! Where samples come from and go to: real radios, virtual ones, and IQ files.

pub(crate) mod device;
pub(crate) mod emulator;
mod file;

pub(crate) use file::Capture;
pub(crate) use file::{FileSink, FileSource, Recorded};
use num_complex::Complex32;

use crate::base::error::Result;

/// Samples that follow each other without a break.
#[derive(Debug, Default)]
pub(crate) struct Chunk {
    pub samples: Vec<Complex32>,
    /// Samples were lost just before these.
    pub after_gap: bool,
    /// How many samples' time passed in that gap, as far as that is known.
    pub lost: u64,
    /// The time of the first on the radio's clock, in samples, if it keeps one.
    pub time: Option<f64>,
}

#[derive(Debug)]
pub(crate) struct Transmission {
    pub samples: Vec<Complex32>,
    /// Silence that must follow, in samples.
    pub pause: usize,
    /// Nothing needs to follow at once, so the transmitter may be switched off for the pause.
    pub closes: bool,
    /// When it must start, on that clock. If that is too soon, it is not sent at all.
    pub at: Option<f64>,
}

pub(crate) trait Source: Send {
    /// The next samples, or `None` at the end. Rather than wait long, it gives an empty chunk.
    fn read(&mut self) -> Result<Option<Chunk>>;

    /// Takes back a chunk's samples, to fill that buffer again.
    fn recycle(&mut self, _: Vec<Complex32>) {}

    /// Whether a live radio has several chunks waiting.
    fn has_backlog(&self) -> bool {
        false
    }
}

pub(crate) trait Sink: Send {
    /// Waits until there is room.
    fn send(&mut self, transmission: Transmission) -> Result<()>;

    fn has_room(&self) -> bool {
        true
    }

    /// Returns once everything has left. Gives the number of samples, pauses included.
    fn finish(&mut self) -> Result<u64>;
}
