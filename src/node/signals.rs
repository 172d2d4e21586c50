//! The signals that end or suspend the process.
//!
//! A HackRF stays as it was left, so each of them first switches the radios off.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use signal_hook::consts::signal::*;
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use crate::base::drafts;
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::radio::device::{interlock, standstill};

/// Signals closer together than this are one: `timeout` sends two, and so does a hang-up.
const SAME_SIGNAL: Duration = Duration::from_millis(500);

/// How to give the terminal back before the process ends, and how to print a line on it.
#[derive(Clone, Copy)]
pub(crate) struct Terminal {
    pub restore: fn(),
    pub note: fn(&str),
}

/// The signals that would end the process, but for those that mark a crash.
fn ending_signals() -> Vec<c_int> {
    let mut signals = vec![SIGINT, SIGTERM, SIGQUIT, SIGUSR1, SIGUSR2, SIGALRM, SIGVTALRM, SIGXCPU];
    #[cfg(target_os = "linux")]
    signals.push(libc::SIGPWR);
    // `nohup` asks that a run outlive its terminal.
    signals.extend((!is_ignored(SIGHUP)).then_some(SIGHUP));
    signals
}

fn is_ignored(signal: c_int) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|digits| u64::from_str_radix(digits.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (signal - 1) & 1 == 1)
}

/// A [`Stop`] that Ctrl-C, a hang-up and the like raise, so that the run ends cleanly. A second
/// signal ends it at once. Ctrl-Z holds the radios off while the process is suspended.
///
/// Call it once, before opening a radio: a HackRF whose process is killed goes on transmitting. From
/// then on, a virtual radio also says on standard error what it waits for while the air's clock is held.
pub fn stop_on_signal() -> Result<Stop> {
    catch(Terminal { restore: || {}, note: |text| eprintln!("{text}") })
}

static WAS_SIGNALLED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Whether a signal has raised the [`Stop`].
pub(crate) fn was_signalled() -> bool {
    WAS_SIGNALLED.load(Ordering::Relaxed)
}

pub(crate) fn catch(terminal: Terminal) -> Result<Stop> {
    standstill::tell_with(terminal.note);
    let stop = Stop::default();
    let refused = |error| Error::Run(format!("cannot catch Ctrl-C: {error}"));
    let ending = ending_signals();
    for &signal in &ending {
        // The handler itself sets the flag, since the end of a pipe may be racing it.
        for flag in [&*WAS_SIGNALLED, &stop.interrupted] {
            signal_hook::flag::register(signal, flag.clone()).map_err(refused)?;
        }
    }
    let mut signals = Signals::new(ending.iter().chain(&[SIGTSTP, SIGXFSZ])).map_err(refused)?;
    std::thread::spawn(move || {
        let mut first = None;
        for signal in &mut signals {
            match signal {
                // The write that passed the size limit fails, and reports that itself.
                SIGXFSZ => {}
                SIGTSTP => interlock::with_radios_off(|| {
                    (terminal.restore)();
                    drop(emulate_default_handler(signal));
                }),
                _ if first.get_or_insert_with(Instant::now).elapsed() > SAME_SIGNAL => {
                    exit_now(1, terminal)
                }
                _ => {}
            }
        }
    });
    Ok(stop)
}

/// Switches the radios off, keeps what was received, and exits.
pub(crate) fn exit_now(status: i32, terminal: Terminal) {
    interlock::with_radios_off(|| {
        let kept = drafts::salvage();
        (terminal.restore)();
        kept.iter()
            .for_each(|path| (terminal.note)(&format!("What came is in {}.", path.display())));
        std::process::exit(status)
    })
}
