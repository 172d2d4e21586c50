//! The experiment file. docs/experiments.md gives its keys.

use std::path::{Path, PathBuf};

use super::document::{self, Checked, Entry, Flaw, Value};
use crate::base::error::{Error, Result, suggestion};
use crate::base::files::{MAX_SETTINGS_BYTES, read_text};
use crate::base::units::{count, number, sweep};

const KEYS: [&str; 8] =
    ["title", "description", "settings", "air", "nodes", "random", "sweep", "steps"];
const STEP_KEYS: [&str; 4] = ["name", "settings", "air", "time-limit"];
const MOST_NODES: usize = 16;
const MOST_STEPS: usize = 100;
const MOST_RANDOM_BYTES: u64 = 1 << 30;
/// In seconds.
const USUAL_TIME_LIMIT: f64 = 3600.0;

/// Another machine, which is reached through `ssh`.
#[derive(Clone, Debug)]
pub(super) struct Host {
    pub name: String,
    /// Mynah's command there.
    pub program: String,
}

#[derive(Debug)]
pub(super) struct Node {
    pub name: String,
    pub host: Option<Host>,
    /// What other nodes call it at.
    pub address: Option<String>,
    pub flags: Vec<Entry>,
}

/// What one node does in a step.
#[derive(Debug)]
pub(super) struct Part {
    /// Its place among the nodes.
    pub node: usize,
    pub command: Entry,
    pub flags: Vec<Entry>,
}

#[derive(Debug, Default)]
pub(super) struct Step {
    pub name: String,
    pub line: usize,
    pub settings: Vec<Entry>,
    pub air: Vec<Entry>,
    pub time_limit: f64,
    pub parts: Vec<Part>,
}

#[derive(Debug)]
pub(super) struct Variable {
    pub name: String,
    pub line: usize,
    pub values: Vec<String>,
}

#[derive(Debug, Default)]
pub(crate) struct Experiment {
    pub(super) path: PathBuf,
    pub(super) text: String,
    pub(super) title: String,
    pub(super) description: String,
    pub(super) settings: Vec<Entry>,
    pub(super) air: Vec<Entry>,
    pub(super) nodes: Vec<Node>,
    /// Files of random bytes, by name and length.
    pub(super) random: Vec<(String, u64)>,
    pub(super) sweep: Vec<Variable>,
    pub(super) steps: Vec<Step>,
}

/// A key as a flag is spelled.
fn folded(key: &str) -> String {
    key.to_lowercase().replace('_', "-")
}

fn flags(entry: &Entry) -> Checked<Vec<Entry>> {
    Ok(entry.table()?.iter().map(|own| Entry { key: folded(&own.key), ..own.clone() }).collect())
}

fn take(flags: &mut Vec<Entry>, key: &str) -> Option<Entry> {
    flags.extract_if(.., |entry| entry.key == key).last()
}

/// Passes a name that can stand in a file's name and in a device string.
fn plain_name(name: &str, entry: &Entry) -> Checked<String> {
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    let is_fit =
        is_plain && name.len() <= 40 && name.starts_with(|c: char| c.is_ascii_alphanumeric());
    let remedy = "give up to 40 letters, digits, - and _, starting with a letter or a digit";
    is_fit
        .then(|| name.to_owned())
        .ok_or_else(|| entry.flaw(format!("'{name}' is no name; {remedy}")))
}

/// Whether a file of this name lies in the folder that it is written in.
pub(super) fn is_plain_file_name(name: &str) -> bool {
    !name.is_empty()
        && !name.contains(['/', '\0'])
        && !name.starts_with(['.', '-'])
        && name.len() <= 200
}

/// `ssh` would take a leading dash for an option, and may put a host's name into a shell's command.
fn host_name(entry: &Entry) -> Checked<String> {
    let name = entry.text()?;
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "._-@:/[]".contains(c));
    let has_option = name.split(['@', '/']).any(|part| part.starts_with('-'));
    let remedy = "give NAME, USER@NAME or ssh://USER@NAME:PORT";
    let is_fit = is_plain && !has_option && !name.is_empty();
    is_fit
        .then(|| name.to_owned())
        .ok_or_else(|| entry.flaw(format!("'{name}' is no host; {remedy}")))
}

fn node(entry: &Entry) -> Checked<Node> {
    let name = plain_name(&entry.key, entry)?;
    if STEP_KEYS.contains(&&*folded(&name)) {
        return Err(entry.flaw(format!("a step uses the key '{name}'; give the node another name")));
    }
    let mut flags = flags(entry)?;
    let program = take(&mut flags, "mynah");
    let host = match (take(&mut flags, "host"), program) {
        (None, Some(program)) => {
            return Err(program.flaw("that is the command on another host; give `host` too"));
        }
        (None, None) => None,
        (Some(host), program) => {
            let program = program.as_ref().map_or(Ok("mynah"), Entry::text)?.to_owned();
            Some(Host { name: host_name(&host)?, program })
        }
    };
    let address = take(&mut flags, "address").as_ref().map(host_name).transpose()?;
    Ok(Node { name, host, address, flags })
}

fn variable(entry: &Entry) -> Checked<Variable> {
    let values: Vec<String> = match &entry.value {
        Value::Text(text) => {
            sweep(text).map_err(|why| entry.flaw(why))?.0.iter().map(f64::to_string).collect()
        }
        other => other.texts().unwrap_or_default().into_iter().map(str::to_owned).collect(),
    };
    if values.is_empty() || values.len() > 1000 {
        return Err(
            entry.flaw("give a list of 1 to 1,000 numbers or strings, or \"START:STEP:STOP\"")
        );
    } else if let Some(i) = (0..values.len()).find(|&i| values[..i].contains(&values[i])) {
        return Err(entry.flaw(format!("{} is there twice; give each value once", values[i])));
    }
    Ok(Variable { name: plain_name(&entry.key, entry)?, line: entry.line, values })
}

fn random_file(entry: &Entry) -> Checked<(String, u64)> {
    match count::<u64>(entry.text()?).map_err(|why| entry.flaw(why))? {
        _ if !is_plain_file_name(&entry.key) => {
            Err(entry.flaw("give a file's name, with no folder"))
        }
        bytes if bytes > MOST_RANDOM_BYTES => Err(entry.flaw("give at most 1 GiB")),
        bytes => Ok((entry.key.clone(), bytes)),
    }
}

fn step(table: &Entry, nodes: &[Node]) -> Checked<Step> {
    let mut step = Step { line: table.line, time_limit: USUAL_TIME_LIMIT, ..Step::default() };
    for entry in table.table()? {
        match (&*folded(&entry.key), nodes.iter().position(|node| node.name == entry.key)) {
            ("name", _) => step.name = plain_name(entry.text()?, entry)?,
            ("settings", _) => step.settings = flags(entry)?,
            ("air", _) => step.air = flags(entry)?,
            ("time-limit", _) => {
                let seconds = number(entry.text()?).ok().filter(|own| (0.1..=1e7).contains(own));
                step.time_limit =
                    seconds.ok_or_else(|| entry.flaw("give 0.1 to 10,000,000 seconds"))?;
            }
            (_, Some(node)) => {
                let mut flags = flags(entry)?;
                let missing = || entry.flaw("say what this node runs, as in command = \"rx\"");
                step.parts.push(Part {
                    node,
                    command: take(&mut flags, "command").ok_or_else(missing)?,
                    flags,
                });
            }
            _ => {
                let hint =
                    suggestion(&entry.key, nodes.iter().map(|node| &*node.name).chain(STEP_KEYS));
                let (key, keys) = (&entry.key, STEP_KEYS.join(", "));
                return Err(entry.flaw(format!("unknown node '{key}'; {hint}a step has {keys}, and a table for any of the [nodes]")));
            }
        }
    }
    match (step.name.is_empty(), step.parts.is_empty()) {
        (true, _) => Err(table.flaw("give this step a name")),
        (_, true) => {
            Err(table
                .flaw("no node runs in this step; add one, as in source = { command = \"tx\" }"))
        }
        _ => Ok(step),
    }
}

impl Experiment {
    pub fn read(path: &Path) -> Result<Self> {
        let text = read_text(path, MAX_SETTINGS_BYTES)?.replace("\r\n", "\n").replace('\r', "\n");
        let title = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let mut experiment = Self { path: path.to_owned(), text, title, ..Self::default() };
        experiment.fill().map_err(|flaw| experiment.refusal(&flaw))?;
        Ok(experiment)
    }

    /// The error for a `flaw`, which names the file and shows the line.
    pub(super) fn refusal(&self, Flaw { line, problem }: &Flaw) -> Error {
        let shown: String =
            self.text.lines().nth(line - 1).unwrap_or("").trim().chars().take(70).collect();
        Error::Usage(format!("{}: line {line} ({shown}): {problem}", self.path.display()))
    }

    fn fill(&mut self) -> Checked<()> {
        let mut steps = Vec::new();
        for entry in document::parse(&self.text)? {
            match &*folded(&entry.key) {
                "title" => self.title = entry.text()?.to_owned(),
                "description" => self.description = entry.text()?.to_owned(),
                "settings" => self.settings = flags(&entry)?,
                "air" => self.air = flags(&entry)?,
                "nodes" if entry.table()?.len() > MOST_NODES => {
                    return Err(entry.flaw(format!("give at most {MOST_NODES} nodes")));
                }
                "nodes" => self.nodes = entry.table()?.iter().map(node).collect::<Checked<_>>()?,
                "random" => {
                    self.random = entry.table()?.iter().map(random_file).collect::<Checked<_>>()?
                }
                "sweep" => {
                    self.sweep = entry.table()?.iter().map(variable).collect::<Checked<_>>()?
                }
                "steps" => match entry.value {
                    Value::List(items) if items.len() <= MOST_STEPS => steps = items,
                    _ => {
                        return Err(entry.flaw(format!(
                            "start each of up to {MOST_STEPS} steps with [[steps]]"
                        )));
                    }
                },
                key => {
                    let (hint, keys) = (suggestion(key, KEYS), KEYS.join(", "));
                    return Err(entry.flaw(format!(
                        "unknown key '{}'; {hint}an experiment has {keys}",
                        entry.key
                    )));
                }
            }
        }
        for table in &steps {
            let step = step(table, &self.nodes)?;
            if self.steps.iter().any(|other| other.name.eq_ignore_ascii_case(&step.name)) {
                return Err(table.flaw(format!("two steps are called '{}'; rename one", step.name)));
            }
            self.steps.push(step);
        }
        let line = self.text.lines().count().max(1);
        (!steps.is_empty())
            .then_some(())
            .ok_or(Flaw { line, problem: "there is nothing to run; add a [[steps]] table".into() })
    }
}
