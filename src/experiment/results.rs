//! The rows of `results.csv`. They hold nothing that depends on the machine's speed, so a run that repeats gives the
//! same file.

use serde_json::{Map, Value, json};

use super::record::{NodeRecord, Record};
use crate::base::interval::wilson;
use crate::base::units::number;
use crate::report::csv;

/// The swept variables stand after the first three. A column that no row has is left out.
pub(super) const COLUMNS: [&str; 33] = [
    "step",
    "node",
    "command",
    "scheme",
    "baseline",
    "power_db",
    "snr_db",
    "ebn0_db",
    "blocks",
    "block_errors",
    "bler",
    "bler_low",
    "bler_high",
    "ber",
    "ber_low",
    "ber_high",
    "gain_db",
    "gain_low_db",
    "gain_high_db",
    "estimated_gain_db",
    "bmi_before",
    "bmi_after",
    "back_off_db",
    "aclr_db",
    "goodput_bps",
    "frames_sent",
    "frames_delivered",
    "bytes_delivered",
    "complete",
    "bursts_forwarded",
    "kept",
    "fingerprint",
    "note",
];
/// The first of the columns that are taken from a command's JSON by their names.
const FIRST_MEASURED: usize = 3;

pub(super) struct Row {
    pub cells: Map<String, Value>,
    /// It is one point of a curve that a single command has measured.
    pub is_point: bool,
}

impl Row {
    pub fn number(&self, column: &str) -> Option<f64> {
        self.cells.get(column)?.as_f64()
    }

    /// A cell as a reader would have it.
    pub fn text(&self, column: &str) -> String {
        self.cells
            .get(column)
            .map_or(String::new(), |cell| cell.as_str().map_or(cell.to_string(), str::to_owned))
    }

    fn set(&mut self, column: &str, value: &Value) {
        // Sums may differ in their last digits with the order of their terms.
        let rounded =
            || format!("{:.5e}", value.as_f64()?).parse::<f64>().ok().map(|own| json!(own));
        let value = if value.is_f64() { rounded().unwrap_or_default() } else { value.clone() };
        if !(value.is_null() || value.is_object() || value.is_array()) {
            self.cells.insert(column.to_owned(), value);
        }
    }

    fn set_interval(&mut self, columns: [&str; 2], interval: &Value) {
        columns.iter().enumerate().for_each(|(end, column)| self.set(column, &interval[end]));
    }

    /// With each key of an `object` that is a column.
    fn with(mut self, object: &Value) -> Self {
        COLUMNS[FIRST_MEASURED..].iter().for_each(|column| self.set(column, &object[column]));
        self.set_interval(["bler_low", "bler_high"], &object["bler_interval"]);
        self.set_interval(["ber_low", "ber_high"], &object["ber_interval"]);
        self
    }
}

impl NodeRecord {
    fn frequency(&self) -> Option<f64> {
        number(self.words.iter().find_map(|word| word.strip_prefix("--freq="))?).ok()
    }

    /// The run's `nodes` that send it a file: the only one that sends, or all that are on its frequency.
    fn senders<'a>(&self, nodes: &'a [Self]) -> Vec<&'a Self> {
        let all = nodes.iter().filter(|own| own.command == "tx" && self.command == "rx");
        let is_alone = all.clone().count() == 1;
        all.filter(|own| is_alone || own.frequency() == self.frequency()).collect()
    }

    /// Whether another of the run's `nodes` tells all that this one does.
    pub(super) fn is_redundant(&self, nodes: &[Self]) -> bool {
        let has_role =
            |own: &Self, role: &str| own.words.iter().any(|word| word.eq_ignore_ascii_case(role));
        let tells_all =
            |other: &Self| has_role(other, "--role=tx") && !other.report.page.plots.is_empty();
        has_role(self, "--role=rx") && nodes.iter().any(tells_all)
    }
}

fn rows_of(record: &Record, node: &NodeRecord) -> Vec<Row> {
    let result = &node.report.result;
    let blank = |is_point| {
        let named = [("step", &record.step), ("node", &node.node), ("command", &node.command)];
        let point = record.point.iter().map(|(name, value)| {
            let number = serde_json::from_str::<serde_json::Number>(value);
            (name.clone(), number.map_or(json!(value), Value::Number))
        });
        Row {
            cells: named
                .map(|(name, value)| (name.to_owned(), json!(value)))
                .into_iter()
                .chain(point)
                .collect(),
            is_point,
        }
    };
    let schemes = Vec::from_iter(result["schemes"].as_object().into_iter().flatten());
    let mut rows = Vec::new();
    if schemes.is_empty() || node.command != "compare" {
        let mut row = blank(false).with(result);
        ["baseline", "scheme"]
            .iter()
            .filter(|_| !schemes.is_empty())
            .for_each(|own| _ = row.cells.remove(*own));
        // Only a comparison measures a gain.
        if let Some(gain) = row.cells.remove("gain_db").filter(|_| schemes.is_empty()) {
            row.set("estimated_gain_db", &gain);
        }
        let senders = node.senders(&record.nodes);
        if senders.len() > 1 {
            let note = "several nodes send on its frequency, so no error rate can be told";
            row.set("note", &json!(note));
        }
        let sender = if let [only] = senders[..] { only } else { node };
        if let Some((sent, delivered)) =
            sender.report.result["frames_sent"].as_u64().zip(result["frames_delivered"].as_u64())
            && ["rx", "loopback"].contains(&&*node.command)
        {
            let lost = sent.saturating_sub(delivered);
            let rate = lost as f64 / sent.max(1) as f64;
            let interval = wilson(rate, sent.max(1) as f64);
            row = row.with(&json!({ "frames_sent": sent, "blocks": sent, "block_errors": lost, "bler": rate, "bler_interval": interval }));
        }
        if node.command == "sim" {
            row = row.with(&result["target"]);
        }
        if row.cells.len() > blank(false).cells.len() || !result["points"].is_array() {
            rows.push(row);
        }
    }
    for (key, name) in schemes.iter().skip(1) {
        let prefix = if *key == "baseline" { String::new() } else { format!("{key}_") };
        let own = |field: &str| &result[format!("{prefix}{field}")];
        let mut row = blank(false).with(&json!({ "scheme": schemes[0].1, "baseline": name, "gain_db": own("gain_db"), "note": own("no_gain_because") }));
        row.set_interval(["gain_low_db", "gain_high_db"], own("gain_interval_db"));
        rows.push(row);
    }
    for point in result["points"].as_array().into_iter().flatten() {
        let of_scheme = |(key, name): &(&String, &Value)| {
            blank(true).with(point).with(&point[key]).with(&json!({ "scheme": name }))
        };
        rows.extend(
            schemes
                .iter()
                .map(of_scheme)
                .chain(schemes.is_empty().then(|| blank(true).with(point))),
        );
    }
    rows
}

pub(super) fn rows(records: &[Record]) -> Vec<Row> {
    let mut rows = Vec::new();
    for record @ Record { nodes, .. } in records {
        let is_shown = |node: &&NodeRecord| {
            let counts_its_frames = |other: &NodeRecord| matches!(other.senders(nodes)[..], [own] if own.node == node.node);
            !node.is_redundant(nodes) && !nodes.iter().any(counts_its_frames)
        };
        rows.extend(nodes.iter().filter(is_shown).flat_map(|node| rows_of(record, node)));
    }
    rows
}

/// The columns that any of the `rows` has, with these swept `variables`.
pub(super) fn columns<'a>(rows: &[&Row], variables: &[&'a str]) -> Vec<&'a str> {
    let all = COLUMNS[..FIRST_MEASURED].iter().chain(variables).chain(&COLUMNS[FIRST_MEASURED..]);
    all.copied().filter(|column| rows.iter().any(|row| row.cells.contains_key(*column))).collect()
}

pub(super) fn to_csv(rows: &[Row], variables: &[&str]) -> String {
    let header = columns(&Vec::from_iter(rows), variables);
    let cells = |row: &Row| {
        header.iter().map(|column| row.cells.get(*column).cloned().unwrap_or_default()).collect()
    };
    csv(&header, rows.iter().map(cells))
}
