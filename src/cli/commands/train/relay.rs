//! `mynah train relay`

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::{Map, json};

use super::progress;
use crate::base::error::Result;
use crate::base::units::{Sweep, count, sweep};
use crate::cli::options::{DeviceArgs, RuleName, symbol_channel};
use crate::cli::ui::console::Console;
use crate::learn::relay::{self, Labels, RelayConfig};
use crate::model::{BlockModel, Learned};
use crate::report::Plot;

/// Learn a block code for an amplify-and-forward relay, as Gupta and Sellathurai do
///
/// One model serves every SNR. The trainer simulates both hops, and knows them perfectly.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The model file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Bits in a block, k
    #[arg(long, default_value = "8", value_name = "K", value_parser = count::<usize>)]
    bits: usize,
    /// Symbols in a block, n
    #[arg(long, default_value = "7", value_name = "N", value_parser = count::<usize>)]
    length: usize,
    /// The channel of each hop: awgn or block-rayleigh
    #[arg(long, default_value = "block-rayleigh")]
    channel: String,
    /// The destination knows nothing of the channel
    #[arg(long)]
    blind: bool,
    /// How the relay chooses its amplification [default: instantaneous; with --blind, fixed]
    #[arg(long, value_name = "RULE", ignore_case = true)]
    gain_rule: Option<RuleName>,
    /// The Es/N0 of each hop, all trained on at once [default: the paper's]
    #[arg(long, value_name = "SWEEP", value_parser = sweep)]
    snr: Option<Sweep>,
    /// Put a radio transformer network before the decoder
    #[arg(long, alias = "transformer")]
    rtn: bool,
    /// Put a network at the relay too, as the paper's baseline [13] does. Only `sim --relay` runs it
    #[arg(long, requires = "blind")]
    relay_network: bool,
    /// Train on whole messages, and label them with bits afterwards
    #[arg(long)]
    symbol_wise: bool,
    /// How symbol-wise messages are labelled [default: heuristic]
    #[arg(long, requires = "symbol_wise", ignore_case = true)]
    labels: Option<LabelName>,
    /// Steps of the autoencoder, of 512 blocks each
    #[arg(long, default_value = "10k", value_name = "N", value_parser = count::<usize>)]
    steps: usize,
    /// First train the encoder against the exact demapper for N steps; the paper has 0 [default: --steps]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    search_steps: Option<usize>,
    /// The same seed gives the same model
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    #[command(flatten)]
    device: DeviceArgs,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum LabelName {
    /// The paper's: the Gray code of each message's number
    Heuristic,
    /// By binary switching
    Switched,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let labels =
        if args.labels == Some(LabelName::Switched) { Labels::Switched } else { Labels::Gray };
    let config = RelayConfig {
        bits: args.bits,
        length: args.length,
        symbol_wise: args.symbol_wise.then_some(labels),
        blind: args.blind,
        channel: symbol_channel(&args.channel)?,
        amplification: args.gain_rule.map(RuleName::amplification),
        transformer: args.rtn,
        relay_network: args.relay_network,
        snrs_db: args.snr.map(|sweep| sweep.0),
        search_steps: args.search_steps,
        steps: args.steps,
        seed: args.seed,
    };
    let compute = args.device.compute()?;
    let (model, seconds) = progress::run(&args.out, console, BlockModel::to_bytes, |observer| {
        relay::train(&config, &compute, observer)
    })?;
    console.plot(|| Plot::constellation("the codebook", &model.codebooks[0]));
    let distance = model.minimum_distances()[0];
    let parameters: Map<_, _> =
        model.parameters().into_iter().map(|(name, count)| (name.into(), count.into())).collect();
    let fingerprint = format!("{:08x}", Learned::Blocks(model).fingerprint(0));
    console.say(format_args!(
        "Wrote {} (fingerprint {fingerprint}) after {} steps in {seconds:.0} s.\nThe minimum distance is {distance:.3}.",
        args.out.display(),
        config.steps
    ))?;
    console.json(&json!({
        "seconds": seconds, "steps": config.steps, "fingerprint": fingerprint, "minimum_distance": distance, "parameters": parameters,
    }))
}
