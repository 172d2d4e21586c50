//! What `link` and `exchange` carry, and telling how that went.

use std::path::PathBuf;

use clap::Args;

use crate::base::error::Result;
use crate::base::units::{number, si};
use crate::cli::ui::console::Console;
use crate::link::Learnt;
use crate::node::{LinkProgress, TrafficConfig, TrafficReport};

#[derive(Args)]
#[command(next_help_heading = "What is carried")]
pub(in crate::cli) struct TrafficArgs {
    /// The file to send; - is standard input. With neither this nor --output, both are -
    #[arg(long, value_name = "FILE")]
    pub input: Option<PathBuf>,
    /// Where the other end's file goes; - is standard output. An incomplete one is saved as FILE.partial
    #[arg(long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Give up after S seconds without the other end [default: 30]
    #[arg(long, value_name = "S", value_parser = number)]
    timeout: Option<f64>,
    /// Pair only with an end that gives the same name. It keeps neighbours apart, and is no secret
    #[arg(long, value_name = "NAME")]
    network: Option<String>,
}

impl TrafficArgs {
    /// With `uses_pipes`, standard input and output are carried if neither file is given.
    pub fn config(&self, uses_pipes: bool, console: &Console) -> Result<TrafficConfig> {
        let is_piped = uses_pipes && self.input.is_none() && self.output.is_none();
        let [input, output] = [&self.input, &self.output]
            .map(|path| if is_piped { Some("-".into()) } else { path.clone() });
        input.iter().try_for_each(|path| console.will_read(path))?;
        output.iter().try_for_each(|path| console.will_write(path))?;
        Ok(TrafficConfig {
            input,
            output,
            tun: None,
            timeout: self.timeout,
            network: self.network.clone(),
            output_is_optional: is_piped,
        })
    }
}

pub(in crate::cli) fn progress_line(progress: &LinkProgress) -> String {
    let [sent, received] =
        [progress.bytes_sent, progress.bytes_received].map(|bytes| si(bytes as f64, "B"));
    let scheme = progress
        .scheme
        .as_ref()
        .map_or(String::new(), |(scheme, snr_db)| format!("; {scheme} at {snr_db:.1} dB"));
    if progress.is_connected {
        format!("{sent} sent, {received} received{scheme}")
    } else {
        format!("waiting for the other end{scheme}")
    }
}

/// Prints a line on what was carried.
pub(in crate::cli) fn summary(report: &TrafficReport, console: &Console) -> Result<()> {
    let TrafficReport { bytes_sent, bytes_delivered, air_seconds, .. } = report;
    let speed = report.goodput_bps.map_or(String::new(), |goodput| {
        format!(" in {air_seconds:.2} s of air: {} both ways together", si(goodput, "bit/s"))
    });
    console.say(format_args!("Sent {bytes_sent} bytes and received {bytes_delivered}{speed}"))
}

/// One line on what `link --learn` has changed in this end's sending.
pub(in crate::cli) fn say_learnt(learnt: Option<Learnt>, console: &Console) -> Result<()> {
    learnt.map_or(
        Ok(()),
        |Learnt { models_kept, models_dropped, extra_back_off_db, back_off_db, aclr_db }| {
            let power = match back_off_db.map(|db| (db, aclr_db)) {
                Some((db, Some(aclr_db))) => {
                    format!("a back-off of {db:.1} dB, at an ACLR of {aclr_db:.1} dB by its model")
                }
                Some(_) => "nothing of its amplifier, as no report on that came".into(),
                None => format!("{extra_back_off_db} dB less power"),
            };
            console.say(format_args!(
                "Learnt: {models_kept} models kept, {models_dropped} dropped, and {power}"
            ))
        },
    )
}
