//! Ends a run from any thread, and remembers why.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use super::error::{Error, Result};

/// Shared by all parts of a run. Sources end when it is raised, and the rest then drains, so that
/// nothing already received is lost.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stop {
    /// For a signal handler to set.
    pub interrupted: Arc<AtomicBool>,
    raised: Arc<AtomicBool>,
    failure: Arc<Mutex<Option<Error>>>,
}

impl Stop {
    pub fn requested(&self) -> bool {
        self.raised.load(Ordering::Relaxed) || self.interrupted.load(Ordering::Relaxed)
    }

    /// Ends the run because its work is done.
    pub fn request(&self) {
        self.raised.store(true, Ordering::Relaxed);
    }

    /// Passes a value on, or ends the run with the error. Errors after the end are only its echoes.
    pub fn check<T>(&self, result: Result<T>) -> Option<T> {
        let fail = |error| {
            let mut failure = self.failure.lock().unwrap_or_else(PoisonError::into_inner);
            if !self.requested() {
                *failure = Some(error);
            }
            self.request();
        };
        result.map_err(fail).ok()
    }

    /// The error that ended the run, if one did. It is handed out once.
    pub fn failure(&self) -> Result<()> {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(Ok(()), Err)
    }

    /// Like `failure`, for a run that an interruption leaves unfinished.
    pub fn outcome(&self) -> Result<()> {
        self.failure()?;
        self.unless_interrupted()
    }

    pub fn unless_interrupted(&self) -> Result<()> {
        if self.interrupted.load(Ordering::Relaxed) {
            Err(Error::Run("interrupted".into()))
        } else {
            Ok(())
        }
    }
}
