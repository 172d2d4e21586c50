//! Lines on standard output and error, and sharing a terminal with a status line or a dashboard.

use std::collections::VecDeque;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// The alternate screen with no cursor, and back.
const ENTER: &str = "\x1b[?1049h\x1b[2J\x1b[?25l";
const LEAVE: &str = "\x1b[?25h\x1b[?1049l";
const MOST_HELD: usize = 2000;

/// While a dashboard has the terminal, lines wait here.
static HELD: Mutex<Option<VecDeque<String>>> = Mutex::new(None);

fn held() -> MutexGuard<'static, Option<VecDeque<String>>> {
    HELD.lock().unwrap_or_else(PoisonError::into_inner)
}

fn holds(text: &impl Display) -> bool {
    let Some(lines) = &mut *held() else { return false };
    lines.push_back(text.to_string());
    lines.drain(..lines.len().saturating_sub(MOST_HELD));
    true
}

/// A line on standard output.
pub(crate) fn print(text: impl Display) -> io::Result<()> {
    if io::stdout().is_terminal() && holds(&text) {
        return Ok(());
    }
    // A status line may stand where this will appear.
    if io::stderr().is_terminal() {
        let _ = write!(io::stderr(), "\r\x1b[K");
    }
    writeln!(io::stdout(), "{}", escaped(&text.to_string()))
}

/// A line on standard error. Unlike `eprintln!`, it does not panic if that is closed.
pub(crate) fn note(text: impl Display) {
    if !holds(&text) {
        let clear = if io::stderr().is_terminal() { "\r\x1b[K" } else { "" };
        let text = escaped(&text.to_string());
        let _ = io::stderr().write_all(format!("{clear}{text}\n").as_bytes());
    }
}

pub(crate) fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}

/// Whether a terminal would act on a character: a control code, or one that reorders the line.
pub(crate) fn is_command(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Text from a file, made into one harmless line.
pub(crate) fn printable(text: &str) -> String {
    text.chars().map(|c| if is_command(c) { '\u{fffd}' } else { c }).collect()
}

/// Spells out terminal commands, which any file name or content in a message may hold. The spelling
/// is JSON's, so a JSON text keeps its value.
fn escaped(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if is_command(c) && c != '\n' && c != '\t' {
            shown += &format!("\\u{:04x}", u32::from(c));
        } else {
            shown.push(c);
        }
    }
    shown
}

/// The whole terminal, until this is dropped. What is printed meanwhile appears then. Whatever ends
/// or suspends the process must call [`Screen::restore`] first.
pub(crate) struct Screen(());

impl Screen {
    pub fn take() -> Self {
        Self(())
    }

    /// Call before each drawing. True if the screen is blank, as at first and after Ctrl-Z.
    pub fn reclaim(&self) -> bool {
        let mut lines = held();
        let blank = lines.is_none();
        if blank {
            *lines = Some(VecDeque::new());
            let _ = write!(io::stderr(), "{ENTER}");
        }
        blank
    }

    pub fn latest(&self) -> String {
        held()
            .as_ref()
            .and_then(|lines| lines.back().map(|line| printable(line)))
            .unwrap_or_default()
    }

    pub fn restore() {
        let Some(lines) = held().take() else { return };
        let _ = write!(io::stderr(), "{LEAVE}");
        lines.into_iter().for_each(note);
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        Self::restore();
    }
}

/// A status line for long work: redrawn in place on a terminal, and otherwise printed now and then.
pub(crate) struct Progress {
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
            let _ = write!(io::stderr(), "\r\x1b[K{:.79}", printable(&line()));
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
