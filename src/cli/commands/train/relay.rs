//! `mynah train relay`

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::{Map, json};

use super::progress;
use crate::base::error::{Error, Result, within};
use crate::base::math::to_db;
use crate::base::units::{Sweep, count, sweep};
use crate::channel::{Route, SymbolChannel};
use crate::cli::options::{DeviceArgs, RuleName, symbol_channel};
use crate::cli::ui::console::Console;
use crate::learn::relay::{self, Labels, RelayConfig};
use crate::model::{BlockModel, Learned, Origin, listed};
use crate::modem::packing::Packing;
use crate::modem::{MAX_BITS, MAX_LENGTH};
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
    /// Of each hop: awgn or block-rayleigh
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
    /// Train on whole messages, and label them with bits afterwards
    #[arg(long)]
    symbol_wise: bool,
    /// How symbol-wise messages are labelled [default: heuristic]
    #[arg(long, requires = "symbol_wise", ignore_case = true)]
    labels: Option<LabelName>,
    /// Steps of the autoencoder, of 512 blocks each
    #[arg(long, default_value = "10k", value_name = "N", value_parser = count::<usize>)]
    steps: usize,
    /// Steps before those, of the encoder against the exact demapper; the paper has 0 [default: --steps]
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

fn plan(args: &Args) -> Result<RelayConfig> {
    let Args { blind, rtn, seed, .. } = *args;
    let bits = within("bits", args.bits, 1, MAX_BITS)?;
    let length = within("length", args.length, 1 + usize::from(blind), MAX_LENGTH)?;
    let steps = within("steps", args.steps, 1, 100_000_000)?;
    let search_steps = within("search-steps", args.search_steps.unwrap_or(steps), 0, 100_000_000)?;
    let channel = symbol_channel(&args.channel)?;
    let name = args.channel.to_lowercase();
    // The paper's Eb/N0, from section V.
    let usual: &[f64] = match channel {
        SymbolChannel::Awgn => &[4.0],
        SymbolChannel::BlockRayleigh => &[3.0, 10.0, 23.0, 28.0, 38.0, 42.0],
        SymbolChannel::Rayleigh => {
            return Err(Error::setting("channel", name, "give awgn or block-rayleigh"));
        }
    };
    let usual =
        usual.iter().map(|db| (10.0 * (db + to_db(bits as f64 / length as f64))).round() / 10.0);
    let snrs_db = args.snr.clone().map_or_else(|| usual.collect(), |sweep| sweep.0);
    snrs_db.iter().try_for_each(|&db| within("snr", db, -20.0, 60.0).map(drop))?;
    let rule =
        args.gain_rule.unwrap_or(if blind { RuleName::Fixed } else { RuleName::Instantaneous });
    let switched = args.labels == Some(LabelName::Switched);
    let switches = [
        (blind, " --blind"),
        (rtn, " --rtn"),
        (args.symbol_wise, " --symbol-wise"),
        (switched, " --labels switched"),
    ];
    let command = format!(
        "mynah train relay --bits {bits} --length {length} --channel {name} --gain-rule {} --snr {}{} \
         --steps {steps} --search-steps {search_steps} --seed {seed}",
        rule.name(),
        listed(&snrs_db),
        switches.iter().filter(|(on, _)| *on).map(|(_, flag)| *flag).collect::<String>(),
    );
    let snr_db = (10.0 * snrs_db.iter().sum::<f64>() / snrs_db.len() as f64).round() / 10.0;
    Ok(RelayConfig {
        bits,
        length,
        symbol_wise: args.symbol_wise.then_some(if switched {
            Labels::Switched
        } else {
            Labels::Gray
        }),
        blind,
        route: Route { channel, relay: Some(rule.amplification()) },
        transformer: rtn,
        snrs_db,
        search_steps,
        steps,
        origin: Origin {
            command,
            seed,
            channel: format!("{name}, through a relay"),
            snr_db,
            code_rate: 1.0,
        },
    })
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let plan = plan(&args)?;
    let compute = args.device.compute()?;
    let (model, seconds) = training::run(&args.out, console, BlockModel::to_bytes, |observer| {
        relay::train(&plan, &compute, observer)
    })?;
    console.plot(|| Plot::constellation("the codebook", &model.codebooks[0]));
    let distance = Packing::of(&model.codebooks[0]).minimum_distance;
    let parameters: Map<_, _> =
        model.parameters().into_iter().map(|(name, count)| (name.into(), count.into())).collect();
    let fingerprint = format!("{:08x}", Learned::Blocks(model).fingerprint(0));
    console.say(format_args!(
        "Wrote {} (fingerprint {fingerprint}) after {} steps in {seconds:.0} s.\nThe minimum distance is {distance:.3}.",
        args.out.display(),
        plan.steps
    ))?;
    console.json(&json!({
        "seconds": seconds, "steps": plan.steps, "fingerprint": fingerprint, "minimum_distance": distance, "parameters": parameters,
    }))
}
