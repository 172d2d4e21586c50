//! What `mynah sim` makes of its figures: a table, JSON that can be pooled, CSV and a plot.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::base::error::{Error, Result};
use crate::base::files::read_text;
use crate::cli::options::output::OutputArgs;
use crate::cli::ui::console::Console;
use crate::report::{self, Plot, Series, Style};
use crate::sim::{Point, merge};

pub(crate) const HEADING: &str =
    "Es/N0 dB  Eb/N0 dB        BER       BLER   95% interval of BLER     blocks   errors  seconds";

/// What must agree for two results to be pooled. Names may differ, as files may be named differently.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Experiment {
    pub modem_fingerprint: String,
    pub code_fingerprint: String,
    pub channel: String,
    /// Its gain rule.
    #[serde(default)]
    pub relay: Option<String>,
    pub demapper: String,
    pub decoder: String,
    pub iterations: usize,
    pub idd: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Results {
    pub modem: String,
    pub code: String,
    #[serde(flatten)]
    pub experiment: Experiment,
    pub points: Vec<Point>,
}

pub(crate) fn row(point: &Point) -> String {
    let Point { snr_db, ebn0_db, ber, bler, bler_interval: [low, high], tally, seconds, .. } =
        point;
    format!(
        "{snr_db:8.2} {ebn0_db:9.2} {ber:10.2e} {bler:10.2e} {low:10.2e} to {high:8.2e} {:10} {:8} {seconds:8.1}",
        tally.blocks, tally.block_errors
    )
}

pub(crate) fn pool(paths: &[PathBuf], console: &Console) -> Result<Results> {
    let mut pooled: Option<Results> = None;
    for path in paths {
        console.will_read(path)?;
        let mut results: Results =
            serde_json::from_str(&read_text(path, 16 << 20)?).map_err(|error| {
                Error::content(path, format!("not the output of `sim --json` ({error})"))
            })?;
        let points = std::mem::take(&mut results.points);
        let experiment = json!(results.experiment);
        let pooled = pooled.get_or_insert(results);
        let first = json!(pooled.experiment);
        if let Some((key, value)) =
            experiment.as_object().into_iter().flatten().find(|(key, value)| first[key] != **value)
        {
            return Err(Error::content(
                path,
                format!(
                    "its {key} is {value}, but the first file's is {}; merge only runs of one experiment",
                    first[key]
                ),
            ));
        }
        for point in points {
            let snr_db = point.snr_db;
            if !point.is_possible() {
                let problem = format!("its figures at {snr_db} dB cannot be right; run it again");
                return Err(Error::content(path, problem));
            }
            merge(&mut pooled.points, point).map_err(|seed| {
                Error::content(
                    path,
                    format!(
                        "seed {seed} at {snr_db} dB is there already; give each run its own --seed"
                    ),
                )
            })?;
        }
    }
    let pooled = pooled.ok_or_else(|| Error::Usage("--merge needs a file".into()))?;
    console.say(HEADING)?;
    pooled.points.iter().try_for_each(|point| console.say(row(point))).map(|()| pooled)
}

pub(crate) fn write(
    Results { modem, code, experiment, points }: &Results,
    output: &OutputArgs,
    console: &Console,
) -> Result<()> {
    let header = [
        "modem",
        "code",
        "snr_db",
        "ebn0_db",
        "ber",
        "ber_low",
        "ber_high",
        "bler",
        "bler_low",
        "bler_high",
        "blocks",
        "block_errors",
    ];
    let cells = |p: &Point| {
        let figures = [
            p.snr_db,
            p.ebn0_db,
            p.ber,
            p.ber_interval[0],
            p.ber_interval[1],
            p.bler,
            p.bler_interval[0],
            p.bler_interval[1],
        ];
        [
            &[json!(modem), json!(code)][..],
            &figures.map(|x| json!(x)),
            &[json!(p.tally.blocks), json!(p.tally.block_errors)],
        ]
        .concat()
    };
    let mut rising: Vec<_> = points.iter().collect();
    rising.sort_by(|a, b| a.snr_db.total_cmp(&b.snr_db));
    let series = |name, rate: fn(&Point) -> (f64, [f64; 2])| Series {
        bars: rising
            .iter()
            .filter(|p| p.bler > 0.0)
            .map(|p| (p.ebn0_db, rate(p).1[0], rate(p).1[1]))
            .collect(),
        ..Series::new(name, rising.iter().map(|p| (p.ebn0_db, rate(p).0)).collect(), Style::Dotted)
    };
    let plot = Plot {
        title: format!(
            "{modem} with {code} on {}{}{}",
            experiment.channel,
            experiment.relay.as_ref().map_or(String::new(), |rule| format!(", relayed ({rule})")),
            if experiment.idd { ", iterative demapping" } else { "" }
        ),
        x_label: "Eb/N0, dB",
        y_label: "error rate, with 95% intervals",
        logarithmic: true,
        series: vec![
            series("blocks", |p| (p.bler, p.bler_interval)),
            series("bits", |p| (p.ber, p.ber_interval)),
        ],
    };
    output.write(&report::csv(&header, points.iter().map(cells)), &plot, console)
}
