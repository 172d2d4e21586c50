//! `mynah train urc`

use std::path::PathBuf;

use super::shape::train;
use crate::base::error::{Result, within};
use crate::base::units::{count, number};
use crate::channel::SymbolChannel;
use crate::cli::options::{DeviceArgs, symbol_channel};
use crate::cli::ui::console::Console;
use crate::learn::shaping::{Objective, ShapingConfig, Start, design_snr_db};
use crate::model::Origin;
use crate::modem::MAX_BITS;

/// RSC with a unity-rate code falls about this much later than an LDPC code, and fading costs about
/// as much again, in dB.
const LATER_DB: f64 = 2.0;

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
    let bits = within("bits", args.bits, 1, MAX_BITS)?;
    let steps = within("steps", args.steps, 1, 100_000_000)?;
    let rayleigh = symbol_channel(&args.channel)? != SymbolChannel::Awgn;
    let usual = design_snr_db(bits, 0.5) + LATER_DB * (1.0 + f64::from(rayleigh));
    let snr_db = within("snr", args.snr.unwrap_or((usual * 10.0).round() / 10.0), -12.0, 36.0)?;
    let channel = if rayleigh { "rayleigh" } else { "awgn" };
    let command = format!(
        "mynah train urc --bits {bits} --steps {steps} --channel {channel} --snr {snr_db} --seed {}",
        args.seed
    );
    let origin =
        Origin { command, seed: args.seed, channel: channel.into(), snr_db, code_rate: 0.5 };
    let plan = ShapingConfig {
        bits,
        steps,
        objective: Objective::Bits,
        start: Start::Search,
        snr_dependent: false,
        hidden: 4 << bits,
        rayleigh,
        iterative: None,
        origin,
    };
    train(&plan, &args.device, &args.out, console)
}
