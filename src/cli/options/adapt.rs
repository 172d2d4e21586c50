//! `--adapt`, for `rx` and `loopback`.

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};

use crate::base::error::Result;
use crate::base::files::AtomicFile;
use crate::cli::options::DeviceArgs;
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::warn;
use crate::model::Origin;
use crate::node::{Adapting, Received};

#[derive(Args)]
#[command(next_help_heading = "Adapting")]
pub(in crate::cli) struct AdaptArgs {
    /// Keep tuning the demapper on the frames that pass their CRC, and go back if it gets worse. A block
    /// modem has no demapper to tune
    #[arg(long)]
    adapt: bool,
    /// Save the tuned model at the end, for a later --modem
    #[arg(long, value_name = "FILE", requires = "adapt")]
    adapt_out: Option<PathBuf>,
    #[command(flatten)]
    device: DeviceArgs,
}

impl AdaptArgs {
    pub fn adapting(&self, command: &str, console: &Console) -> Result<Option<Adapting>> {
        self.adapt_out.iter().try_for_each(|path| console.will_write(path))?;

        let origin =
            Origin::tuned(format!("mynah {command} --adapt"), 1, "received traffic".into());
        let start = || Ok(Adapting { origin, compute: self.device.compute()?, is_live: false });
        self.adapt.then(start).transpose()
    }

    /// Saves the model, tells how it went, and returns the keys for `--json`.
    pub fn conclude(&self, received: &Received, console: &Console) -> Result<Value> {
        match (&self.adapt_out, received.adapter.as_ref().and_then(|adapter| adapter.model())) {
            (Some(path), Some(model)) => AtomicFile::create(path)?.finish(&model.to_bytes())?,
            (Some(path), None) => warn(format_args!(
                "no tuned demapper beat the first, so {} was not written",
                path.display()
            )),
            (None, _) => {}
        }
        let Some(outcome) = received.adapter.as_ref().map(|adapter| adapter.adaptation) else {
            return Ok(Value::Null);
        };
        console.say(format_args!(
            "Adapted   BMI {:.3} bit at first and {:.3} now, after {} swaps and {} rollbacks",
            outcome.bmi_before, outcome.bmi_after, outcome.swaps, outcome.rollbacks
        ))?;
        Ok(json!(outcome))
    }
}
