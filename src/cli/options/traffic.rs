//! What `link` and `exchange` carry, and telling how that went.

use std::path::{Path, PathBuf};

use clap::Args;

use crate::base::error::{Error, Result};
use crate::base::files::{decode_text, read_bounded};
use crate::base::units::{number, si};
use crate::cli::ui::console::Console;
use crate::link::Learnt;
use crate::node::{LinkProgress, Secret, TrafficConfig, TrafficReport};

const MOST_SECRET_BYTES: u64 = 1 << 20;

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
    /// A file with a secret that both ends share. It authenticates and encrypts every frame
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// With a secret, send in clear, as amateur licences require. Give it at both ends
    #[arg(long, requires = "secret_file")]
    authenticate_only: bool,
}

/// The secret in a file, without the space about it.
pub(in crate::cli) fn read_secret(
    path: &Path,
    is_in_clear: bool,
    console: &Console,
) -> Result<Secret> {
    console.will_read(path)?;
    let bytes = read_bounded(path, MOST_SECRET_BYTES)?;
    // Text is the same secret however an editor saved it. Random bytes are taken as they are.
    let text = decode_text(&bytes);
    let is_text = !text.contains(char::REPLACEMENT_CHARACTER);
    let secret = Secret::new(if is_text { text.trim().as_bytes() } else { &bytes });
    let secret = secret.map_err(|error| Error::content(path, error))?;
    Ok(if is_in_clear { secret.without_encryption() } else { secret })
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
            secret: self
                .secret_file
                .as_deref()
                .map(|path| read_secret(path, self.authenticate_only, console))
                .transpose()?,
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
