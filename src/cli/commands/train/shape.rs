//! `mynah train shape`

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use serde_json::json;

use super::progress;
use crate::base::error::Result;
use crate::base::units::{count, fraction, number};
use crate::cli::options::{DeviceArgs, VersionArgs};
use crate::cli::ui::console::Console;
use crate::learn::shaping::{self, Objective, ShapingConfig, Start};
use crate::learn::{AmplitudeShapingConfig, Observer, amplitudes};
use crate::model::{Model, Modem};
use crate::report::Plot;

const NOT_FOR_EFFICIENCY: [&str; 10] = [
    "bits",
    "code_rate",
    "start",
    "snr_dependent",
    "symbol_wise",
    "labels",
    "idd",
    "prior",
    "unrolled_steps",
    "code",
];

/// Learn a constellation, its labels and its demapper on AWGN, with perfect knowledge of the SNR
///
/// With --efficiency it also learns the points' probabilities, for version 2 and 3 frames.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// Bits in a symbol, 1 to 8
    #[arg(long, value_name = "M", value_parser = count::<usize>, required_unless_present = "efficiency")]
    bits: Option<usize>,
    /// In place of --bits: information bits in a symbol, from 1.25 to 7 in steps of 0.25
    #[arg(long, value_name = "B", value_parser = number, conflicts_with_all = NOT_FOR_EFFICIENCY)]
    efficiency: Option<f64>,
    #[command(flatten)]
    version: VersionArgs,
    /// The model file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Training steps, of 512 symbols each [default: 50k; with --efficiency, 30k of 64 symbols]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    steps: Option<usize>,
    /// The rate of the code that the model is for
    #[arg(long, default_value = "1/2", value_name = "R", value_parser = fraction)]
    code_rate: f64,
    /// The Es/N0 to shape for [default: 1.5 dB above Shannon's limit at that rate; with --efficiency, 0.8 dB]
    #[arg(long, value_name = "DB", value_parser = number)]
    snr: Option<f64>,
    /// search (the best of several starts), random (as in the paper), or a modem
    #[arg(long, default_value = "search")]
    start: String,
    /// Let the points depend on the SNR, within 2 dB of the design SNR
    #[arg(long, conflicts_with = "symbol_wise")]
    snr_dependent: bool,
    /// Place the points by symbol-wise cross-entropy and label them afterwards, for comparison
    #[arg(long)]
    symbol_wise: bool,
    /// How symbol-wise points are labelled [default: heuristic]
    #[arg(long, requires = "symbol_wise", ignore_case = true)]
    labels: Option<Labels>,
    /// Train for iterative demapping: the demapper takes priors, which here are Gaussian
    #[arg(long, conflicts_with = "symbol_wise")]
    idd: bool,
    /// The information in the priors that the points are shaped for, up to 0.4
    #[arg(long, default_value_t = ShapingConfig::DEFAULT_PRIOR, value_name = "I", value_parser = number, requires = "idd")]
    prior: f64,
    /// Then train for N steps through the unrolled decoder of --code, by the paper's loss (13)
    #[arg(long, value_name = "N", value_parser = count::<usize>, requires = "idd", conflicts_with = "snr_dependent")]
    unrolled_steps: Option<usize>,
    /// The LDPC code for --unrolled-steps
    #[arg(long, default_value = "wifi-1944-12", requires = "unrolled_steps")]
    code: String,
    /// The same seed gives the same model
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    #[command(flatten)]
    device: DeviceArgs,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Labels {
    /// By binary switching
    Heuristic,
    /// As the random start left them
    Random,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    if let Some(bits) = args.efficiency {
        let mut config = AmplitudeShapingConfig::new(args.version.step(bits)?);
        config.steps = args.steps.unwrap_or(config.steps);
        config.snr_db = args.snr;
        config.seed = args.seed;
        // This network always trains on the CPU, but a device that is not there is still an error.
        args.device.compute()?;
        return run_trainer(config.steps, &args.out, console, |observer| {
            amplitudes::train(&config, observer)
        });
    }
    let mut config = ShapingConfig::new(args.bits.unwrap_or_default());
    config.steps = args.steps.unwrap_or(config.steps);
    config.code_rate = args.code_rate;
    config.snr_db = args.snr;
    config.seed = args.seed;
    config.start = match args.start.to_lowercase().as_str() {
        "search" => Start::Search,
        "random" => Start::Random,
        _ => Start::Modem(console.modem(&args.start)?),
    };
    if args.symbol_wise {
        config.objective =
            Objective::Symbols { heuristic_labels: args.labels != Some(Labels::Random) };
    }
    config.snr_dependent = args.snr_dependent;
    config.iterative = args.idd;
    config.prior = args.prior;
    if let Some(steps) = args.unrolled_steps {
        config.unrolled = Some((console.code(&args.code)?, steps));
    }
    train(&config, &args.device, &args.out, console)
}

/// Trains, writes the model to `out`, and prints its BMI.
pub(super) fn train(
    config: &ShapingConfig,
    device: &DeviceArgs,
    out: &Path,
    console: &Console,
) -> Result<()> {
    let compute = device.compute()?;
    run_trainer(config.steps, out, console, |observer| shaping::train(config, &compute, observer))
}

fn run_trainer(
    steps: usize,
    out: &Path,
    console: &Console,
    train: impl FnOnce(Observer) -> Result<Model>,
) -> Result<()> {
    let (model, seconds) = progress::run(out, console, Model::to_bytes, train)?;
    let snr_db = model.origin.snr_db;
    let out = out.display().to_string();
    let modem = Modem::from_model(&out, model);
    console.plot(|| Plot::constellation(&out, modem.constellation()));
    let bmi = modem.awgn_bmi(snr_db);
    let fingerprint = format!("{:08x}", modem.id());
    console.say(format_args!(
        "Wrote {out} (fingerprint {fingerprint}) after {steps} steps in {seconds:.0} s.\n\
         BMI {bmi:.3} bit at Es/N0 {snr_db} dB, with the trained demapper."
    ))?;
    console.json(&json!({
        "seconds": seconds, "steps": steps, "bmi": bmi, "snr_db": snr_db, "fingerprint": fingerprint,
    }))
}
