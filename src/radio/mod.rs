//! Where samples come from and go to: IQ files.

mod file;
mod format;
mod sigmf;

pub(crate) use file::{FileSink, FileSource};
use num_complex::Complex32;
pub(crate) use sigmf::Capture;

use crate::base::error::Result;

/// What one read of a [`Source`] gave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reading {
    /// So many samples, perhaps none.
    Samples(usize),
    End,
}

pub(crate) trait Source: Send {
    /// May wait for samples, but not for long once the run is told to stop.
    fn read(&mut self, samples: &mut [Complex32]) -> Result<Reading>;
}

pub(crate) trait Sink: Send {
    /// Sends one burst, and then stays silent for at least `pause` samples.
    fn send(&mut self, burst: &[Complex32], pause: usize) -> Result<()>;

    /// Returns once everything has left. Gives the number of samples, silence included.
    fn finish(&mut self) -> Result<u64>;
}
