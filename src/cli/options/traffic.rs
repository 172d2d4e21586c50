//! What `link` and `exchange` carry, and telling how that went.

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::{Value, json};

use crate::base::error::{Error, Result, within};
use crate::base::input::Input;
use crate::base::stop::Stop;
use crate::base::units::{number, si};
use crate::cli::ui::console::Console;
use crate::link::{Session, Traffic, Transfer, name_hash};

const USUAL_TIMEOUT: f64 = 30.0;

#[derive(Args)]
#[command(next_help_heading = "What is carried")]
pub(in crate::cli) struct TrafficArgs {
    /// The file to send; - is standard input. With neither this nor --output, both are -
    #[arg(long, value_name = "FILE")]
    pub input: Option<PathBuf>,
    /// Where the other end's file goes; - is standard output. An incomplete one is saved as FILE.partial
    #[arg(long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Give up after so long without the other end [default: 30]
    #[arg(long, value_name = "S", value_parser = number)]
    timeout: Option<f64>,
    /// Pair only with an end that gives the same name. It keeps neighbours apart, and is no secret
    #[arg(long, value_name = "NAME")]
    network: Option<String>,
}

/// A number for this run that no earlier one had.
pub(in crate::cli) fn fresh_id() -> u32 {
    getrandom::u32().unwrap_or(std::process::id())
}

impl TrafficArgs {
    pub fn timeout(&self) -> Result<Option<f64>> {
        self.timeout.map(|seconds| within("timeout", seconds, 0.1, 1e8)).transpose()
    }

    pub fn timeout_or_usual(&self) -> Result<f64> {
        Ok(self.timeout()?.unwrap_or(USUAL_TIMEOUT))
    }

    /// A session for `traffic`, in the network that the user named.
    pub fn session_for(
        &self,
        id: u32,
        traffic: Box<dyn Traffic>,
        timeout: Option<f64>,
    ) -> Result<Session> {
        if self.network.as_deref() == Some("") {
            return Err(Error::setting("network", "''", "give a name, or leave the flag out"));
        }
        let mut session = Session::new(id, traffic, timeout);
        session.arq.network = self.network.as_deref().map(name_hash);
        Ok(session)
    }

    pub fn session(&self, console: &Console, stop: &Stop) -> Result<Session> {
        let [input, output] = match [self.input.as_deref(), self.output.as_deref()] {
            [None, None] => [Some(Path::new("-")); 2],
            given => given,
        };
        input.iter().try_for_each(|path| console.will_read(path))?;
        output.iter().try_for_each(|path| console.will_write(path))?;
        let timeout = self.timeout_or_usual()?;
        let transfer =
            Transfer::new(input.map(|path| Input::open(path, stop)).transpose()?, output)?;
        let transfer = if self.output.is_some() { transfer } else { transfer.expecting_nothing() };
        self.session_for(fresh_id(), Box::new(transfer), Some(timeout))
    }
}

pub(in crate::cli) fn progress_line(session: &Session) -> String {
    let [sent, received] = session.arq.progress().map(|bytes| si(bytes as f64, "B"));
    if session.arq.is_connected() {
        format!("{sent} sent, {received} received")
    } else {
        "waiting for the other end".into()
    }
}

/// Prints a line on what was carried, and returns the keys for `--json`.
pub(in crate::cli) fn summary(session: &Session, console: &Console) -> Result<Value> {
    let [queued, received] = session.traffic.bytes();
    let seconds = session.active_seconds();
    let sent = queued.min(session.arq.progress()[0]);
    let goodput = (seconds > 0.0).then(|| 8.0 * (sent + received) as f64 / seconds);
    let speed = goodput.map_or(String::new(), |goodput| {
        format!(" in {seconds:.2} s of air: {} both ways together", si(goodput, "bit/s"))
    });
    console.say(format_args!("Sent {sent} bytes and received {received}{speed}"))?;
    Ok(json!({ "complete": session.is_complete(),
        "bytes_sent": sent,
        "bytes_delivered": received,
        "air_seconds": seconds,
        "goodput_bps": goodput,
        "peer_restarts": session.restarts,
    }))
}
