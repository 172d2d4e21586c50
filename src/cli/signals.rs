//! Leaves the terminal and the radios in order on a signal or a panic.

use super::ui::terminal::{Screen, note};
use crate::base::error::Result;
use crate::base::stop::Stop;
use crate::node::signals::{self, Terminal};
use crate::radio::device::interlock;

/// Rust's own exit status for a panic.
const PANICKED: i32 = 101;
const TERMINAL: Terminal = Terminal { restore: Screen::restore, note: |text| note(text) };

/// See [`crate::node::stop_on_signal`].
pub(super) fn stop_on_signal() -> Result<Stop> {
    signals::catch(TERMINAL)
}

/// Makes a panic on any thread end the process. Unwinding would leave the other threads waiting for
/// that one, with their radios on.
pub(super) fn exit_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        Screen::restore();
        report(panic);
        // A radio's own thread switches it off as it unwinds, and then fails the run.
        if !interlock::is_held_here() {
            signals::exit_now(PANICKED, TERMINAL);
        }
    }));
}
