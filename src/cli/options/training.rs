//! The flags that say which end this is, and where networks are trained.

use std::path::Path;

use clap::{Args, ValueEnum};

use crate::base::error::Result;
use crate::base::files::read_text;
use crate::learn::Compute;
use crate::node::feedback::Endpoint;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(in crate::cli) enum Role {
    Tx,
    Rx,
    Both,
}

impl Role {
    pub fn name(self) -> &'static str {
        ["tx", "rx", "both"][self as usize]
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum DeviceName {
    Cpu,
    Gpu,
}

#[derive(Args)]
pub(in crate::cli) struct DeviceArgs {
    /// Where networks are trained; gpu needs a build with `--features gpu`
    #[arg(long, default_value = "cpu", ignore_case = true)]
    device: DeviceName,
}

impl DeviceArgs {
    pub fn compute(&self) -> Result<Compute> {
        match self.device {
            DeviceName::Cpu => Ok(Compute::cpu()),
            DeviceName::Gpu => Compute::gpu(),
        }
    }
}

/// The feedback link that `--feedback` and `--secret-file` name.
pub(in crate::cli) fn endpoint(address: &str, secret_file: Option<&Path>) -> Result<Endpoint> {
    let secret = secret_file.map(|path| read_text(path, 1 << 20)).transpose()?;
    Endpoint::new(address, secret.map(|text| text.trim().into()))
}
