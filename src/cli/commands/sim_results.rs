//! Prints error rates as a table, and writes them as CSV and as a plot.

use serde_json::json;

use crate::base::error::Result;
use crate::cli::options::output::OutputArgs;
use crate::cli::ui::console::Console;
use crate::report::{self, Plot, Series};
use crate::sim::Point;
use crate::sim::results::Results;

pub(crate) const HEADING: &str =
    "Es/N0 dB  Eb/N0 dB        BER       BLER   95% interval of BLER     blocks   errors  seconds";

pub(crate) fn row(point: &Point) -> String {
    let Point { snr_db, ebn0_db, ber, bler, bler_interval: [low, high], tally, seconds, .. } =
        point;
    format!(
        "{snr_db:8.2} {ebn0_db:9.2} {ber:10.2e} {bler:10.2e} {low:10.2e} to {high:8.2e} {:10} {:8} {seconds:8.1}",
        tally.blocks, tally.block_errors
    )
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
    let series = |name, rate: fn(&Point) -> (f64, [f64; 2])| {
        Series::measured(name, rising.iter().map(|p| (p.ebn0_db, rate(p).0, Some(rate(p).1))))
    };
    let plot = Plot {
        title: format!(
            "{modem} with {code} on {}{}{}",
            experiment.channel,
            experiment.relay.as_ref().map_or(String::new(), |rule| format!(", relayed ({rule})")),
            if experiment.idd { ", iterative demapping" } else { "" }
        ),
        x_label: "Eb/N0, dB".into(),
        y_label: "error rate, with 95% intervals".into(),
        logarithmic: true,
        series: vec![
            series("blocks", |p| (p.bler, p.bler_interval)),
            series("bits", |p| (p.ber, p.ber_interval)),
        ],
    };
    output.write(&report::csv(&header, points.iter().map(cells)), &plot, console)
}
