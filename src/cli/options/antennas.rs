//! `--antennas`, for `rx`, `link`, `loopback` and `selftest`.

use clap::Args;

use crate::base::error::Result;
use crate::base::units::count;
use crate::radio::check_antennas;

#[derive(Args)]
pub(in crate::cli) struct AntennaArgs {
    /// Receive on 1 or 2 antennas, as a B210 can. In a file their samples alternate [default: 1, or a
    /// SigMF file's own]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    antennas: Option<usize>,
}

impl AntennaArgs {
    pub fn given(&self) -> Result<Option<usize>> {
        self.antennas.map(check_antennas).transpose()
    }
}
