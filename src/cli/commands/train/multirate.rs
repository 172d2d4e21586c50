//! `mynah train multirate`

use std::path::PathBuf;

use serde_json::json;

use super::progress;
use crate::base::error::{Error, Result, within};
use crate::base::math::to_db;
use crate::base::units::{Sweep, count, sweep};
use crate::cli::options::DeviceArgs;
use crate::cli::ui::console::Console;
use crate::learn::multirate::{self, MultirateConfig};
use crate::model::{BlockModel, MAX_CODE_SIZES, Origin, listed};
use crate::modem::packing::Packing;
use crate::modem::{MAX_BITS, MAX_LENGTH};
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
    /// Then push each codebook's words apart for so many steps; the paper has 0 [default: 4k, or less
    /// with few --steps]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    packing_steps: Option<usize>,
    /// Last, train the receiver for so many steps [default: 5 times --steps]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    receiver_steps: Option<usize>,
    /// The same seed gives the same model
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    #[command(flatten)]
    device: DeviceArgs,
}

fn lengths(args: &Args) -> Result<Vec<usize>> {
    let given = match (&args.lengths, args.bits) {
        (Some(Sweep(given)), _) => given,
        (None, 4) => return Ok(vec![4, 8, 16, 20]),
        (None, 7) => return Ok(vec![11, 15, 34]),
        (None, 8) => return Ok(vec![6, 8, 17, 32, 40]),
        (None, _) => {
            return Err(Error::Usage(
                "the paper has code sizes for 4, 7 and 8 bits; give --lengths".into(),
            ));
        }
    };
    let mut lengths: Vec<_> = given.iter().map(|&length| length as usize).collect();
    lengths.sort_unstable();
    lengths.dedup();
    let whole = |length: &f64| length.fract() == 0.0 && (1.0..=MAX_LENGTH as f64).contains(length);
    if lengths.len() > MAX_CODE_SIZES || !given.iter().all(whole) {
        let remedy = format!("give up to {MAX_CODE_SIZES} whole numbers from 1 to {MAX_LENGTH}");
        return Err(Error::setting(
            "lengths",
            listed(given.iter().take(2 * MAX_CODE_SIZES)),
            remedy,
        ));
    }
    Ok(lengths)
}

fn plan(args: &Args) -> Result<MultirateConfig> {
    let bits = within("bits", args.bits, 1, MAX_BITS)?;
    let seed = args.seed;
    let lengths = lengths(args)?;
    let small = bits <= 4;
    let [low, high] = match args.ebn0.as_ref().map(|sweep| &sweep.0[..]) {
        None if small => [6.0; 2],
        None => [0.0, 9.0],
        Some(&[only]) => [only; 2],
        Some(&[a, b]) => [a.min(b), a.max(b)],
        Some(many) => {
            return Err(Error::setting(
                "ebn0",
                format!("{} values", many.len()),
                "give one, or two with a comma",
            ));
        }
    };
    let ebn0_db =
        [within("ebn0", low, -10.0, 30.0)? as f32, within("ebn0", high, -10.0, 30.0)? as f32];
    let epochs =
        within("steps", args.steps.unwrap_or(if small { 4000 } else { 600 }), 1, 100_000_000)?;
    let packing_steps = within(
        "packing-steps",
        args.packing_steps.unwrap_or(4000.min(10 * epochs)),
        0,
        100_000_000,
    )?;
    let receiver_steps =
        within("receiver-steps", args.receiver_steps.unwrap_or(5 * epochs), 0, 1_000_000_000)?;
    let switches = [
        (args.no_alternating, "alternating"),
        (args.no_averaging, "averaging"),
        (args.no_cyclic_rate, "cyclic-rate"),
    ];
    let command = format!(
        "mynah train multirate --bits {bits} --lengths {} --ebn0 {low},{high} --steps {epochs}{} \
         --packing-steps {packing_steps} --receiver-steps {receiver_steps} --seed {seed}",
        listed(&lengths),
        switches
            .iter()
            .filter(|(off, _)| *off)
            .map(|(_, name)| format!(" --no-{name}"))
            .collect::<String>(),
    );
    let snr_db =
        (10.0 * ((low + high) / 2.0 + to_db(bits as f64 / lengths[0] as f64))).round() / 10.0;
    Ok(MultirateConfig {
        bits,
        lengths,
        ebn0_db,
        epochs,
        alternating: !args.no_alternating,
        averaging: !args.no_averaging,
        cyclic_rate: !args.no_cyclic_rate,
        packing_steps,
        receiver_steps,
        origin: Origin { command, seed, channel: "awgn".into(), snr_db, code_rate: 1.0 },
    })
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let plan = plan(&args)?;
    let compute = args.device.compute()?;
    let (model, seconds) = training::run(&args.out, console, BlockModel::to_bytes, |observer| {
        multirate::train(&plan, &compute, observer)
    })?;
    for words in &model.codebooks {
        console.plot(|| {
            Plot::constellation(&format!("the code of {} symbols", words.length()), words)
        });
    }
    let distances: Vec<_> =
        model.codebooks.iter().map(|words| Packing::of(words).minimum_distance).collect();
    console.say(format_args!(
        "Wrote {} after {} epochs in {seconds:.0} s.",
        args.out.display(),
        plan.epochs
    ))?;
    for (length, distance) in plan.lengths.iter().zip(&distances) {
        console.say(format_args!("{length:3} symbols: minimum distance {distance:.3}"))?;
    }
    console.json(&json!({ "seconds": seconds, "steps": plan.epochs, "lengths": plan.lengths, "minimum_distances": distances }))
}
