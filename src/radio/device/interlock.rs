//! Switches every radio of this process off, before it exits at once or is suspended.

use std::cell::Cell;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// A driver that is stuck for longer must not keep the process from ending.
const LONGEST_WAIT: Duration = Duration::from_secs(3);

struct State {
    /// Threads whose radio may be on, and callers who want them all off.
    permits: usize,
    holds: usize,
}

static STATE: Mutex<State> = Mutex::new(State { permits: 0, holds: 0 });
static CHANGED: Condvar = Condvar::new();

thread_local! {
    static HAS_PERMIT: Cell<bool> = const { Cell::new(false) };
}

fn state() -> MutexGuard<'static, State> {
    STATE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lets this thread's radio run. It must be off when this is dropped.
pub(super) struct Permit(());

impl Permit {
    /// Waits while the radios are held off.
    pub fn acquire() -> Self {
        let state = CHANGED.wait_while(state(), |state| state.holds > 0);
        state.unwrap_or_else(PoisonError::into_inner).permits += 1;
        HAS_PERMIT.set(true);
        Self(())
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        HAS_PERMIT.set(false);
        state().permits -= 1;
        CHANGED.notify_all();
    }
}

/// Whether the permits are wanted back.
pub(super) fn is_tripped() -> bool {
    state().holds > 0
}

/// Whether this is a radio's own thread.
pub(crate) fn is_held_here() -> bool {
    HAS_PERMIT.get()
}

/// Runs `action` with every radio off. They start again afterwards.
pub(crate) fn with_radios_off(action: impl FnOnce()) {
    state().holds += 1;
    drop(CHANGED.wait_timeout_while(state(), LONGEST_WAIT, |state| state.permits > 0));
    action();
    state().holds -= 1;
    CHANGED.notify_all();
}
