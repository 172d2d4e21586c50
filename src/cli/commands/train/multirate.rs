//! `mynah train multirate`

use std::path::PathBuf;

use serde_json::json;

use super::progress;
use crate::base::error::{Error, Result};
use crate::base::units::{Sweep, count, sweep};
use crate::cli::options::DeviceArgs;
use crate::cli::ui::console::Console;
use crate::learn::multirate::{self, MultirateConfig};
use crate::model::BlockModel;
use crate::report::Plot;

/// Learn codes of several lengths in one branching network, on AWGN, as Davey et al. do
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The model file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Bits in a message, K
    #[arg(long, default_value = "4", value_name = "K", value_parser = count::<usize>)]
    bits: usize,
    /// The code sizes N, in symbols [default: the paper's for 4, 7 and 8 bits]
    #[arg(long, value_name = "SWEEP", value_parser = sweep)]
    lengths: Option<Sweep>,
    /// The Eb/N0 to train at, or two to draw between [default: 6 up to 4 bits, else 0,9]
    #[arg(long, value_name = "SWEEP", value_parser = sweep)]
    ebn0: Option<Sweep>,
    /// Epochs of Algorithm 1, of 256 messages a step [default: 4k up to 4 bits, else 600]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    steps: Option<usize>,
    /// Take one end-to-end step an epoch, and none of the receiver alone
    #[arg(long)]
    no_alternating: bool,
    /// Do not average the weights every ten epochs
    #[arg(long)]
    no_averaging: bool,
    /// Keep the learning rate at its highest
    #[arg(long)]
    no_cyclic_rate: bool,
    /// Then push each codebook's words apart for N steps; the paper has 0 [default: 4k, or less
    /// with few --steps]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    packing_steps: Option<usize>,
    /// Last, train the receiver for N steps [default: 5 times --steps]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    receiver_steps: Option<usize>,
    /// Store the receiver's network in half precision, which nearly halves the file
    #[arg(long)]
    half: bool,
    /// The same seed gives the same model
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    #[command(flatten)]
    device: DeviceArgs,
}

fn whole_numbers(Sweep(values): Sweep) -> Result<Vec<usize>> {
    if values.iter().any(|value| value.fract() != 0.0 || *value < 0.0) {
        return Err(MultirateConfig::bad_lengths(values));
    }
    Ok(values.into_iter().map(|value| value as usize).collect())
}

fn range(Sweep(values): Sweep) -> Result<[f64; 2]> {
    match values[..] {
        [only] => Ok([only; 2]),
        [a, b] => Ok([a, b]),
        _ => {
            let given = format!("{} values", values.len());
            Err(Error::setting("ebn0", given, "give one, or two with a comma"))
        }
    }
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let config = MultirateConfig {
        bits: args.bits,
        lengths: args.lengths.map(whole_numbers).transpose()?,
        ebn0_db: args.ebn0.map(range).transpose()?,
        epochs: args.steps,
        alternating: !args.no_alternating,
        averaging: !args.no_averaging,
        cyclic_rate: !args.no_cyclic_rate,
        packing_steps: args.packing_steps,
        receiver_steps: args.receiver_steps,
        seed: args.seed,
    };
    let compute = args.device.compute()?;
    let (model, seconds) = progress::run(&args.out, console, BlockModel::to_bytes, |observer| {
        let model = multirate::train(&config, &compute, observer)?;
        Ok(if args.half { model.with_half_precision() } else { model })
    })?;
    for words in &model.codebooks {
        console.plot(|| {
            Plot::constellation(&format!("the code of {} symbols", words.length()), words)
        });
    }
    let lengths = model.lengths();
    let distances = model.minimum_distances();
    console.say(format_args!(
        "Wrote {} after {} epochs in {seconds:.0} s.",
        args.out.display(),
        config.epochs()
    ))?;
    for (length, distance) in lengths.iter().zip(&distances) {
        console.say(format_args!("{length:3} symbols: minimum distance {distance:.3}"))?;
    }
    console.json(&json!({ "seconds": seconds, "steps": config.epochs(), "lengths": lengths, "minimum_distances": distances }))
}
