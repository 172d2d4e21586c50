//! What is kept of a run that has finished.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::job::Report;
use super::plan::Run;

pub(super) const FORMAT_VERSION: u32 = 1;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Record {
    pub(super) format_version: u32,
    pub(super) name: String,
    pub(super) step: String,
    pub(super) point: Vec<(String, String)>,
    /// A digest of the release, the command lines and the input files. A run with another one is done again.
    pub(super) key: String,
    pub(super) date: String,
    pub(super) seconds: f64,
    /// The command line of the medium, if there was one.
    pub(super) air: Option<Vec<String>>,
    pub(super) nodes: Vec<NodeRecord>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct NodeRecord {
    pub node: String,
    pub host: Option<String>,
    pub command: String,
    pub words: Vec<String>,
    /// The SHA-256 digest of each file that it has written for later steps.
    pub outputs: BTreeMap<String, String>,
    pub warnings: Vec<String>,
    pub report: Report,
}

impl Record {
    /// For a `run` that could not be done, for this reason. It is not stored.
    pub(super) fn passed_over(run: &Run, why: String) -> Self {
        let nodes = run.tasks.iter().take(1).map(|task| NodeRecord {
            node: task.node.clone(),
            command: task.command.clone(),
            words: task.words.clone(),
            report: Report { result: serde_json::json!({ "note": why }), ..Report::default() },
            ..NodeRecord::default()
        });
        let (name, step, point) = (run.name.clone(), run.step.clone(), run.point.clone());
        let date = crate::base::date::now();
        Self { name, step, point, date, nodes: nodes.collect(), ..Self::default() }
    }

    /// Its step and its point, in words.
    pub(super) fn title(&self) -> String {
        self.point
            .iter()
            .fold(self.step.clone(), |title, (name, value)| format!("{title}, {name} = {value}"))
    }
}
