//! Ctrl-C and SIGTERM.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};

use super::terminal::Screen;
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;

/// Signals closer together than this are one: `timeout` sends two.
const SAME_SIGNAL: Duration = Duration::from_millis(500);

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
                Screen::restore();
                std::process::exit(1);
            }
        }
    });
    Ok(stop)
}
