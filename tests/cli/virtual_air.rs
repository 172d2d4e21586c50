//! Starts `mynah air` and nodes on it as separate processes.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, ChildStderr, Command, Output, Stdio};
use std::time::{Duration, Instant};

use crate::support::{Folder, Outcome};

const LONGEST_RUN: Duration = Duration::from_secs(120);

/// A running command. It is killed if the test ends first.
pub struct Process {
    pub child: Child,
    stderr: BufReader<ChildStderr>,
    said: String,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.spawn().unwrap();
        Self { stderr: BufReader::new(child.stderr.take().unwrap()), child, said: String::new() }
    }

    #[track_caller]
    pub fn once_it_says(mut self, text: &str) -> Self {
        while !self.said.contains(text) {
            assert!(
                self.stderr.read_line(&mut self.said).unwrap() > 0,
                "no '{text}' in: {}",
                self.said
            );
        }
        self
    }

    /// The rest of the line on which it said `text`.
    pub fn after(&self, text: &str) -> String {
        self.said.split_once(text).unwrap().1.lines().next().unwrap().to_owned()
    }

    pub fn signal(self, name: &str) -> Self {
        let line = format!("kill -s {name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &line]).status().unwrap().success());
        self
    }

    #[track_caller]
    pub fn finish(self) -> Outcome {
        self.finish_within(LONGEST_RUN)
    }

    #[track_caller]
    pub fn finish_within(mut self, limit: Duration) -> Outcome {
        let started = Instant::now();
        while self.child.try_wait().unwrap().is_none() {
            assert!(started.elapsed() < limit, "it hangs: {}", self.said);
            std::thread::sleep(Duration::from_millis(10));
        }
        self.stderr.read_to_string(&mut self.said).unwrap();
        let mut stdout = Vec::new();
        self.child.stdout.take().unwrap().read_to_end(&mut stdout).unwrap();
        Output { status: self.child.wait().unwrap(), stdout, stderr: self.said.clone().into() }
            .into()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub struct Air {
    pub process: Process,
    pub folder: Folder,
}

impl Air {
    pub fn new(flags: &str) -> Self {
        Self::in_folder(Folder::new(), flags)
    }

    pub fn in_folder(folder: Folder, flags: &str) -> Self {
        Self {
            process: Process::start(&mut folder.command(&format!("air --socket air {flags}")))
                .once_it_says("ready"),
            folder,
        }
    }

    /// Starts a command on the virtual radio `node` of a `kind`, at 8 MS/s unless `line` says otherwise.
    pub fn start(&self, node: &str, kind: &str, line: &str) -> Process {
        let rate =
            if line.contains("--rate") || line.contains("--config") { "" } else { "--rate 8M" };
        let frequency = if line.contains("--freq") { "" } else { "--freq 2.45G" };
        let line = format!(
            "{line} {rate} --radio driver=mynah,air=air,node={node},kind={kind} {frequency} --json"
        );
        Process::start(self.folder.command(&line).stdin(Stdio::piped()))
    }
}
