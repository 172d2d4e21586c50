//! `mynah analyze capacity`

use serde_json::json;

use crate::base::error::{Result, within};
use crate::base::units::{Sweep, check_snrs, fraction, sweep};
use crate::cli::options::output::OutputArgs;
use crate::cli::options::symbol_channel;
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::Progress;
use crate::report::{self, Plot, Series, Style};
use crate::sim::capacity::{Capacity, CapacityAnalysis, CapacityPoint};

/// Capacity with any input (CCMC), with a modem's points (DCMC), and with a binary decoder too (BMI)
///
/// The receiver knows the channel perfectly, and the BMI is that of exact LLRs.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// A built-in modem or a model file
    #[arg(long, default_value = "learned4")]
    modem: String,
    /// awgn or rayleigh
    #[arg(long, default_value = "awgn")]
    channel: String,
    /// Es/N0 in dB
    #[arg(long, default_value = "-5:1:25", value_name = "SWEEP", value_parser = sweep)]
    snr: Sweep,
    /// Also find the Eb/N0 from which each capacity supports a code of this rate [default: 1/2; for a
    /// shaped model, its efficiency over the bits of a label]
    #[arg(long, value_name = "R", value_parser = fraction)]
    code_rate: Option<f64>,
    #[command(flatten)]
    output: OutputArgs,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let modem = console.modem(&args.modem)?.single("this analysis")?;
    let channel = symbol_channel(&args.channel)?;
    let usual =
        modem.shaping().map_or(0.5, |(efficiency, _)| efficiency.bits() / modem.bits() as f64);
    let code_rate = within("code-rate", args.code_rate.unwrap_or(usual), 0.01, 0.99)?;
    check_snrs("snr", &args.snr.0)?;
    args.output.check(console)?;
    let progress = Progress::new();
    let show = |capacity: Capacity, snr_db: f64| {
        progress.show(|| format!("{} at {snr_db:.2} dB", format!("{capacity:?}").to_lowercase()));
    };
    let analysis = CapacityAnalysis { modem: &modem, channel, progress: &show };
    let points: Vec<_> = args.snr.0.iter().map(|&snr_db| analysis.point(snr_db)).collect();
    let limits = [Capacity::Ccmc, Capacity::Dcmc, Capacity::Bmi]
        .map(|capacity| analysis.limit_db(capacity, code_rate));
    drop(progress);

    console.say("Es/N0 dB     CCMC     DCMC      BMI")?;
    for CapacityPoint { snr_db, ccmc, dcmc, bmi } in &points {
        console.say(format_args!("{snr_db:8.2} {ccmc:8.3} {dcmc:8.3} {bmi:8.3}"))?;
    }
    let [ccmc, dcmc, bmi] = limits.map(|limit| limit.map_or("?".into(), |db| format!("{db:.2}")));
    console.say(format_args!(
        "Rate {code_rate:.3} is supported from Eb/N0 {ccmc} (CCMC), {dcmc} (DCMC) and {bmi} dB (BMI)."
    ))?;
    if limits.contains(&None) {
        console
            .say("? is more than 15 dB above Shannon's limit on AWGN, where the search ends.")?;
    }

    let curve = |name, value: fn(&CapacityPoint) -> f64| {
        Series::new(name, points.iter().map(|p| (p.snr_db, value(p))).collect(), Style::Line)
    };
    let plot = Plot::lines(
        &format!("{} on {}", modem.name(), args.channel),
        ["Es/N0, dB", "bits a symbol"],
        vec![curve("CCMC", |p| p.ccmc), curve("DCMC", |p| p.dcmc), curve("BMI", |p| p.bmi)],
    );
    let csv = report::csv_of(&["snr_db", "ccmc", "dcmc", "bmi"], &points);
    args.output.write(&csv, &plot, console)?;
    let [ccmc, dcmc, bmi] = limits;
    console.json(
        &json!({ "points": points, "limits_ebn0_db": { "ccmc": ccmc, "dcmc": dcmc, "bmi": bmi } }),
    )
}
