//! The flags that say how a file holds its samples.

use std::path::Path;

use clap::Args;

use crate::base::error::Result;
use crate::base::stop::Stop;
use crate::base::units::{count, number, si};
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::note;
use crate::node::rate_to_resample_from;
use crate::ofdm::Numerology;
use crate::radio::{RadioConfig, RxStream, SampleFormat, WaveformConfig};

#[derive(Args)]
#[command(next_help_heading = "Recordings")]
pub(in crate::cli) struct RecordingArgs {
    /// cf32, cf64, cs32, cs16, cs8 or cu8, for a pipe or a name that does not tell
    #[arg(long, value_name = "FORMAT")]
    sample_format: Option<SampleFormat>,
    /// The file's own samples a second, where they are not --rate; it is resampled
    #[arg(long, value_name = "HZ", value_parser = number)]
    file_rate: Option<f64>,
    /// Where the signal's centre lies in the file
    #[arg(long, default_value = "0", value_name = "HZ", value_parser = number)]
    shift: f64,
    /// The file has Q before I, which mirrors its spectrum
    #[arg(long)]
    swap_iq: bool,
}

impl RecordingArgs {
    pub fn apply(&self, config: RadioConfig) -> RadioConfig {
        let Self { sample_format, file_rate, shift, swap_iq } = *self;
        RadioConfig { sample_format, file_rate, shift, swap_iq, ..config }
    }
}

// The same for a command that reads a recording and has no radio.
#[derive(Args)]
#[command(next_help_heading = "Recordings")]
pub(in crate::cli) struct ReadingArgs {
    /// The sender's samples a second [default: the recording's own, else 20M]
    #[arg(long, value_name = "HZ", value_parser = number)]
    rate: Option<f64>,
    /// The file has N times the sender's --rate [default: 1, or what a SigMF file says]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    oversample: Option<usize>,
    #[command(flatten)]
    file: RecordingArgs,
}

impl ReadingArgs {
    pub fn config(&self, path: &Path) -> RadioConfig {
        let waveform = WaveformConfig { oversample: self.oversample, ..WaveformConfig::default() };
        self.file.apply(RadioConfig {
            rate: self.rate,
            waveform,
            ..RadioConfig::of_recording(path)
        })
    }

    pub fn open(
        &self,
        path: &Path,
        numerology: Numerology,
        console: &Console,
        stop: &Stop,
    ) -> Result<RxStream> {
        open_source(self.config(path), Some(numerology), console, stop)
    }
}

/// Opens a radio, or a file that the run then cannot write over. With a `numerology` to listen for, a
/// recording that states another rate is resampled if it needs that.
pub(in crate::cli) fn open_source(
    mut config: RadioConfig,
    numerology: Option<Numerology>,
    console: &Console,
    stop: &Stop,
) -> Result<RxStream> {
    config.files()[0].map_or(Ok(()), |path| console.will_read(path))?;
    if let Some(numerology) = numerology
        && let Some(stated) = rate_to_resample_from(&config, numerology, stop)?
    {
        note(format_args!("Resampling from the recording's own {}", si(stated, "S/s")));
        config.file_rate = Some(stated);
    }
    let stream = config.open_rx(stop)?;
    console.will_play(&stream.info);
    Ok(stream)
}
