//! `mynah analyze capacity`

use serde_json::json;

use crate::base::error::{Result, within};
use crate::base::units::{Sweep, fraction, sweep};
use crate::channel::SymbolChannel;
use crate::cli::options::output::OutputArgs;
use crate::cli::options::{SNR_LIMIT_DB, symbol_channel};
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::Progress;
use crate::modem::capacity::{bmi_of, ccmc, dcmc};
use crate::modem::information::bmi_limit_db;
use crate::modem::{Formula, Rule};
use crate::report::{self, Plot, Series, Style};

const NAMES: [&str; 3] = ["ccmc", "dcmc", "bmi"];
/// Symbols in each point, which give it to about 0.003 bit.
const SYMBOLS: usize = 1 << 18;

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
    /// Also find the Eb/N0 from which each supports a code of this rate
    #[arg(long, default_value = "1/2", value_name = "R", value_parser = fraction)]
    code_rate: f64,
    #[command(flatten)]
    output: OutputArgs,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let modem = console.modem(&args.modem)?.single("this analysis")?;
    let rayleigh = symbol_channel(&args.channel)? != SymbolChannel::Awgn;
    let code_rate = within("code-rate", args.code_rate, 0.01, 0.99)?;
    args.snr
        .0
        .iter()
        .try_for_each(|&db| within("snr", db, -SNR_LIMIT_DB, SNR_LIMIT_DB).map(drop))?;
    args.output.check(console)?;
    let progress = Progress::new();
    let measure = |which: usize, snr_db: f64, symbols: usize| {
        progress.show(|| format!("{} at {snr_db:.2} dB", NAMES[which]));
        let modem = modem.at_snr(snr_db);
        let points = modem.constellation();
        match which {
            0 => ccmc(snr_db, rayleigh),
            1 => dcmc(points, snr_db, rayleigh, symbols),
            _ => bmi_of(points, &Formula::new(points, Rule::Exact), snr_db, rayleigh, symbols),
        }
    };
    let rows: Vec<_> = args
        .snr
        .0
        .iter()
        .map(|&snr_db| (snr_db, [0, 1, 2].map(|which| measure(which, snr_db, SYMBOLS).max(0.0))))
        .collect();
    let limits = [0, 1, 2].map(|which| {
        bmi_limit_db(code_rate, modem.bits(), |snr_db, symbols| measure(which, snr_db, symbols))
    });
    drop(progress);

    console.say("Es/N0 dB     CCMC     DCMC      BMI")?;
    rows.iter().try_for_each(|(snr_db, [a, b, c])| {
        console.say(format_args!("{snr_db:8.2} {a:8.3} {b:8.3} {c:8.3}"))
    })?;
    let [a, b, c] = limits.map(|limit| limit.map_or("?".into(), |db| format!("{db:.2}")));
    console.say(format_args!(
        "Rate {code_rate:.3} is supported from Eb/N0 {a} (CCMC), {b} (DCMC) and {c} dB (BMI)."
    ))?;

    if limits.contains(&None) {
        console
            .say("? is more than 15 dB above Shannon's limit on AWGN, where the search ends.")?;
    }

    let cells = |(snr_db, values): &(f64, [f64; 3])| {
        [*snr_db].iter().chain(values).map(|x| json!(x)).collect()
    };
    let curve = |which: usize| {
        Series::new(
            &NAMES[which].to_uppercase(),
            rows.iter().map(|(snr_db, values)| (*snr_db, values[which])).collect(),
            Style::Line,
        )
    };
    let title = format!("{} on {}", modem.name(), args.channel);
    let plot = Plot {
        title,
        x_label: "Es/N0, dB",
        y_label: "bits a symbol",
        logarithmic: false,
        series: [0, 1, 2].map(curve).into(),
    };
    args.output.write(
        &report::csv(&["snr_db", "ccmc", "dcmc", "bmi"], rows.iter().map(cells)),
        &plot,
        console,
    )?;
    let points: Vec<_> = rows
        .iter()
        .map(|(snr_db, [a, b, c])| json!({ "snr_db": snr_db, "ccmc": a, "dcmc": b, "bmi": c }))
        .collect();
    console.json(&json!({ "points": points, "limits_ebn0_db": { "ccmc": limits[0], "dcmc": limits[1], "bmi": limits[2] } }))
}
