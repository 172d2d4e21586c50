//! Turns an experiment into the runs that it takes, and refuses one that could not finish.
//!
//! A step runs once for each value of the swept variables that it uses, or that its input files depend on.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::commands::{
    COMMANDS, Grammar, INPUTS, Invocation, Manner, NAMES_OR_FILES, OUTPUTS, RADIOS, RESERVED,
};
use super::document::{Checked, Entry, Flaw, Value};
use super::file::{Experiment, Part, Step, is_plain_file_name};
use super::plan::{Origin, Plan, Run, Task};
use super::results::COLUMNS;
use crate::base::error::{Result, suggestion};
use crate::base::units::number;
use crate::radio::device::{argument, check_address};

const MOST_RUNS: usize = 10_000;
/// How long a listener goes on after the senders, besides a relay's turns: in seconds, on virtual and on real radios,
/// and in samples for a radio's buffers.
const LINGER: [f64; 2] = [0.1, 1.0];
const USUAL_TURN: f64 = 0.08;
const LINGER_SAMPLES: f64 = (1 << 19) as f64;

/// For each variable that has one, the place of its value.
type Point = BTreeMap<usize, usize>;

struct Planner<'a> {
    experiment: &'a Experiment,
    grammar: &'a dyn Grammar,
    runs: Vec<Run>,
    points: Vec<Point>,
    /// The point of the run that is being made, and the variables that this has proved to need.
    point: Point,
    used: BTreeSet<usize>,
}

impl Plan {
    /// Names of files count from the working folder.
    pub fn new(experiment: Experiment, grammar: &dyn Grammar) -> Result<Self> {
        let (runs, points, point, used) = Default::default();
        let planner = Planner { experiment: &experiment, grammar, runs, points, point, used };
        let runs = planner.plan().map_err(|flaw| experiment.refusal(&flaw))?;
        Ok(Self { experiment, runs })
    }
}

fn is_virtual(radio: &str) -> bool {
    argument(radio, "driver") == Some("mynah") && argument(radio, "air").is_none()
}

/// Later layers override earlier ones, and `false` takes a flag away.
fn layered<'a>(layers: impl IntoIterator<Item = &'a Entry>) -> Vec<Entry> {
    let mut flags: Vec<Entry> = Vec::new();
    for entry in layers {
        flags.retain(|earlier| earlier.key != entry.key);
        flags.extend((!matches!(entry.value, Value::Switch(false))).then(|| entry.clone()));
    }
    flags
}

impl Planner<'_> {
    fn plan(mut self) -> Checked<Vec<Run>> {
        let Experiment { settings, nodes, steps, sweep, .. } = self.experiment;
        let known = Vec::from_iter(COMMANDS.iter().flat_map(|command| self.grammar.flags(command)));
        let of_nodes = nodes.iter().flat_map(|node| &node.flags);
        for entry in
            settings.iter().chain(of_nodes).chain(steps.iter().flat_map(|step| &step.settings))
        {
            check_key(entry, &known, "the commands")?;
        }
        for (index, variable) in sweep.iter().enumerate() {
            let line = variable.line;
            if COLUMNS.contains(&&*variable.name) {
                return Err(Flaw {
                    line,
                    problem: "the results have a column of that name; rename it".into(),
                });
            }
            self.point.insert(index, 0);
        }
        steps.iter().try_for_each(|step| self.add_step(step))?;
        // On real radios, a variable may well be left that only the air uses.
        let is_virtual = self.runs.iter().any(|run| run.air.is_some());
        let airs = || self.experiment.air.iter().chain(steps.iter().flat_map(|step| &step.air));
        for (index, variable) in sweep.iter().enumerate() {
            let mention = format!("{{{}}}", variable.name);
            let mut texts = airs().flat_map(|entry| entry.value.texts().unwrap_or_default());
            if !self.points.iter().any(|point| point.contains_key(&index))
                && (is_virtual || !texts.any(|text| text.contains(&mention)))
            {
                let problem = format!(
                    "no command that runs takes a flag with it; write \"{mention}\" where its values go"
                );
                return Err(Flaw { line: variable.line, problem });
            }
        }
        Ok(self.runs)
    }

    fn add_step(&mut self, step: &Step) -> Checked<()> {
        let sweep = &self.experiment.sweep;
        self.used.clear();
        // A value may bring in another variable, as when it names a file that depends on one.
        'afresh: loop {
            let variables = Vec::from_iter(self.used.iter().copied());
            let count = variables
                .iter()
                .fold(1usize, |count, &own| count.saturating_mul(sweep[own].values.len()));
            if count.saturating_add(self.runs.len()) > MOST_RUNS {
                return Err(Flaw {
                    line: step.line,
                    problem: format!("that makes over {MOST_RUNS} runs; sweep fewer values"),
                });
            }
            let mut runs = Vec::new();
            for mut rest in 0..count {
                for (&variable, place) in self.point.iter_mut().rev() {
                    let size = if variables.contains(&variable) {
                        sweep[variable].values.len()
                    } else {
                        1
                    };
                    (*place, rest) = (rest % size, rest / size);
                }
                let run = self.run(step)?;
                if self.used.len() > variables.len() {
                    continue 'afresh;
                }
                runs.push((
                    run,
                    Point::from_iter(variables.iter().map(|own| (*own, self.point[own]))),
                ));
            }
            runs.into_iter().for_each(|(run, point)| {
                self.runs.push(run);
                self.points.push(point);
            });
            return Ok(());
        }
    }

    /// With each `{name}` in its text replaced by that variable's value.
    fn filled(&mut self, entry: &Entry) -> Checked<Entry> {
        let sweep = &self.experiment.sweep;
        let value = match &entry.value {
            Value::List(items) => {
                Value::List(items.iter().map(|item| self.filled(item)).collect::<Checked<_>>()?)
            }
            Value::Text(text) => {
                let (mut done, mut rest) = (String::new(), &text[..]);
                while let Some((before, after)) = rest.split_once('{')
                    && let Some((name, after)) = after.split_once('}')
                {
                    let variable =
                        sweep.iter().position(|own| own.name == name).ok_or_else(|| {
                            let hint = suggestion(name, sweep.iter().map(|own| &*own.name));
                            entry.flaw(format!(
                                "unknown variable '{name}'; {hint}give its values under [sweep]"
                            ))
                        })?;
                    self.used.insert(variable);
                    done = done + before + &sweep[variable].values[self.point[&variable]];
                    rest = after;
                }
                Value::Text(done + rest)
            }
            other => other.clone(),
        };
        Ok(Entry { value, ..entry.clone() })
    }

    fn invocation(&mut self, step: &Step, part: &Part) -> Checked<Invocation> {
        let command = Vec::from_iter(part.command.text()?.split_whitespace()).join(" ");
        if !COMMANDS.contains(&&*command) {
            let (hint, all) = (suggestion(&command, COMMANDS), COMMANDS.join(", "));
            return Err(part.command.flaw(format!(
                "unknown command '{command}'; {hint}give one of {all}, and its flags as keys"
            )));
        }
        let known = self.grammar.flags(&command);
        part.flags
            .iter()
            .try_for_each(|entry| check_key(entry, &known, &format!("`mynah {command}`")))?;
        let node = &self.experiment.nodes[part.node];
        let layers = self.experiment.settings.iter().chain(&node.flags).chain(&step.settings);
        let mut invocation = Invocation { flags: layered(layers.chain(&part.flags)), command };
        let is_simulated = invocation.is_simulated();
        let is_live_link = invocation.command == "link" && !is_simulated;
        invocation.flags.retain(|Entry { key, .. }| {
            let is_idle = is_simulated && RADIOS.contains(&&**key) || is_live_link && key == "seed";
            known.contains(key) && !is_idle
        });
        invocation.flags =
            invocation.flags.iter().map(|entry| self.filled(entry)).collect::<Checked<_>>()?;
        for entry in invocation.flags.iter_mut().filter(|entry| RADIOS.contains(&&*entry.key)) {
            let radio = entry.text()?;
            if !radio.starts_with("file:") {
                check_address(radio).map_err(|why| entry.flaw(why))?;
            }
            if is_virtual(radio) && argument(radio, "node").is_none() {
                entry.value = Value::Text(format!("{radio},node={}", node.name));
            }
        }
        let lacks =
            |flag: &str| known.iter().any(|own| own == flag) && invocation.find(flag).is_none();
        let remedy = match &*invocation.command {
            _ if !is_simulated && lacks("radio") && invocation.radios().count() == 0 => {
                "it has no radio; give the node one, as in radio = \"driver=mynah\""
            }
            _ if invocation.is_live() && lacks("freq") => {
                "it has no frequency; give one that you may use, as `freq` under [settings]"
            }
            "tx" if lacks("input") && lacks("replay") => "it has nothing to send; give `input`",
            _ => return Ok(invocation),
        };
        Err(part.command.flaw(format!("{}: {remedy}", node.name)))
    }

    /// The latest run that has written a file of this name at the present point. It takes this node's own, if that
    /// has one.
    fn maker(&mut self, name: &str, reader: &str) -> Option<Origin> {
        let writes = |task: &&Task| task.outputs.iter().any(|own| own == name);
        let fits =
            |point: &Point| point.iter().all(|(variable, place)| self.point[variable] == *place);
        let all = (0..self.runs.len()).filter(|&i| self.runs[i].tasks.iter().any(|t| writes(&t)));
        let all = Vec::from_iter(all);
        let last = *all.last()?;
        // A name that only one point of a sweep writes needs none of that sweep's variables.
        let is_unique =
            all.iter().filter(|&&i| self.runs[i].step == self.runs[last].step).count() == 1;
        let run = if is_unique { last } else { *all.iter().rfind(|&&i| fits(&self.points[i]))? };
        self.used.extend(self.points[run].keys().filter(|_| !is_unique));
        let task = self.runs[run]
            .tasks
            .iter()
            .filter(writes)
            .max_by_key(|task| (task.node == reader, task.manner == Manner::Sends))?;
        Some(Origin::Made { run, node: task.node.clone() })
    }

    /// Notes a file that the `task` reads, and returns its name on the command line.
    fn input(&mut self, task: &mut Task, entry: &Entry, name: &str) -> Checked<String> {
        let random = self.experiment.random.iter().find(|(own, _)| own == name);
        if let Some(origin) =
            self.maker(name, &task.node).or(random.map(|&(_, bytes)| Origin::Random(bytes)))
        {
            task.inputs.push((name.to_owned(), origin));
            return Ok(name.to_owned());
        }
        let is_name = NAMES_OR_FILES.contains(&&*entry.key);
        if is_name {
            self.grammar
                .check_name(&task.command, &entry.key, name)
                .map_err(|why| entry.flaw(why))?;
        }
        let path = Path::new(name).canonicalize().ok().filter(|path| path.is_file());
        let Some((path, own)) = path.zip(Path::new(name).file_name()) else {
            let problem = format!(
                "no file '{name}' lies beside the experiment, and no earlier step writes it; check the name, or list it under [random]"
            );
            return if is_name { Ok(name.to_owned()) } else { Err(entry.flaw(problem)) };
        };
        let own = own.to_string_lossy().into_owned();
        let word =
            if task.host.is_some() { own.clone() } else { path.to_string_lossy().into_owned() };
        task.inputs.push((own, Origin::Given(path)));
        Ok(word)
    }

    /// The flag with each file that it names as the node will find it.
    fn with_files(&mut self, task: &mut Task, entry: &Entry) -> Checked<Entry> {
        let (key, sends) = (&*entry.key, task.manner == Manner::Sends || entry.key == "tx-radio");
        let value = match &entry.value {
            Value::List(items) => {
                let items = items
                    .iter()
                    .map(|item| self.with_files(task, &Entry { key: key.into(), ..item.clone() }));
                Value::List(items.collect::<Checked<_>>()?)
            }
            Value::Text(text) => {
                let recording = text.strip_prefix("file:").filter(|_| RADIOS.contains(&key));
                let (prefix, name) = recording.map_or(("", &text[..]), |name| ("file:", name));
                if OUTPUTS.contains(&key) || recording.is_some() && sends {
                    let remedy = "a step writes into a folder of its own; give a plain file name";
                    is_plain_file_name(name).then_some(()).ok_or_else(|| entry.flaw(remedy))?;
                    task.outputs.push(name.to_owned());
                    entry.value.clone()
                } else if INPUTS.contains(&key)
                    || NAMES_OR_FILES.contains(&key)
                    || recording.is_some()
                {
                    Value::Text(prefix.to_owned() + &self.input(task, entry, name)?)
                } else {
                    entry.value.clone()
                }
            }
            other => other.clone(),
        };
        Ok(Entry { value, ..entry.clone() })
    }

    fn words(&self, command: &str, flags: &[Entry], line: usize) -> Checked<Vec<String>> {
        let mut words = Vec::from_iter(command.split(' ').map(str::to_owned));
        for entry in flags {
            words.extend(
                self.grammar
                    .words(command, &entry.key, &entry.value)
                    .map_err(|why| entry.flaw(why))?,
            );
        }
        self.grammar.check(&words).map_err(|problem| Flaw { line, problem })?;
        Ok(words)
    }

    /// `turn` is the seconds that a relay's turn may take, and `is_near` tells that all nodes run here.
    fn task(
        &mut self,
        (part, own): (&Part, &Invocation),
        turn: f64,
        is_near: bool,
    ) -> Checked<Task> {
        let node = &self.experiment.nodes[part.node];
        let is_virtual = own.radios().any(is_virtual);
        let rate = own.text("rate").and_then(|rate| number(rate).ok()).unwrap_or(20e6);
        let listens = own.needs_feedback() && own.has_role("rx");
        let of_host = node.host.as_ref().map(|host| {
            let name = host.name.rsplit(['@', '/']).next().unwrap_or_default();
            name.rsplit_once(':')
                .filter(|_| host.name.starts_with("ssh://"))
                .map_or(name, |(name, _port)| name)
                .to_owned()
        });
        let address =
            if is_near { Some("127.0.0.1".into()) } else { node.address.clone().or(of_host) };
        let remedy = || {
            part.command.flaw(format!("the transmitter runs on another host; give {} the `address` at which that reaches it", node.name))
        };
        let sender = own
            .text("tx-radio")
            .or(own.text("radio"))
            .filter(|_| own.is_live() && own.command != "rx");
        let mut task = Task {
            node: node.name.clone(),
            host: node.host.clone(),
            command: own.command.clone(),
            words: Vec::new(),
            inputs: Vec::new(),
            outputs: Vec::new(),
            manner: own.manner(),
            is_live: own.is_live(),
            linger: ((LINGER[usize::from(!is_virtual)] + 2.0 * turn) * rate + LINGER_SAMPLES)
                as u64,
            listens_at: listens.then(|| address.ok_or_else(remedy)).transpose()?,
            calls: own.needs_feedback() && own.has_role("tx"),
            rescue: sender.zip(own.text("freq")).map(|(radio, freq)| {
                vec![
                    "rx".into(),
                    format!("--radio={radio}"),
                    format!("--freq={freq}"),
                    format!("--rate={rate}"),
                    "--duration=0.001".into(),
                ]
            }),
        };
        let flags = own.flags.iter().map(|entry| self.with_files(&mut task, entry));
        let flags = flags.collect::<Checked<Vec<_>>>()?;
        if let Some((name, _)) = task.inputs.iter().find(|(name, origin)| {
            task.outputs.contains(name)
                && (task.host.is_some() || !matches!(origin, Origin::Given(_)))
        }) {
            let problem =
                format!("it reads '{name}' and would write over it; give the output another name");
            return Err(part.command.flaw(problem));
        }
        task.words = self.words(&own.command, &flags, part.command.line)?;
        // One thread that listens to the very end gives the same figures in every run.
        if own.command == "rx" && is_virtual {
            let usual = [("threads", "1"), ("duration", "1e6")]
                .into_iter()
                .filter(|(flag, _)| own.find(flag).is_none());
            task.words.extend(usual.map(|(flag, value)| format!("--{flag}={value}")));
        }
        // What --full writes beside its model.
        let matched = own.text("out").filter(|_| own.find("full").is_some());
        task.outputs.extend(matched.map(|out| format!("{out}.alist")));
        Ok(task)
    }

    /// The command line of the medium for these virtual `radios`.
    fn air(&mut self, step: &Step, radios: &BTreeSet<&str>) -> Checked<Vec<String>> {
        let Experiment { settings, air, nodes, .. } = self.experiment;
        let known = self.grammar.flags("air");
        air.iter()
            .chain(&step.air)
            .try_for_each(|entry| check_key(entry, &known, "`mynah air`"))?;
        let seeds = settings.iter().chain(&step.settings).filter(|entry| entry.key == "seed");
        let flags = layered(seeds.chain(air).chain(&step.air));
        let flags = flags.iter().map(|entry| self.filled(entry)).collect::<Checked<Vec<_>>>()?;
        let given = nodes
            .iter()
            .flat_map(|node| &node.flags)
            .filter_map(|entry| argument(entry.text().ok()?, "node"));
        let names = Vec::from_iter(
            nodes.iter().map(|node| &*node.name).chain(given).chain(radios.iter().copied()),
        );
        for entry in &flags {
            let keys = entry.value.texts().unwrap_or_default();
            let mut named = keys
                .iter()
                .flat_map(|keys| ["name", "node", "a", "b"].map(|key| argument(keys, key)))
                .flatten();
            if let Some(name) = named.find(|name| !names.contains(name)) {
                let hint = suggestion(name, names.iter().copied());
                return Err(
                    entry.flaw(format!("unknown node '{name}'; {hint}give one of the [nodes]"))
                );
            }
        }
        let mut words = self.words("air", &flags, step.line)?;
        words.push(format!("--wait-for={}", radios.len()));
        Ok(words)
    }

    fn run(&mut self, step: &Step) -> Checked<Run> {
        let invocations = step
            .parts
            .iter()
            .map(|part| self.invocation(step, part))
            .collect::<Checked<Vec<_>>>()?;
        let taken =
            Vec::from_iter(invocations.iter().flat_map(|own| self.grammar.flags(&own.command)));
        for entry in step.settings.iter().filter(|entry| entry.key != "seed") {
            check_key(entry, &taken, "this step's commands")?;
        }
        let room = |own: &Invocation| {
            let given = |flag: &str| number(own.text(flag)?).ok();
            ["relay-slot", "relay-guard"].into_iter().filter_map(given).sum::<f64>()
                * given("relays").unwrap_or(1.0)
                + given("relays").map_or(0.0, |relays| relays * USUAL_TURN)
        };
        let turn = invocations.iter().map(room).fold(0.0, f64::max);
        let parts = || step.parts.iter().zip(&invocations);
        let ends = Vec::from_iter(parts().filter(|(_, own)| own.needs_feedback()));
        let roles =
            ["rx", "tx"].map(|role| ends.iter().filter(|(_, own)| own.has_role(role)).count());
        if let Some((part, own)) = ends.first().filter(|_| roles != [1, 1]) {
            return Err(part.command.flaw(format!(
                "`{}` needs one node with role = \"rx\" and one with role = \"tx\"",
                own.command
            )));
        }
        let is_near = ends.iter().all(|(part, _)| self.experiment.nodes[part.node].host.is_none());
        let tasks = parts().map(|part| self.task(part, turn, is_near)).collect::<Checked<_>>()?;
        let radios =
            invocations.iter().flat_map(Invocation::radios).filter(|radio| is_virtual(radio));
        let radios = BTreeSet::from_iter(radios.filter_map(|radio| argument(radio, "node")));
        let air = (!radios.is_empty()).then(|| self.air(step, &radios)).transpose()?;

        let mut name = step.name.clone();
        let point = self.used.iter().map(|&index| {
            let (variable, place) = (&self.experiment.sweep[index], self.point[&index]);
            let value = &variable.values[place];
            let is_plain = value.len() <= 20
                && value.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c));
            let spelled = if is_plain { value.clone() } else { format!("~{}", place + 1) };
            name += &format!(",{}={spelled}", variable.name);
            (variable.name.clone(), value.clone())
        });
        Ok(Run {
            point: point.collect(),
            name,
            step: step.name.clone(),
            time_limit: step.time_limit,
            air,
            tasks,
        })
    }
}

/// Refuses a key that is none of the `known` flags, which are those of `owner`.
fn check_key(entry: &Entry, known: &[String], owner: &str) -> Checked<()> {
    let key = &*entry.key;
    if RESERVED.contains(&key) {
        Err(entry.flaw(format!("an experiment does not take '{key}'; leave it out, and give a node's settings under [nodes]")))
    } else if known.contains(&entry.key) {
        Ok(())
    } else {
        let hint = suggestion(key, known.iter().map(|own| &**own));
        Err(entry.flaw(format!("unknown key '{key}'; {hint}the keys are the flags of {owner}")))
    }
}
