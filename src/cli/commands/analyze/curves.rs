//! `mynah analyze curves`

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::base::error::{Error, Result, within};
use crate::base::files::read_text;
use crate::cli::options::output::OutputArgs;
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::printable;
use crate::report::{self, Plot, Series, Style};

/// As many as a plot has colours.
const MOST_CURVES: usize = 6;

/// Draw several results of `sim --json` in one plot, each under its file's name
#[derive(clap::Args)]
pub(crate) struct Args {
    /// Up to six, all of error rates or all of `--two-way`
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

fn read_points(path: &Path, console: &Console) -> Result<Vec<Value>> {
    console.will_read(path)?;
    let results: Value = serde_json::from_str(&read_text(path, 16 << 20)?).unwrap_or_default();
    let points = results["points"].as_array().filter(|points| !points.is_empty());
    points.cloned().ok_or_else(|| Error::content(path, "not the output of `sim --json`"))
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    within("the number of files", args.files.len(), 1, MOST_CURVES)?;
    let results =
        args.files.iter().map(|path| read_points(path, console)).collect::<Result<Vec<_>>>()?;
    args.output.check(console)?;
    let two_way = results[0][0].get("sum_rate").is_some();
    let ([x, y], labels) = match (two_way, args.ber) {
        (true, _) => (["snr_db", "sum_rate"], ["SNR, dB", "sum rate, bit/s/Hz"]),
        (false, true) => (["ebn0_db", "ber"], ["Eb/N0, dB", "bit error rate"]),
        (false, false) => (["ebn0_db", "bler"], ["Eb/N0, dB", "block error rate"]),
    };
    let (mut series, mut rows) = (Vec::new(), Vec::new());
    for (path, points) in args.files.iter().zip(results) {
        let figure = |value: &Value| value.as_f64().filter(|figure| figure.abs() < 1e3);
        let points: Option<Vec<_>> =
            points.iter().map(|point| figure(&point[x]).zip(figure(&point[y]))).collect();
        let mut points = points.ok_or_else(|| {
            Error::content(path, format!("its points lack {x} and {y}; give results of one kind"))
        })?;
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let name = printable(&path.file_stem().unwrap_or_default().to_string_lossy());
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
