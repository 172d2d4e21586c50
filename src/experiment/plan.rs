//! The runs that an experiment takes, and what each node does in them.

use std::path::PathBuf;

use super::commands::Manner;
use super::file::{Experiment, Host};

/// Where an input file comes from.
#[derive(Clone, Debug)]
pub(super) enum Origin {
    /// The user's own, by its whole path.
    Given(PathBuf),
    /// This number of random bytes.
    Random(u64),
    /// That node of that earlier run has written it.
    Made { run: usize, node: String },
}

/// One node's part in a run.
#[derive(Debug)]
pub(super) struct Task {
    pub node: String,
    pub host: Option<Host>,
    pub command: String,
    /// The command line, without the program's name.
    pub words: Vec<String>,
    /// The files that it reads, by their names in its folder.
    pub inputs: Vec<(String, Origin)>,
    pub outputs: Vec<String>,
    pub manner: Manner,
    pub is_live: bool,
    /// The samples that it listens for after the senders have ended.
    pub linger: u64,
    /// Where it listens for feedback, if it does, and whether it calls such a node.
    pub listens_at: Option<String>,
    pub calls: bool,
    /// The command line that switches its transmitter off, should its process be killed.
    pub rescue: Option<Vec<String>>,
}

/// A step at one point of the sweep.
#[derive(Debug)]
pub(super) struct Run {
    /// It names the run's folder.
    pub name: String,
    pub step: String,
    /// Each variable that it depends on, with its value.
    pub point: Vec<(String, String)>,
    pub time_limit: f64,
    /// The command line of the medium, if any radio is virtual.
    pub air: Option<Vec<String>>,
    pub tasks: Vec<Task>,
}

pub(crate) struct Plan {
    pub(super) experiment: Experiment,
    pub(super) runs: Vec<Run>,
}

impl Plan {
    /// Each run's name, with each of its nodes and command lines.
    pub fn outline(&self) -> impl Iterator<Item = (&str, Vec<(&str, &[String])>)> {
        self.runs.iter().map(|run| {
            let air = run.air.iter().map(|words| ("air", &words[..]));
            (
                &*run.name,
                air.chain(run.tasks.iter().map(|task| (&*task.node, &task.words[..]))).collect(),
            )
        })
    }
}
