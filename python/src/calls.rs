//! Turns errors into exceptions, and runs long work without the GIL.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use mynah::Stop;
use pyo3::prelude::*;

pyo3::import_exception!(mynah.errors, Error);
pyo3::import_exception!(mynah.errors, UsageError);

/// How often Python's signal handlers get their turn.
const POLL: Duration = Duration::from_millis(50);

pub fn usage(message: String) -> PyErr {
    UsageError::new_err(message)
}

/// What makes the command exit with status 2 is a `UsageError`.
pub fn raise(error: mynah::Error) -> PyErr {
    match error {
        mynah::Error::Setting { .. } | mynah::Error::Usage(_) => usage(error.to_string()),
        _ => Error::new_err(error.to_string()),
    }
}

/// Runs `work` on a thread of its own. If a signal handler raises meanwhile, as Ctrl-C's does, the work is
/// stopped and waited for, and that exception goes on.
pub fn interruptible<T: Send>(
    py: Python<'_>,
    work: impl FnOnce(&Stop) -> mynah::Result<T> + Send,
) -> PyResult<T> {
    let stop = &Stop::default();
    py.detach(|| {
        let (done, outcome) = channel();
        std::thread::scope(|scope| {
            scope.spawn(move || drop(done.send(work(stop))));
            loop {
                match outcome.recv_timeout(POLL) {
                    Ok(result) => return result.map_err(raise),
                    Err(RecvTimeoutError::Disconnected) => {
                        return Err(Error::new_err("the work panicked"));
                    }
                    Err(RecvTimeoutError::Timeout) => {
                        Python::attach(|py| py.check_signals()).inspect_err(|_| stop.request())?
                    }
                }
            }
        })
    })
}
