//! `--antennas` and `--streams`.

use clap::Args;

use super::{OfdmArgs, SchemeArgs};
use crate::base::error::Result;
use crate::base::units::count;
use crate::cli::ui::console::Console;
use crate::phy::Scheme;
use crate::radio::check_antennas;

#[derive(Args)]
pub(in crate::cli) struct AntennaArgs {
    /// Receive on 1 or 2 antennas, as a B210 can. In a file their samples alternate [default: 1, or as
    /// many as --streams, or a SigMF file's own]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    antennas: Option<usize>,
}

impl AntennaArgs {
    pub fn given(&self) -> Result<Option<usize>> {
        self.antennas.map(check_antennas).transpose()
    }
}

#[derive(Args)]
pub(in crate::cli) struct StreamArgs {
    /// Send on 1 or 2 antennas, as a B210 can. Two streams each have the --efficiency, share the power of one, and are
    /// of version 3. In a file their samples alternate
    #[arg(long, default_value = "1", value_name = "N", value_parser = clap::value_parser!(u8).range(1..=2))]
    streams: u8,
}

impl StreamArgs {
    pub fn count(&self) -> usize {
        self.streams.into()
    }

    /// The `scheme` that the other flags name, in these streams.
    pub fn open(&self, scheme: &SchemeArgs, ofdm: &OfdmArgs, console: &Console) -> Result<Scheme> {
        match self.count() {
            1 => scheme.open(ofdm, console),
            streams => scheme.open_lean(ofdm, console)?.with_streams(streams),
        }
    }
}
