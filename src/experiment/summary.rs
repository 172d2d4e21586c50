//! What an experiment leaves in its folder: the results, the plots, the report and the record that repeats it.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::plan::Plan;
use super::record::{FORMAT_VERSION, NodeRecord, Record};
use super::results::{self, Row};
use super::store::Store;
use crate::base::date;
use crate::base::error::{Error, Result};
use crate::base::files::AtomicFile;
use crate::base::text::command_line;
use crate::report::{Page, Plot, Series};

/// What a sweep's plot can show: a column, those of its interval, and its name.
const MEASURES: [(&str, [&str; 2], &str); 5] = [
    ("gain_db", ["gain_low_db", "gain_high_db"], "gain, dB"),
    ("bler", ["bler_low", "bler_high"], "frame error rate"),
    ("goodput_bps", ["", ""], "goodput, bit/s"),
    ("bmi_after", ["", ""], "bit-wise mutual information, bit"),
    ("snr_db", ["", ""], "Es/N0, dB"),
];
/// The columns that the report's tables leave to `results.csv`.
const UNLISTED: [&str; 8] = [
    "step",
    "command",
    "gain_low_db",
    "gain_high_db",
    "bler_low",
    "bler_high",
    "blocks",
    "block_errors",
];
const HEADINGS: [(&str, &str); 9] = [
    ("snr_db", "Es/N0 (dB)"),
    ("bler", "frame error rate"),
    ("gain_db", "gain (dB)"),
    ("estimated_gain_db", "the trainer's estimate of its gain (dB)"),
    ("bmi_before", "BMI before (bit)"),
    ("bmi_after", "BMI after (bit)"),
    ("back_off_db", "back-off (dB)"),
    ("aclr_db", "predicted ACLR (dB)"),
    ("goodput_bps", "goodput (bit/s)"),
];
/// With more runs than this in a step, the report leaves out the plots of each.
const MOST_DRAWN_RUNS: usize = 30;
/// The rows of a step that are printed.
const MOST_FINDINGS: usize = 100;
/// The columns that tell one curve from another, besides the variables.
const CURVE_KEYS: [&str; 3] = ["node", "scheme", "baseline"];

pub(crate) struct Written {
    pub report: PathBuf,
    pub results: PathBuf,
    /// What each step has found, in a line or a few.
    pub findings: Vec<String>,
}

/// A cell with its interval, if it has one.
fn cell(row: &Row, column: &str) -> String {
    let short = |value: f64| match value.abs() {
        _ if column.ends_with("_db") => format!("{value:.2}"),
        0.0 | 1e4.. => format!("{value:.0}"),
        ..0.01 => format!("{value:.1e}"),
        _ => format!("{value:.3}"),
    };
    let Some(value) = row
        .cells
        .get(column)
        .filter(|own| own.is_f64() && results::COLUMNS.contains(&column))
        .and_then(Value::as_f64)
    else {
        return row.text(column);
    };
    let ends = MEASURES
        .iter()
        .find(|own| own.0 == column)
        .and_then(|own| row.number(own.1[0]).zip(row.number(own.1[1])));
    short(value)
        + &ends.map_or(String::new(), |(low, high)| format!(" ({} to {})", short(low), short(high)))
}

fn table(rows: &[&Row], variables: &[&str]) -> Vec<Vec<String>> {
    let mut columns = results::columns(rows, variables);
    columns.retain(|column| !UNLISTED.contains(column));
    let name = |column: &&str| {
        HEADINGS
            .iter()
            .find(|own| own.0 == *column)
            .map_or(column.replace('_', " "), |own| own.1.into())
    };
    let heading = columns.iter().map(name).collect();
    let body = rows.iter().map(|row| columns.iter().map(|column| cell(row, column)).collect());
    [heading].into_iter().chain(body).collect()
}

/// The step's measures against the first of its `variables` that is a number.
fn sweep_plots(step: &str, rows: &[&Row], variables: &[&str]) -> Vec<Plot> {
    let Some(across) =
        variables.iter().find(|own| rows.iter().all(|row| row.number(own).is_some()))
    else {
        return Vec::new();
    };
    let plot = |&(column, [low, high], name): &(&str, [&str; 2], &str)| {
        let rows = Vec::from_iter(rows.iter().filter(|row| row.number(column).is_some()));
        let varies = |key: &&&str| rows.iter().any(|row| row.text(key) != rows[0].text(key));
        let mut keys = Vec::from_iter(
            variables.iter().filter(|own| *own != across).chain(&CURVE_KEYS).filter(varies),
        );
        keys.extend(keys.is_empty().then_some(
            &CURVE_KEYS[if rows.first()?.cells.contains_key("baseline") { 2 } else { 0 }],
        ));
        let label = |row: &Row| {
            Vec::from_iter(keys.iter().map(|key| format!("{key} = {}", row.text(key)))).join(", ")
        };
        let mut curves: Vec<(String, Vec<_>)> = Vec::new();
        for row in &rows {
            let interval = row.number(low).zip(row.number(high)).map(<[f64; 2]>::from);
            let point = (row.number(across)?, row.number(column)?, interval);
            match curves.iter_mut().find(|(own, _)| *own == label(row)) {
                Some((_, points)) => points.push(point),
                None => curves.push((label(row), vec![point])),
            }
        }
        curves.iter_mut().for_each(|(_, points)| points.sort_by(|a, b| a.0.total_cmp(&b.0)));
        let has_intervals = rows.iter().any(|row| row.number(low).is_some());
        let up = format!("{name}{}", if has_intervals { ", with 95% intervals" } else { "" });
        let series = Vec::from_iter(
            curves.into_iter().map(|(name, points)| Series::measured(&name, points)),
        );
        let title = format!("{step}: {} against {across}", name.split(',').next()?);
        Some(Plot { logarithmic: column == "bler", ..Plot::lines(&title, [across, &up], series) })
    };
    MEASURES.iter().filter(|own| own.0 != *across).filter_map(plot).take(2).collect()
}

/// All that a node has told, but for its plots.
fn node_page(node: &NodeRecord) -> Page {
    let place = node.host.as_ref().map_or(String::new(), |host| format!(" on {host}"));
    let mut page = node.report.page.clone();
    page.lines.extend(node.warnings.iter().cloned());
    page.facts.extend(
        node.outputs
            .iter()
            .map(|(name, digest)| [format!("Wrote {name}"), format!("SHA-256 {digest}")]),
    );
    let title = format!(
        "{}{place}: mynah {}, with its results, fingerprints and settings",
        node.node, node.command
    );
    Page { title, command: command_line(&node.words), plots: Vec::new(), is_folded: true, ..page }
}

fn run_page(record: &Record) -> Page {
    // A spectrum at each point of a sweep, or a relay's, would bury the curves.
    let is_bulk = |node: &NodeRecord| {
        node.command == "relay"
            || !record.point.is_empty() && ["rx", "loopback"].contains(&&*node.command)
    };
    let shown =
        record.nodes.iter().filter(|node| !node.is_redundant(&record.nodes) && !is_bulk(node));
    let air = record.air.iter().map(|words| Page {
        title: "air: the virtual radios' medium".into(),
        command: command_line(words),
        is_folded: true,
        ..Page::default()
    });
    Page {
        title: record.title(),
        plots: shown.flat_map(|node| node.report.page.plots.clone()).collect(),
        parts: record.nodes.iter().map(node_page).chain(air).collect(),
        is_folded: true,
        ..Page::default()
    }
}

fn record_json(record: &Record) -> Value {
    let node = |node: &NodeRecord| {
        let Page { facts, settings, .. } = &node.report.page;
        json!({
            "node": node.node,
            "host": node.host,
            "command": command_line(&node.words),
            "settings": Value::from_iter(settings.iter().map(|[flag, value, _]| (flag.trim_start_matches('-'), value.clone()))),
            "record": Value::from_iter(facts.iter().map(|[name, value]| (name.clone(), value.clone()))),
            "outputs_sha256": node.outputs,
            "result": node.report.result,
        })
    };
    json!({
        "name": record.name,
        "step": record.step,
        "point": Value::from_iter(record.point.iter().cloned()),
        "date": record.date,
        "seconds": record.seconds,
        "air": record.air.as_deref().map(command_line),
        "nodes": Vec::from_iter(record.nodes.iter().map(node)),
    })
}

/// Writes what the `records` hold. Any `failure` has kept the other runs from finishing.
pub(crate) fn write_results(
    plan: &Plan,
    store: &Store,
    records: &[Record],
    failure: Option<&Error>,
) -> Result<Written> {
    let experiment = &plan.experiment;
    let write = |name: &str, text: &str| {
        let path = store.folder.join(name);
        AtomicFile::create(&path)?.finish(text.as_bytes()).map(|()| path)
    };
    let variables = Vec::from_iter(experiment.sweep.iter().map(|variable| &*variable.name));
    let rows = results::rows(records);
    let results = write("results.csv", &results::to_csv(&rows, &variables))?;
    write("experiment.toml", &experiment.text)?;

    let plots = store.folder.join("plots");
    // All that is in it was drawn from the records, and some of it may be from runs that are no longer there.
    _ = std::fs::remove_dir_all(&plots);
    let save = |page: &mut Page, name: &str| {
        let names = page.save_plots(&plots, &format!("{name}-"))?;
        page.plot_files = names.into_iter().map(|name| format!("plots/{name}")).collect();
        Ok::<_, Error>(())
    };
    let (mut parts, mut findings) = (Vec::new(), Vec::new());
    for step in &experiment.steps {
        let runs = Vec::from_iter(records.iter().filter(|record| record.step == step.name));
        let is_listed = |row: &&Row| {
            row.text("step") == step.name && !row.cells.contains_key("bursts_forwarded")
        };
        let (points, mut rows): (Vec<_>, Vec<_>) =
            rows.iter().filter(is_listed).partition(|row| row.is_point);
        // A swept `sim` has nothing but the points of its curves.
        let has_only_points = rows.is_empty();
        if has_only_points {
            rows = points;
        }
        let mut page = match runs[..] {
            [] => continue,
            [run] if run.point.is_empty() => Page { is_folded: false, ..run_page(run) },
            [first, ..] => {
                let mut own = Vec::from_iter(first.point.iter().map(|(name, _)| &**name));
                if has_only_points && rows.len() > runs.len() {
                    own.insert(0, "snr_db");
                }
                let mut parts = Vec::from_iter(runs.iter().map(|run| run_page(run)));
                parts
                    .iter_mut()
                    .filter(|_| runs.len() > MOST_DRAWN_RUNS)
                    .for_each(|page| page.plots.clear());
                parts.iter_mut().zip(&runs).try_for_each(|(page, run)| save(page, &run.name))?;
                Page {
                    title: step.name.clone(),
                    plots: sweep_plots(&step.name, &rows, &own),
                    parts,
                    ..Page::default()
                }
            }
        };
        page.table = table(&rows, &variables);
        save(&mut page, &step.name)?;
        for row in page.table[1..].iter().take(MOST_FINDINGS) {
            let cells = page.table[0]
                .iter()
                .zip(row)
                .filter(|(name, cell)| !cell.is_empty() && *name != "node");
            findings.push(format!(
                "{}: {}",
                step.name,
                Vec::from_iter(cells.map(|(name, cell)| format!("{name} {cell}"))).join(", ")
            ));
        }
        parts.push(page);
    }

    let (version, date) = (env!("CARGO_PKG_VERSION"), date::now());
    let is_virtual = |record: &&Record| record.air.is_some();
    let on_virtual = records.iter().filter(is_virtual).count();
    let mut facts = vec![
        ["Made by".into(), format!("Mynah {version}")],
        ["Date".into(), records.first().zip(records.last()).map_or(date.clone(), |(first, last)| format!("{} to {}", first.date, last.date))],
        ["Runs".into(), format!("{} of {}, {on_virtual} of them on virtual radios", records.len(), plan.runs.len())],
        ["Intervals".into(), "In brackets and as bars, at 95%. A gain is at a block error rate of 1%.".into()],
        ["To repeat it".into(), "mynah run experiment.toml, with any input files beside it. run.json has every setting, seed and fingerprint.".into()],
    ];
    facts.extend(failure.map(|error| ["Not finished".into(), error.to_string()]));
    parts.push(Page {
        title: "The experiment file".into(),
        command: experiment.text.clone(),
        is_folded: true,
        ..Page::default()
    });
    let title =
        format!("{}{}", experiment.title, if failure.is_some() { " (not finished)" } else { "" });
    let gains = Vec::from_iter(
        rows.iter().filter(|row| row.cells.contains_key("baseline")).take(MOST_DRAWN_RUNS),
    );
    let page = Page {
        title,
        table: table(&gains, &variables),
        description: experiment.description.clone(),
        parts,
        facts,
        ..Page::default()
    };
    let record = json!({
        "format_version": FORMAT_VERSION,
        "mynah_version": version,
        "title": experiment.title,
        "date": date,
        "complete": failure.is_none(),
        "runs": Vec::from_iter(records.iter().map(record_json)),
    });
    write("run.json", &format!("{record:#}\n"))?;
    Ok(Written { report: write("report.html", &page.to_html())?, results, findings })
}
