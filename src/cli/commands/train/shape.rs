//! `mynah train shape`

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use serde_json::json;

use super::progress;
use crate::base::error::{Error, Result, within};
use crate::cli::options::DeviceArgs;
use crate::cli::ui::console::Console;

use crate::base::units::{count, fraction, number};
use crate::learn::shaping;
use crate::learn::shaping::{Iterative, Objective, ShapingConfig, Start};
use crate::model::{Model, Modem, Origin};
use crate::modem::MAX_BITS;
use crate::modem::information::awgn_bmi;
use crate::report::Plot;

/// Learn a constellation, its labels and its demapper on AWGN, with perfect knowledge of the SNR
#[derive(clap::Args)]
pub(crate) struct Args {
    /// Bits in a symbol, 1 to 8
    #[arg(long, value_name = "M", value_parser = count::<usize>)]
    bits: usize,
    /// The model file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Training steps, of 512 symbols each
    #[arg(long, default_value = "50k", value_name = "N", value_parser = count::<usize>)]
    steps: usize,
    /// The rate of the code that the model is for
    #[arg(long, default_value = "1/2", value_name = "R", value_parser = fraction)]
    code_rate: f64,
    /// The Es/N0 to shape for [default: 1.5 dB above Shannon's limit at that rate]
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
    #[arg(long, default_value_t = shape::USUAL_PRIOR, value_name = "I", value_parser = number, requires = "idd")]
    prior: f64,
    /// Then train for so many steps through the unrolled decoder of --code, by the paper's loss (13)
    #[arg(long, value_name = "N", value_parser = count::<usize>, requires = "idd", conflicts_with = "snr_dependent")]
    unrolled_steps: Option<usize>,
    /// The LDPC code for that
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

/// With the flags that say the same.
fn iterative(args: &Args, console: &Console) -> Result<Option<(Iterative, String)>> {
    // With stronger priors, labels win that say too little without any for decoding to start.
    let prior = within("prior", args.prior, 0.0, 0.4)?;
    let Some(steps) = args.unrolled_steps else {
        return Ok(args
            .idd
            .then(|| (Iterative { prior, unrolled: None }, format!(" --idd --prior {prior}"))));
    };
    let code = console.code(&args.code)?;
    if !code.is_ldpc() || !code.coded_bits().is_multiple_of(args.bits) {
        return Err(Error::setting(
            "code",
            &args.code,
            format!("give an LDPC code whose length is a multiple of {}", args.bits),
        ));
    }
    let flags = format!(" --idd --prior {prior} --unrolled-steps {steps} --code {}", args.code);
    Ok(Some((Iterative { prior, unrolled: Some((code, steps)) }, flags)))
}

fn plan(args: &Args, console: &Console) -> Result<ShapingConfig> {
    let bits = within("bits", args.bits, 1, MAX_BITS)?;
    let steps = within("steps", args.steps, 1, 100_000_000)?;
    let code_rate = within("code-rate", args.code_rate, 0.1, 1.0)?;
    let snr_db =
        within("snr", args.snr.unwrap_or(shape::design_snr_db(bits, code_rate)), -12.0, 36.0)?;
    let start = match args.start.to_lowercase().as_str() {
        "search" => Start::Search,
        "random" => Start::Random,
        _ => match console.modem(&args.start)?.single("--start")? {
            modem if modem.bits() == bits => Start::Points(modem.constellation().clone()),
            modem => {
                let remedy = format!("it carries {} bits, but --bits is {bits}", modem.bits());
                return Err(Error::setting("start", &args.start, remedy));
            }
        },
    };
    let heuristic_labels = args.labels != Some(Labels::Random);
    let (objective, variant) = match (args.symbol_wise, args.snr_dependent) {
        (true, _) if heuristic_labels => {
            (Objective::Symbols { heuristic_labels }, " --symbol-wise")
        }
        (true, _) => (Objective::Symbols { heuristic_labels }, " --symbol-wise --labels random"),
        (false, true) => (Objective::Bits, " --snr-dependent"),
        (false, false) => (Objective::Bits, ""),
    };
    let (iterative, idd_flags) = iterative(args, console)?.unzip();
    let variant = format!("{variant}{}", idd_flags.unwrap_or_default());
    // Defaults are spelled out, so that the record still holds if they change.
    let command = format!(
        "mynah train shape --bits {bits} --steps {steps} --code-rate {code_rate} --snr {snr_db} \
         --start {}{variant} --seed {}",
        args.start, args.seed
    );
    let origin = Origin { command, seed: args.seed, channel: "awgn".into(), snr_db, code_rate };
    Ok(ShapingConfig {
        bits,
        steps,
        objective,
        start,
        snr_dependent: args.snr_dependent,
        hidden: shape::HIDDEN,
        rayleigh: false,
        iterative,
        origin,
    })
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    train(&plan(&args, console)?, &args.device, &args.out, console)
}

pub(crate) fn train(
    plan: &ShapingConfig,
    device: &DeviceArgs,
    out: &Path,
    console: &Console,
) -> Result<()> {
    let compute = device.compute()?;
    let (model, seconds) = training::run(out, console, Model::to_bytes, |observer| {
        shape::train(plan, &compute, observer)
    })?;
    let snr_db = plan.origin.snr_db;
    let out = out.display().to_string();
    let modem = Modem::from_model(&out, model);
    console.plot(|| Plot::constellation(&out, modem.constellation()));
    let bmi = awgn_bmi(modem.constellation(), modem.demapper(), snr_db, 1 << 20);
    let fingerprint = format!("{:08x}", modem.id());
    console.say(format_args!(
        "Wrote {out} (fingerprint {fingerprint}) after {} steps in {seconds:.0} s.\n\
         BMI {bmi:.3} bit at Es/N0 {snr_db} dB, with the trained demapper.",
        plan.steps
    ))?;
    console.json(&json!({
        "seconds": seconds, "steps": plan.steps, "bmi": bmi, "snr_db": snr_db, "fingerprint": fingerprint,
    }))
}
