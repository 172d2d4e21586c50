//! `mynah analyze curves`

use std::path::PathBuf;

use serde_json::json;

use crate::base::error::{Result, within};
use crate::cli::options::output::OutputArgs;
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::printable;
use crate::report::{self, Plot, Series, Style};
use crate::sim::results::StoredPoints;

/// As many as a plot has colours.
const MOST_CURVES: usize = 6;

/// Draw several results of `sim --json` in one plot, each under its file's name
#[derive(clap::Args)]
pub(crate) struct Args {
    /// Up to six files: either all of error rates, or all from `sim --two-way`
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Draw bit error rates, not block error rates
    #[arg(long)]
    ber: bool,
    /// The plot's heading
    #[arg(long, default_value = "")]
    title: String,
    #[command(flatten)]
    output: OutputArgs,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    within("the number of files", args.files.len(), 1, MOST_CURVES)?;
    args.files.iter().try_for_each(|path| console.will_read(path))?;
    let results =
        args.files.iter().map(|path| StoredPoints::read(path)).collect::<Result<Vec<_>>>()?;
    args.output.check(console)?;
    let two_way = results[0].is_two_way();
    let ([x, y], labels) = match (two_way, args.ber) {
        (true, _) => (["snr_db", "sum_rate"], ["SNR, dB", "sum rate, bit/s/Hz"]),
        (false, true) => (["ebn0_db", "ber"], ["Eb/N0, dB", "bit error rate"]),
        (false, false) => (["ebn0_db", "bler"], ["Eb/N0, dB", "block error rate"]),
    };
    let mut series = Vec::new();
    let mut rows = Vec::new();
    for stored in results {
        let points = stored.curve(x, y)?;
        let name = printable(&stored.path.file_stem().unwrap_or_default().to_string_lossy());
        for (across, up) in &points {
            console.say(format_args!("{name:24} {across:8.2} dB  {y} {up:.3e}"))?;
            rows.push(vec![json!(name), json!(across), json!(up)]);
        }
        series.push(Series::new(&name, points, Style::Dotted));
    }
    let curves: Vec<_> =
        series.iter().map(|curve| json!({ "name": curve.name, "points": curve.points })).collect();
    let plot = Plot { logarithmic: !two_way, ..Plot::lines(&args.title, labels, series) };
    args.output.write(&report::csv(&["curve", x, y], rows), &plot, console)?;
    console.json(&json!({ "x": x, "y": y, "curves": curves }))
}
