//! What the user sees: results on standard output, everything else on standard error.

use std::cell::Cell;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use serde::Serialize;
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::base::error::{Error, Result};
use crate::base::files::is_dash;
use crate::base::stop::Stop;

pub(super) struct Console {
    json: bool,
    /// Standard output carries the user's data, so text goes to standard error.
    output_taken: Cell<bool>,
    reported: Cell<bool>,
}

impl Console {
    pub fn new(json: bool) -> Self {
        Self { json, output_taken: Cell::new(false), reported: Cell::new(false) }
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
        Ok(())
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
        complain(error);
        let _ = self.json(&serde_json::json!({ "error": error.to_string() }));
    }
}

fn print(text: impl Display) -> Result<()> {
    writeln!(io::stdout(), "{text}").map_err(Error::io("write", Path::new("standard output")))
}

/// A line on standard error. Unlike `eprintln!`, it does not panic if that is closed.
pub(super) fn note(text: impl Display) {
    let clear = if io::stderr().is_terminal() { "\r\x1b[K" } else { "" };
    let _ = writeln!(io::stderr(), "{clear}{text}");
}

pub(super) fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}

pub(super) fn complain(error: &Error) {
    note(format_args!("error: {error}"));
}

/// Text from a file, with control characters made harmless.
pub(super) fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect()
}

/// A [`Stop`] that Ctrl-C or SIGTERM raises, so that the run ends cleanly. A second signal kills.
pub(super) fn stop_on_signal() -> Result<Stop> {
    let stop = Stop::default();
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(signal, 1, stop.interrupted.clone())
            .and_then(|_| signal_hook::flag::register(signal, stop.interrupted.clone()))
            .map_err(|error| Error::Run(format!("cannot catch Ctrl-C: {error}")))?;
    }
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
