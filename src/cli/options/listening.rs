//! The flags that say how long to listen, and what to record.

use std::path::PathBuf;

use clap::Args;

use crate::base::error::{Result, within};
use crate::base::stop::Stop;
use crate::base::units::number;

use crate::blocks::Listener;
use crate::cli::ui::console::Console;
use crate::ofdm::Numerology;
use crate::phy::Monitor;
use crate::radio::StreamInfo;

#[derive(Args)]
pub(in crate::cli) struct ListeningArgs {
    /// Also save the received samples, as SigMF or raw IQ
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Listen for exactly S seconds of samples
    #[arg(long, value_name = "S", value_parser = number)]
    pub duration: Option<f64>,
    /// End after S seconds without a frame, once one has come [default: 5 for `rx` on a radio]
    #[arg(long, value_name = "S", value_parser = number)]
    idle: Option<f64>,
}

impl ListeningArgs {
    /// Comes before any radio is opened.
    pub fn check(&self, console: &Console) -> Result<()> {
        within("duration", self.duration.unwrap_or(0.0), 0.0, 1e8)?;
        within("idle", self.idle.unwrap_or(0.0), 0.0, 1e8)?;
        self.record.iter().try_for_each(|path| console.will_write(path))
    }

    pub fn listener(
        &self,
        info: &StreamInfo,
        numerology: Numerology,
        usual_idle: Option<f64>,
        monitor: &Monitor,
        stop: &Stop,
    ) -> Result<Listener> {
        let samples =
            |seconds: Option<f64>| seconds.map_or(u64::MAX, |seconds| info.samples_in(seconds));
        let listener = Listener::new(numerology, monitor, stop)
            .with_total_timeout(samples(self.duration))
            .with_idle_timeout(samples(self.idle.or(usual_idle)));
        match &self.record {
            Some(path) => listener.recording(path, info),
            None => Ok(listener),
        }
    }
}
