//! What the user sees: results on standard output, everything else on standard error.

use std::cell::{Cell, RefCell};
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use serde::Serialize;
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::base::error::{Error, Result};
use crate::base::files::{identity, is_dash, is_stream};
use crate::base::stop::Stop;
use crate::fec::Code;
use crate::model::Modem;
use crate::model::two_way::TwoWayModel;

const STANDARD_OUTPUT: &str = "standard output";
/// Signals closer together than this are one: `timeout` sends two.
const SAME_SIGNAL: Duration = Duration::from_millis(500);

pub(super) struct Console {
    json: bool,
    /// Standard output carries the user's data, so text goes to standard error.
    output_taken: Cell<bool>,
    reported: Cell<bool>,
    /// The run's files, and whether each is written.
    files: RefCell<Vec<(PathBuf, bool)>>,
}

impl Console {
    pub fn new(json: bool) -> Self {
        Self {
            json,
            output_taken: Cell::new(false),
            reported: Cell::new(false),
            files: RefCell::default(),
        }
    }

    /// Notes a file that is read, so that the run cannot also write over it.
    pub fn will_read(&self, path: &Path) -> Result<()> {
        self.claim(path, false)
    }

    /// Opens a modem by name or file, which then counts as read.
    pub fn modem(&self, name: &str) -> Result<Modem> {
        self.may_read(name).and_then(|()| Modem::open(name))
    }

    /// The same for a two-way model, if `name` is one.
    pub fn two_way(&self, name: &str) -> Result<Option<TwoWayModel>> {
        self.may_read(name).and_then(|()| TwoWayModel::open(name))
    }

    /// The same for a code.
    pub fn code(&self, name: &str) -> Result<Code> {
        self.may_read(name).and_then(|()| Code::open(name))
    }

    fn may_read(&self, name: &str) -> Result<()> {
        let path = Path::new(name);
        if path.is_file() { self.will_read(path) } else { Ok(()) }
    }

    fn claim(&self, path: &Path, writes: bool) -> Result<()> {
        let (mut files, file) = (self.files.borrow_mut(), identity(path));
        if !is_stream(path)
            && files.iter().any(|(other, written)| *other == file && (writes || *written))
        {
            return Err(Error::Usage(format!(
                "{} is named twice, and would be written over; give another name",
                path.display()
            )));
        }
        files.push((file, writes));
        Ok(())
    }

    /// Notes that data will be written to `path`, which may be standard output.
    pub fn will_write(&self, path: &Path) -> Result<()> {
        if is_dash(path) || path == Path::new("/dev/stdout") {
            if self.json {
                return Err(Error::Usage(
                    "--json needs standard output; write the data to a file".into(),
                ));
            }
            self.output_taken.set(true);
        }
        self.claim(path, true)
    }

    /// Prints a line of the result, unless JSON was asked for.
    pub fn say(&self, text: impl Display) -> Result<()> {
        match (self.json, self.output_taken.get()) {
            (true, _) => Ok(()),
            (false, true) => {
                note(text);
                Ok(())
            }
            (false, false) => print(text),
        }
    }

    /// Prints the result as JSON, if that was asked for.
    pub fn json(&self, result: &impl Serialize) -> Result<()> {
        if !self.json || self.reported.replace(true) {
            return Ok(());
        }
        print(serde_json::to_string(result).map_err(|error| Error::Run(error.to_string()))?)
    }

    /// Reports the error that ended the run. A script that asked for JSON still gets an object.
    pub fn fail(&self, error: &Error) {
        // As after `| head`: whoever closed the pipe has what they wanted.
        if !matches!(error, Error::Io { path, source, .. } if source.kind() == io::ErrorKind::BrokenPipe && path == Path::new(STANDARD_OUTPUT))
        {
            note(format_args!("error: {error}"));
        }
        let _ = self.json(&serde_json::json!({ "error": error.to_string() }));
    }
}

fn print(text: impl Display) -> Result<()> {
    writeln!(io::stdout(), "{text}").map_err(Error::io("write", Path::new(STANDARD_OUTPUT)))
}

/// A line on standard error. Unlike `eprintln!`, it does not panic if that is closed.
pub(super) fn note(text: impl Display) {
    let clear = if io::stderr().is_terminal() { "\r\x1b[K" } else { "" };
    let _ = writeln!(io::stderr(), "{clear}{text}");
}

pub(super) fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}

/// Text from a file, with control characters made harmless.
pub(super) fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect()
}

/// A [`Stop`] that Ctrl-C or SIGTERM raises, so that the run ends cleanly. A second signal kills.
pub(super) fn stop_on_signal() -> Result<Stop> {
    let stop = Stop::default();
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM])
        .map_err(|error| Error::Run(format!("cannot catch Ctrl-C: {error}")))?;
    let interrupted = stop.interrupted.clone();
    std::thread::spawn(move || {
        let mut first = None;
        for _ in &mut signals {
            interrupted.store(true, Ordering::Relaxed);
            if first.get_or_insert_with(Instant::now).elapsed() > SAME_SIGNAL {
                std::process::exit(1);
            }
        }
    });
    Ok(stop)
}

/// A status line for long work: redrawn in place on a terminal, and otherwise printed now and then.
pub(super) struct Progress {
    terminal: bool,
    due: Mutex<Instant>,
}

impl Progress {
    pub fn new() -> Self {
        Self {
            terminal: io::stderr().is_terminal(),
            due: Mutex::new(Instant::now() + Duration::from_secs(1)),
        }
    }

    /// Cheap unless a redraw is due.
    pub fn show(&self, line: impl FnOnce() -> String) {
        let Ok(mut due) = self.due.try_lock() else { return };
        if Instant::now() < *due {
            return;
        }
        *due = Instant::now() + Duration::from_millis(if self.terminal { 200 } else { 5000 });
        if self.terminal {
            let _ = write!(io::stderr(), "\r\x1b[K{:.79}", line());
        } else {
            note(line());
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.terminal {
            let _ = write!(io::stderr(), "\r\x1b[K");
        }
    }
}
