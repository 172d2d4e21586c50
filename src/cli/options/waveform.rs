//! The flags for a sender's level and its waveform stages.

use std::path::PathBuf;

use clap::Args;

use crate::base::error::{Result, within};
use crate::base::units::{count, number};
use crate::cli::ui::console::Console;
use crate::phy::DEFAULT_BACK_OFF_DB;
use crate::radio::WaveformConfig;

#[derive(Args)]
#[command(next_help_heading = "Waveform")]
pub(in crate::cli) struct WaveformArgs {
    /// How far the mean power sent lies below full scale [default: 12]. For a predistorter, or for learning one, it is
    /// only a limit, and there is none by default
    #[arg(long, value_name = "DB", value_parser = number)]
    back_off: Option<f64>,
    /// Run the radio or file at N times --rate, up to 8 [default: 1, or what a predistorter or a SigMF file says]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    oversample: Option<usize>,
    /// Reduce the peaks to this far above the mean power, from 2 to 15. It needs --oversample
    #[arg(long, value_name = "DB", value_parser = number)]
    peak_limit: Option<f64>,
    /// Send with the predistorter, peak limit and drive that `train air --amplifier` saved
    #[arg(long, value_name = "FILE")]
    predistorter: Option<PathBuf>,
    /// With two streams, the second antenna's own, learned with --tx-channel 2 [default: --predistorter]
    #[arg(long, value_name = "FILE", requires = "predistorter")]
    second_predistorter: Option<PathBuf>,
}

impl WaveformArgs {
    pub fn config(&self) -> WaveformConfig {
        WaveformConfig {
            oversample: self.oversample,
            peak_limit_db: self.peak_limit,
            predistorter: self.predistorter.clone(),
            second_predistorter: self.second_predistorter.clone(),
            back_off_db: self.back_off,
        }
    }

    /// The back-off to make frames with. From now on the run cannot write over its predistorter.
    pub fn frame_back_off(&self, console: &Console) -> Result<f64> {
        self.predistorter
            .iter()
            .chain(&self.second_predistorter)
            .try_for_each(|path| console.will_read(path))?;
        frame_back_off(&self.config())
    }
}

/// Where there are waveform stages, those set the level.
pub(in crate::cli) fn frame_back_off(waveform: &WaveformConfig) -> Result<f64> {
    let given = within("back-off", waveform.back_off_db.unwrap_or(DEFAULT_BACK_OFF_DB), 0.0, 80.0)?;
    Ok(if waveform.is_active() { DEFAULT_BACK_OFF_DB } else { given })
}
