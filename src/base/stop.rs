//! Ends a run from any thread, and remembers why.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::error::{Error, Result};

/// The longest that an interruption is held back, and how often that is looked at.
const LONGEST_DEFERRAL: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(10);

/// Ends a run from any thread, and remembers why. Its clones are the same flag.
///
/// Sources end when it is raised, and the rest then drains, so that nothing already received is lost.
/// Radios and blocks leave their errors here, so look at [`failure`](Self::failure) after a run.
#[derive(Clone, Debug, Default)]
pub struct Stop {
    /// For a signal handler to set.
    pub(crate) interrupted: Arc<AtomicBool>,
    raised: Arc<AtomicBool>,
    failed: Arc<AtomicBool>,
    failure: Arc<Mutex<Option<Error>>>,
}

impl Stop {
    /// Whether the run is ending, for whatever reason.
    pub fn requested(&self) -> bool {
        self.raised.load(Ordering::Relaxed) || self.interrupted.load(Ordering::Relaxed)
    }

    /// Ends the run because its work is done.
    pub fn request(&self) {
        self.raised.store(true, Ordering::Relaxed);
    }

    /// For the next of several runs in one command. It shares only the interruption.
    pub(crate) fn afresh(&self) -> Self {
        Self { interrupted: self.interrupted.clone(), ..Self::default() }
    }

    /// Passes a value on, or ends the run with the error. Errors after the end are only its echoes.
    pub(crate) fn check<T>(&self, result: Result<T>) -> Option<T> {
        let fail = |error| {
            let mut failure = self.failure.lock().unwrap_or_else(PoisonError::into_inner);
            if !self.requested() {
                *failure = Some(error);
                self.failed.store(true, Ordering::Relaxed);
            }
            self.request();
        };
        result.map_err(fail).ok()
    }

    /// The error that ended the run, if one did. It is handed out once.
    pub fn failure(&self) -> Result<()> {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(Ok(()), Err)
    }

    /// Like [`failure`](Self::failure), but an interruption is an error too.
    pub fn outcome(&self) -> Result<()> {
        self.failure()?;
        self.unless_interrupted()
    }

    /// Whether it failed or was interrupted, so that what it sent must not pass for whole.
    pub(crate) fn is_aborted(&self) -> bool {
        self.failed.load(Ordering::Relaxed) || self.interrupted.load(Ordering::Relaxed)
    }

    pub(crate) fn unless_interrupted(&self) -> Result<()> {
        if self.interrupted.load(Ordering::Relaxed) {
            Err(Error::Run("interrupted".into()))
        } else {
            Ok(())
        }
    }
}

/// Keeps a radio running for a moment after an interruption, so that it can tell the other end.
pub(crate) struct DeferredStop {
    /// For the radio and its listener. All but the interruption is shared with the run's own.
    pub stop: Stop,
    held: Arc<AtomicBool>,
}

impl DeferredStop {
    pub fn new(run: &Stop) -> Self {
        let stop = Stop { interrupted: Arc::default(), ..run.clone() };
        let held = Arc::<AtomicBool>::default();
        let source = run.interrupted.clone();
        let target = Arc::downgrade(&stop.interrupted);
        let is_held = held.clone();
        // A thread of its own keeps the limit even while the run waits on the radio.
        std::thread::spawn(move || {
            let mut since = None;
            while let Some(target) = target.upgrade() {
                if source.load(Ordering::Relaxed) {
                    let waited = since.get_or_insert_with(Instant::now).elapsed();
                    if !is_held.load(Ordering::Relaxed) || waited > LONGEST_DEFERRAL {
                        return target.store(true, Ordering::Relaxed);
                    }
                }
                std::thread::sleep(POLL);
            }
        });
        Self { stop, held }
    }

    /// While it is held, an interruption is passed on only after a few seconds.
    pub fn hold(&self, held: bool) {
        self.held.store(held, Ordering::Relaxed);
    }
}

impl Drop for DeferredStop {
    fn drop(&mut self) {
        self.hold(false);
    }
}
