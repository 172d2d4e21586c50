//! `mynah train urc`

use std::path::PathBuf;

use super::shape::train;
use crate::base::error::Result;
use crate::base::units::{count, number};
use crate::channel::SymbolChannel;
use crate::cli::options::{DeviceArgs, symbol_channel};
use crate::cli::ui::console::Console;
use crate::learn::ShapingConfig;

/// Train the autoencoder of Xiang et al. for --code rsc-urc-N, with perfect knowledge of the channel
///
/// Its demapper has two layers of 4·2^M units. It sees the equalised symbol, and the channel's gain
/// as that symbol's SNR.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// Bits in a symbol, 1 to 8
    #[arg(long, value_name = "M", value_parser = count::<usize>)]
    bits: usize,
    /// The model file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The channel that the points are shaped for: awgn or rayleigh. The demapper serves both
    #[arg(long, default_value = "awgn")]
    channel: String,
    /// The mean Es/N0 to shape for [default: where the code's error rate falls]
    #[arg(long, value_name = "DB", value_parser = number)]
    snr: Option<f64>,
    /// Training steps, of 512 symbols each
    #[arg(long, default_value = "30k", value_name = "N", value_parser = count::<usize>)]
    steps: usize,
    /// The same seed gives the same model
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    #[command(flatten)]
    device: DeviceArgs,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let rayleigh = symbol_channel(&args.channel)? != SymbolChannel::Awgn;
    let mut config = ShapingConfig::urc(args.bits, rayleigh);
    config.steps = args.steps;
    config.snr_db = args.snr;
    config.seed = args.seed;
    train(&config, &args.device, &args.out, console)
}
