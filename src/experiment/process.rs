//! A node's process, here or behind `ssh`.

use std::ffi::OsString;
use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, Sender, unbounded};

use super::file::Host;
use super::job::{Job, Order, Report};
use crate::base::error::{Error, Result};
use crate::base::text::shell_quoted;

/// A node hears this often that the experiment is still there.
const HEARTBEAT: Duration = Duration::from_secs(1);
/// `ssh` never asks for a password, and notices within ten seconds that the other host has gone.
const SSH_OPTIONS: [&str; 4] =
    ["BatchMode=yes", "ConnectTimeout=15", "ServerAliveInterval=2", "ServerAliveCountMax=5"];
/// What a node says goes into this file in its folder.
pub(super) const LOG: &str = "messages.txt";

/// How nodes are started.
pub(crate) struct Launcher {
    /// The words that start Mynah here.
    pub program: Vec<OsString>,
    /// In place of the user's own configuration of `ssh`.
    pub ssh_config: Option<PathBuf>,
}

pub(super) enum Event {
    /// A line on its standard error.
    Said(String),
    /// It has ended, perhaps with no report. It says nothing after this.
    Ended(Option<Box<Report>>),
}

/// Dropping it ends the process at once.
pub(super) struct Process {
    child: Child,
    orders: Sender<Order>,
}

impl Launcher {
    fn command(&self, node: &str, host: Option<&Host>) -> Command {
        let Some(Host { name, program }) = host else {
            let mut command = Command::new(&self.program[0]);
            command.args(&self.program[1..]).args(["run", "--as-node", node]);
            return command;
        };
        let mut command = Command::new("ssh");
        command.args(self.ssh_config.iter().flat_map(|path| ["-F".as_ref(), path.as_os_str()]));
        command.args(SSH_OPTIONS.iter().flat_map(|option| ["-o", option]));
        // The far shell would not expand a quoted tilde, but it starts in the home folder.
        let program =
            program.strip_prefix("~/").map_or(program.clone(), |path| format!("./{path}"));
        let line = format!("exec {} run --as-node {}", shell_quoted(&program), shell_quoted(node));
        command.args(["-T", "--", name, &line]);
        command
    }

    /// Starts a `job`, to which it sends the `files`. The node's log and any files that it sends back go into
    /// `folder`, and what happens goes to `tell`.
    pub(super) fn start(
        &self,
        (node, host): (&str, Option<&Host>),
        (job, files): (Job, Vec<(String, PathBuf)>),
        folder: &Path,
        tell: impl Fn(Event) + Send + Sync + 'static,
    ) -> Result<Process> {
        let path = folder.join(LOG);
        let mut log = File::options()
            .append(true)
            .create(true)
            .open(&path)
            .map_err(Error::io("write", &path))?;
        let mut command = self.command(node, host);
        // In a group of its own it is spared Ctrl-C, and is stopped in its turn.
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .process_group(0);
        let mut child =
            command.spawn().map_err(Error::io("start", command.get_program().as_ref()))?;
        let pipes = child.stdin.take().zip(child.stdout.take()).zip(child.stderr.take());
        let ((mut input, output), errors) = pipes.expect("all three are piped");
        let (orders, waiting) = unbounded::<Order>();
        std::thread::spawn(move || {
            let mut sent = job.send(&files, &mut input);
            while sent.is_ok() {
                sent = match waiting.recv_timeout(HEARTBEAT) {
                    Err(RecvTimeoutError::Disconnected) => return,
                    order => order.unwrap_or(Order::Continue).send(&mut input),
                };
            }
        });
        let folder = folder.to_owned();
        std::thread::spawn(move || {
            let report = std::thread::scope(|scope| {
                scope.spawn(|| {
                    for line in BufReader::new(errors).split(b'\n').map_while(|line| line.ok()) {
                        let line = String::from_utf8_lossy(&line).trim_end().to_owned();
                        _ = writeln!(log, "{line}");
                        tell(Event::Said(line));
                    }
                });
                Report::receive(&mut BufReader::new(output), &folder)
            });
            tell(Event::Ended(report.ok().map(Box::new)));
        });
        Ok(Process { child, orders })
    }
}

impl Process {
    pub fn order(&self, order: Order) {
        _ = self.orders.send(order);
    }

    pub fn kill(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}
