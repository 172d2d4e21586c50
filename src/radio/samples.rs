//! Samples on their way from and to a radio of any kind.

use std::sync::Arc;

use crossbeam_channel::Sender;
use num_complex::Complex32;

use crate::base::error::{Error, Result};
use crate::base::pool;
use crate::waveform::Waveform;

/// Refuses a number of receiving antennas that a [`Chunk`] cannot hold.
pub(crate) fn check_antennas(antennas: usize) -> Result<usize> {
    if (1..=2).contains(&antennas) {
        Ok(antennas)
    } else {
        Err(Error::setting("antennas", antennas, "give 1 or 2"))
    }
}

/// Received samples that follow each other without a break.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Chunk {
    /// Full scale is magnitude 1. A radio that is silent for long gives an empty chunk.
    pub samples: Vec<Complex32>,
    /// What a second antenna heard at the same instants. It is empty if there is none.
    pub second: Vec<Complex32>,
    /// Samples were lost just before these.
    pub after_gap: bool,
    /// The length of that gap in samples, as far as it is known.
    pub lost: u64,
    /// The time of the first sample on the radio's clock, in samples, if the radio keeps time.
    pub time: Option<f64>,
}

impl Chunk {
    /// Samples with no gap before them and no time stamp.
    pub fn new(samples: Vec<Complex32>) -> Self {
        Self { samples, ..Self::default() }
    }

    /// Samples from one or two antennas, with no gap before them and no time stamp.
    pub(crate) fn of_antennas([samples, second]: [Vec<Complex32>; 2]) -> Self {
        Self { samples, second, ..Self::default() }
    }

    /// Gives its buffers back to the node's pool.
    pub(crate) fn recycle(self) {
        [self.samples, self.second].into_iter().for_each(pool::recycle);
    }
}

/// Samples to send.
#[derive(Debug)]
#[non_exhaustive]
pub struct Transmission {
    /// Full scale is magnitude 1.
    pub samples: Vec<Complex32>,
    /// As many for a second antenna, or none if that is silent. A radio that sends on one antenna refuses them.
    pub second: Vec<Complex32>,
    /// Silence that must follow, in samples.
    pub pause: usize,
    /// The end of a burst: nothing needs to follow at once, so the transmitter may be switched off.
    pub closes: bool,
    /// When it must start on the radio's clock, in samples. If that is too soon, it is not sent at all.
    pub at: Option<f64>,
    /// The frames in it, which the sink counts.
    pub frames: u64,
    /// The samples that were clipped in making it, which the sink counts too.
    pub(crate) clipped: u64,
    /// A sender that has waveform stages changes to these with it.
    pub(crate) waveform: Option<Arc<Waveform>>,
    /// With this, a radio in lock step holds the air's clock from the end of the pause until its next
    /// transmission. It drops the sender to say that it has got there.
    pub(crate) holds_clock: Option<Sender<()>>,
    /// The next is being made. A radio in lock step holds the air's clock for it, so that a slow machine does not
    /// lengthen the pause.
    pub(crate) is_followed: bool,
}

impl Transmission {
    /// One frame as a whole burst, to be sent as soon as the radio can.
    pub fn new(samples: Vec<Complex32>) -> Self {
        Self {
            samples,
            second: Vec::new(),
            pause: 0,
            closes: true,
            at: None,
            frames: 1,
            clipped: 0,
            waveform: None,
            holds_clock: None,
            is_followed: false,
        }
    }

    /// Refuses it if a sink with so many `antennas` cannot send all of it.
    pub(crate) fn check_antennas(&self, antennas: usize) -> Result<()> {
        let problem = match self.second.len() {
            0 => return Ok(()),
            _ if antennas == 1 => {
                "it has samples for a second antenna, and the radio sends on one; give the radio two streams"
            }
            length if length == self.samples.len() => return Ok(()),
            _ => "its two antennas have different numbers of samples; give both the same",
        };
        Err(Error::Usage(format!("a transmission cannot be sent: {problem}")))
    }
}

/// Is shown samples as they pass.
pub(crate) type Tap = Box<dyn FnMut(&[Complex32]) + Send>;

pub(crate) trait Source: Send {
    /// The next samples, or `None` at the end. Rather than wait long, it gives an empty chunk.
    fn read(&mut self) -> Result<Option<Chunk>>;

    /// A file shows this its first antenna's samples, before they are shifted or resampled.
    fn tap(&mut self, _: Tap) {}

    /// Whether it is a virtual radio whose clock stands still until the next read.
    fn is_lock_step(&self) -> bool {
        false
    }

    /// Whether its samples come by the wall clock, whether they are read or not.
    fn is_real_time(&self) -> bool {
        false
    }
}

pub(crate) trait Sink: Send {
    /// Waits until there is room.
    fn send(&mut self, transmission: Transmission) -> Result<()>;

    fn has_room(&self) -> bool {
        true
    }

    /// Whether it is a virtual radio on an air whose clock waits for its nodes.
    fn is_lock_step(&self) -> bool {
        false
    }

    /// Returns once everything has left. Gives the number of samples, pauses included.
    fn finish(&mut self) -> Result<u64>;
}
