//! The flags that choose and set up a radio.

use std::path::Path;

use clap::Args;

use super::console::Console;
use crate::base::error::{Error, Result, within};
use crate::base::stop::Stop;
use crate::base::units::number;
use crate::radio::{Capture, FileSink, FileSource, Sink, Source};

/// The sample rate of Cammerer's prototype.
pub(super) const DEFAULT_RATE: f64 = 20e6;

#[derive(Args)]
#[command(next_help_heading = "Radio")]
pub(super) struct RadioArgs {
    /// file:PATH, where PATH ends in .cf32, .cs16, .cs8 or .sigmf-meta; file:- is cf32 on standard
    /// input or output
    #[arg(long, value_name = "RADIO", aliases = ["rx-radio", "tx-radio"])]
    radio: String,
    /// Samples a second [default: a SigMF file's own, else 20M]
    #[arg(long, value_name = "HZ", value_parser = number)]
    rate: Option<f64>,
    /// The centre frequency. A file needs none
    #[arg(long, value_name = "HZ", value_parser = number)]
    freq: Option<f64>,
}

impl RadioArgs {
    fn path(&self) -> Result<&Path> {
        let path = self.radio.strip_prefix("file:").filter(|path| !path.is_empty());
        path.map(Path::new).ok_or_else(|| Error::setting("radio", &self.radio, "give file:PATH"))
    }

    fn capture(&self, recorded: Capture) -> Result<Capture> {
        let rate = within("rate", self.rate.or(recorded.rate).unwrap_or(DEFAULT_RATE), 1e3, 1e9)?;
        let frequency = self.freq.map(|hz| within("freq", hz, 1.0, 1e12)).transpose()?;
        Ok(Capture { rate: Some(rate), frequency: frequency.or(recorded.frequency) })
    }

    pub fn source(&self, stop: &Stop) -> Result<(Box<dyn Source>, Capture)> {
        let file = FileSource::open(self.path()?, stop)?;
        let capture = self.capture(file.capture)?;
        Ok((Box::new(file), capture))
    }

    pub fn sink(&self, console: &Console) -> Result<(Box<dyn Sink>, Capture)> {
        let (path, capture) = (self.path()?, self.capture(Capture::default())?);
        console.will_write(path)?;
        Ok((Box::new(FileSink::create(path, capture)?), capture))
    }
}
