//! `mynah analyze exit`

use serde_json::json;

use crate::base::error::{Result, within};
use crate::base::math::to_db;
use crate::base::units::{count, number};
use crate::cli::options::output::OutputArgs;
use crate::cli::options::{DecodingArgs, ModemAndCodeArgs, SNR_LIMIT_DB, symbol_channel};
use crate::cli::ui::console::Console;
use crate::report::{self, Plot, Series, Style};
use crate::sim::exit::{Chart, ChartConfig, Curve};

/// Draw the EXIT chart of a modem and code, with the path that decoding takes
///
/// The path is always the reference decoder's, whatever --decoder says.
///
/// It uses perfect knowledge of the channel, like `sim`.
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    scheme: ModemAndCodeArgs,
    /// awgn, rayleigh or block-rayleigh
    #[arg(long, default_value = "awgn")]
    channel: String,
    /// Es/N0 in dB
    #[arg(long, value_name = "DB", value_parser = number, required_unless_present = "ebn0")]
    snr: Option<f64>,
    /// Eb/N0 in dB, in place of --snr
    #[arg(long, value_name = "DB", value_parser = number, conflicts_with = "snr")]
    ebn0: Option<f64>,
    /// The same seed gives the same chart
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    #[command(flatten)]
    decoding: DecodingArgs,
    #[command(flatten)]
    output: OutputArgs,
}

fn series(chart: &Chart) -> Vec<Series> {
    let drawn = |curve: &Curve| {
        Series::new(
            curve.name,
            curve.on_chart(),
            if curve.name == "demapper" { Style::Dashed } else { Style::Line },
        )
    };
    chart
        .curves
        .iter()
        .map(drawn)
        .chain([Series::new("measured trajectory", chart.staircase(), Style::Line)])
        .collect()
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let scheme = args.scheme.open((None, &Default::default()), &Default::default(), console)?;
    let code = scheme.block_code("an EXIT chart")?.clone();
    let modem = scheme.modem.single("an EXIT chart")?;
    code.require_unpunctured("an EXIT chart")?;
    let snr_db = match args.ebn0 {
        Some(db) => {
            within("ebn0", db, -SNR_LIMIT_DB, SNR_LIMIT_DB)?
                + to_db(modem.bits() as f64 * code.rate())
        }
        None => within("snr", args.snr.unwrap_or(0.0), -SNR_LIMIT_DB, SNR_LIMIT_DB)?,
    };
    let modem = modem.at_snr(snr_db).with_demapping(args.decoding.fair_demapping(&modem))?;
    args.output.check(console)?;
    let channel = symbol_channel(&args.channel)?;
    let iterative = args.decoding.iterative(&code)?;
    let iterations = args.decoding.iterations()?;
    let chart = ChartConfig {
        modem: &modem,
        code: &code,
        channel,
        snr_db,
        iterative,
        iterations,
        seed: args.seed,
    }
    .chart();

    let names: String = chart.curves.iter().map(|curve| format!("{:>16}", curve.name)).collect();
    console.say(format_args!("Extrinsic information\nprior{names}"))?;
    for i in (0..chart.curves[0].points.len()).step_by(4) {
        let values: String =
            chart.curves.iter().map(|curve| format!("{:16.3}", curve.points[i].1)).collect();
        console.say(format_args!("{:5.1}{values}", chart.curves[0].points[i].0))?;
    }
    if let Some([_, outer]) = chart.trajectory.last() {
        console.say(format_args!(
            "Decoding reaches {outer:.3} on average, after {} iterations.",
            chart.trajectory.len()
        ))?;
    }

    let of_curves = chart
        .curves
        .iter()
        .flat_map(|curve| curve.points.iter().map(|&(prior, out)| (curve.name, prior, out)));
    let priors = [0.0].into_iter().chain(chart.trajectory.iter().map(|step| step[1]));
    let steps = priors.zip(&chart.trajectory).flat_map(|(prior, &[inner, outer])| {
        [("trajectory inner", prior, inner), ("trajectory outer", inner, outer)]
    });
    let csv = report::csv(
        &["curve", "prior", "extrinsic"],
        of_curves
            .chain(steps)
            .map(|(name, prior, out)| vec![json!(name), json!(prior), json!(out)]),
    );
    let plot = Plot {
        title: format!(
            "{} with {} on {} at Es/N0 {snr_db:.2} dB",
            modem.name(),
            code.name(),
            args.channel
        ),
        x_label: "information into the inner part, and out of the outer".into(),
        y_label: "out of the inner part, and into the outer".into(),
        logarithmic: false,
        series: series(&chart),
    };
    args.output.write(&csv, &plot, console)?;
    let curves: serde_json::Value =
        chart.curves.iter().map(|curve| (curve.name, json!(curve.points))).collect();
    console.json(&json!({ "snr_db": snr_db, "curves": curves, "trajectory": chart.trajectory }))
}
