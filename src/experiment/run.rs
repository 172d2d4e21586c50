//! Starts each run's medium and nodes in their order, watches them, and leaves no transmitter on whatever happens.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, unbounded};

use super::commands::Manner;
use super::file::Host;
use super::job::{Job, Order, Report};
use super::plan::{Plan, Run, Task};
use super::process::{Event, LOG, Launcher, Process};
use super::record::{FORMAT_VERSION, NodeRecord, Record};
use super::store::{Store, make_folder};
use crate::base::date;
use crate::base::error::{Error, Result};
use crate::base::files::sha256;
use crate::base::stop::Stop;

const POLL: Duration = Duration::from_millis(50);
/// A node that is told to stop ends itself by force sooner than this.
const STOPPING: Duration = Duration::from_secs(15);
/// The seconds for which the medium outlives an experiment that was killed.
const AIR_DELAY: f64 = 1.5;
/// How the lines start by which a node says that it is ready.
const READY: [&str; 2] = ["Listening on", "The air is ready"];
const FEEDBACK: &str = "Feedback on ";
/// The last lines of a node that are shown if it ends with no report.
const LAST_LINES: usize = 4;

pub(crate) struct Conductor<'a> {
    pub plan: &'a Plan,
    pub store: &'a Store,
    pub launcher: &'a Launcher,
    /// Runs that have finished are done again.
    pub is_fresh: bool,
    pub stop: &'a Stop,
    /// Takes a line that stays, and one that shows how far a run has come.
    pub note: &'a dyn Fn(String),
    pub show: &'a dyn Fn(String),
}

struct Member {
    name: String,
    folder: PathBuf,
    process: Process,
    is_ready: bool,
    /// It has opened a radio.
    has_radio: bool,
    feedback: Option<String>,
    last_lines: VecDeque<String>,
    warnings: Vec<String>,
    /// Once it has ended: its report, if it gave one.
    ending: Option<Option<Report>>,
}

impl Member {
    fn hear(&mut self, line: String) {
        self.is_ready |= READY.iter().any(|start| line.starts_with(start));
        self.has_radio |= self.is_ready || line.starts_with("Sending on");
        self.feedback = line.strip_prefix(FEEDBACK).map(str::to_owned).or(self.feedback.take());
        if line.starts_with("warning: ") && self.warnings.len() < 20 {
            self.warnings.push(line.clone());
        }
        self.last_lines.push_back(line);
        self.last_lines.drain(..self.last_lines.len().saturating_sub(LAST_LINES));
    }

    /// Why its end is a failure, if it is one.
    fn failure(&self) -> Option<String> {
        let why = match self.ending.as_ref()? {
            None => self
                .last_lines
                .iter()
                .fold("it was killed, or could not be reached".into(), |all: String, line| {
                    all + "\n  " + line
                }),
            Some(report) if report.was_interrupted => "a signal has stopped it".into(),
            Some(report) => report.error.clone().filter(|_| !report.lacks_only_data)?,
        };
        Some(format!(
            "{} failed: {why}\nAll that it said is in {}.",
            self.name,
            self.folder.join(LOG).display()
        ))
    }
}

/// A member's place, and what has happened to it.
type News = (usize, Event);

/// The processes of one run.
struct Cast<'a> {
    conductor: &'a Conductor<'a>,
    label: String,
    members: Vec<Member>,
    events: (Sender<News>, Receiver<News>),
    socket: Option<PathBuf>,
    /// The latest line of any node.
    latest: String,
}

impl Cast<'_> {
    /// Returns its place among the members.
    fn start(
        &mut self,
        who: (&str, Option<&Host>),
        job: Job,
        files: Vec<(String, PathBuf)>,
        folder: &Path,
    ) -> Result<usize> {
        let (index, events) = (self.members.len(), self.events.0.clone());
        let job =
            Job { version: env!("CARGO_PKG_VERSION").into(), air: self.socket.clone(), ..job };
        let tell = move |event| _ = events.send((index, event));
        make_folder(folder)?;
        self.members.push(Member {
            name: who.1.map_or(who.0.into(), |host| format!("{} on {}", who.0, host.name)),
            process: self.conductor.launcher.start(who, (job, files), folder, tell)?,
            folder: folder.to_owned(),
            is_ready: false,
            has_radio: false,
            feedback: None,
            last_lines: VecDeque::new(),
            warnings: Vec::new(),
            ending: None,
        });
        Ok(index)
    }

    fn poll(&mut self) {
        match self.events.1.recv_timeout(POLL) {
            Ok((index, Event::Said(line))) => {
                self.latest = format!("{}: {line}", self.members[index].name);
                self.members[index].hear(line);
            }
            Ok((index, Event::Ended(report))) => {
                self.members[index].ending = Some(report.map(|own| *own))
            }
            Err(_) => {}
        }
        (self.conductor.show)(format!("{} {}", self.label, self.latest));
    }

    /// Waits until each of `some` members `is_done` or has ended. Any member's failure ends the wait.
    fn wait(
        &mut self,
        some: &[usize],
        is_done: fn(&Member) -> bool,
        deadline: Instant,
    ) -> Result<()> {
        loop {
            self.conductor.stop.outcome()?;
            if let Some(why) = self.members.iter().find_map(Member::failure) {
                return Err(Error::Run(why));
            }
            let mut members = some.iter().map(|&index| &self.members[index]);
            match members.find(|member| member.ending.is_none() && !is_done(member)) {
                None => return Ok(()),
                Some(late) if Instant::now() > deadline => {
                    return Err(Error::Run(format!(
                        "{} was not done in time; give the step a longer time-limit",
                        late.name
                    )));
                }
                Some(_) => self.poll(),
            }
        }
    }

    /// Tells `some` members to stop, and gives them a while for that.
    fn dismiss(&mut self, some: &[usize]) {
        for &index in some {
            self.members[index].process.order(Order::Stop);
        }
        self.await_end(some);
    }

    fn await_end(&mut self, some: &[usize]) {
        let asked = Instant::now();
        while asked.elapsed() < STOPPING
            && some.iter().any(|&index| self.members[index].ending.is_none())
        {
            self.poll();
        }
    }
}

impl Conductor<'_> {
    /// Does each run that has not finished before, up to any failure. Returns the records of all that have now.
    pub fn perform(&self) -> (Vec<Record>, Result<()>) {
        let (mut records, mut outcome) = (Vec::new(), Ok(()));
        for (run, number) in self.plan.runs.iter().zip(1..) {
            let label = format!("[{number}/{}] {}", self.plan.runs.len(), run.name);
            if outcome.is_ok() {
                outcome = self.obtain(run, &label).map(|record| records.push(record));
            } else if let Ok(key) = self.store.key(self.plan, run) {
                records.extend(self.store.finished(run, &key).filter(|_| !self.is_fresh));
            }
        }
        (records, outcome)
    }

    fn obtain(&self, run: &Run, label: &str) -> Result<Record> {
        // A file that arrived with holes is a result, and what would have read it is passed over.
        if let Some(why) = self.store.lack(self.plan, run) {
            (self.note)(format!("{label}: {why}"));
            return Ok(Record::passed_over(run, why));
        }
        let key = self.store.key(self.plan, run)?;
        if let Some(record) = self.store.finished(run, &key).filter(|_| !self.is_fresh) {
            (self.note)(format!("{label}: done before"));
            return Ok(record);
        }
        let failed = |why| Error::Run(format!("in {}, {why}", run.name));
        let record = Record { key, ..self.run(run, label).map_err(failed)? };
        self.store.save(run, &record)?;
        (self.note)(format!("{label}: done in {:.1} s", record.seconds));
        Ok(record)
    }

    fn run(&self, run: &Run, label: &str) -> Result<Record> {
        let (started, date, folder) = (Instant::now(), date::now(), self.store.clear(run)?);
        // A socket's path must be short, and the results' folder may lie deep.
        let private = tempfile::Builder::new().prefix("mynah-").tempdir();
        let private = private.map_err(Error::io("write in", &std::env::temp_dir()))?;
        let socket = run.air.as_ref().map(|_| private.path().join("air"));
        let (label, latest) = (format!("{label}:"), String::new());
        let mut cast = Cast {
            conductor: self,
            label,
            members: Vec::new(),
            events: unbounded(),
            socket,
            latest,
        };
        let mut places = Vec::new();
        let outcome = self.direct(run, &folder, &mut cast, &mut places);
        let nodes = Vec::from_iter(places.iter().map(|&(_, index)| index));
        cast.dismiss(&nodes);
        for &(task, index) in &places {
            self.rescue(&run.tasks[task], index, &mut cast);
        }
        cast.dismiss(&Vec::from_iter(0..cast.members.len()));
        let left = cast.members.first().and_then(|air| air.ending.as_ref()?.as_ref());
        for node in
            left.and_then(|air| air.result["left_transmitting"].as_array()).into_iter().flatten()
        {
            (self.note)(format!("warning: the virtual HackRF {node} was left transmitting"));
        }
        outcome?;

        places.sort_unstable();
        let node = |&(task, index): &(usize, usize)| {
            let (task, member) = (&run.tasks[task], &cast.members[index]);
            member
                .warnings
                .iter()
                .for_each(|warning| (self.note)(format!("{}: {warning}", task.node)));
            let digest =
                |name: &String| Some((name.clone(), sha256(&member.folder.join(name)).ok()?));
            NodeRecord {
                node: task.node.clone(),
                host: task.host.as_ref().map(|host| host.name.clone()),
                command: task.command.clone(),
                words: task.words.clone(),
                outputs: task.outputs.iter().filter_map(digest).collect(),
                warnings: member.warnings.clone(),
                report: member.ending.clone().flatten().unwrap_or_default(),
            }
        };
        Ok(Record {
            format_version: FORMAT_VERSION,
            name: run.name.clone(),
            step: run.step.clone(),
            point: run.point.clone(),
            key: String::new(),
            date,
            seconds: started.elapsed().as_secs_f64(),
            air: run.air.clone(),
            nodes: places.iter().map(node).collect(),
        })
    }

    /// Takes the nodes from their start to their end. `places` gets each task's place among the members.
    fn direct(
        &self,
        run: &Run,
        folder: &Path,
        cast: &mut Cast,
        places: &mut Vec<(usize, usize)>,
    ) -> Result<()> {
        let deadline = Instant::now() + Duration::from_secs_f64(run.time_limit);
        if let Some(words) = &run.air {
            let job = Job {
                words: words.clone(),
                folder: Some(".".into()),
                delay: AIR_DELAY,
                ..Job::default()
            };
            let air = cast.start(("air", None), job, Vec::new(), &folder.join("air"))?;
            cast.wait(&[air], |air| air.is_ready, deadline)?;
        }
        let mut secret = [0; 16];
        getrandom::fill(&mut secret)
            .map_err(|why| Error::Run(format!("no random numbers: {why}")))?;
        let secret = format!("{:032x}", u128::from_le_bytes(secret));
        let those = |places: &[(usize, usize)], is_meant: &dyn Fn(&Task) -> bool| {
            Vec::from_iter(
                places.iter().filter(|(task, _)| is_meant(&run.tasks[*task])).map(|own| own.1),
            )
        };
        for senders_turn in [false, true] {
            cast.wait(&those(places, &|task| task.is_live), |node| node.is_ready, deadline)?;
            let feedback = cast.members.iter().find_map(|member| member.feedback.clone());
            let tasks = run.tasks.iter().enumerate();
            for (number, task) in
                tasks.filter(|(_, task)| (task.manner == Manner::Sends) == senders_turn)
            {
                let listens = task.listens_at.as_ref().map(|address| format!("{address}:0"));
                let address = listens.or(feedback.clone().filter(|_| task.calls));
                let words = task
                    .words
                    .iter()
                    .cloned()
                    .chain(address.iter().map(|own| format!("--feedback={own}")));
                let job = Job {
                    words: words.collect(),
                    secret: address.and(Some(secret.clone())),
                    ..Job::default()
                };
                places.push((number, self.start(task, job, &folder.join(&task.node), cast)?));
            }
        }

        let ending = those(places, &|task| matches!(task.manner, Manner::Sends | Manner::Answers));
        cast.wait(&ending, |_| false, deadline)?;
        // With nobody to wait for, listeners and relays end by their own flags.
        for manner in [Manner::Listens, Manner::Relays] {
            for &(task, index) in
                places.iter().filter(|own| !ending.is_empty() && run.tasks[own.0].manner == manner)
            {
                let linger = (manner == Manner::Listens).then_some(run.tasks[task].linger);
                cast.members[index].process.order(linger.map_or(Order::Stop, Order::Linger));
            }
            cast.wait(&those(places, &|task| task.manner == manner), |_| false, deadline)?;
        }
        Ok(())
    }

    fn start(&self, task: &Task, mut job: Job, folder: &Path, cast: &mut Cast) -> Result<usize> {
        make_folder(folder)?;
        let mut files = Vec::new();
        for (name, path, is_given) in self.store.inputs(self.plan, task)? {
            if task.host.is_some() {
                files.push((name, path));
            } else if !is_given {
                let copy = folder.join(name);
                let linked = std::fs::hard_link(&path, &copy)
                    .or_else(|_| std::fs::copy(&path, &copy).map(drop));
                linked.map_err(Error::io("read", &path))?;
            }
        }
        job.folder = task.host.is_none().then(|| folder.to_owned());
        cast.start((&task.node, task.host.as_ref()), job, files, folder)
    }

    /// A HackRF whose process was killed goes on sending, until it is opened and closed again.
    fn rescue(&self, task: &Task, index: usize, cast: &mut Cast) {
        let member = &cast.members[index];
        let has_died = member.ending.as_ref().is_none_or(Option::is_none);
        let has_medium = cast.socket.is_none() || cast.members[0].ending.is_none();
        let Some(words) =
            task.rescue.clone().filter(|_| has_died && has_medium && member.has_radio)
        else {
            return;
        };
        let folder = member.folder.clone();
        cast.members[index].process.kill();
        let rescuer = cast.start(
            (&task.node, task.host.as_ref()),
            Job { words, ..Job::default() },
            Vec::new(),
            &folder,
        );
        let deadline = Instant::now() + STOPPING;
        while let Ok(&rescuer) = rescuer.as_ref()
            && Instant::now() < deadline
            && cast.members[rescuer].ending.is_none()
        {
            if cast.members[rescuer].is_ready {
                return cast.dismiss(&[rescuer]);
            }
            cast.poll();
        }
        if !rescuer.is_ok_and(|rescuer| cast.members[rescuer].is_ready) {
            (self.note)(format!(
                "warning: the radio of {} could not be opened to switch it off; check it",
                task.node
            ));
        }
    }
}
