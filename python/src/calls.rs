//! Turns errors into exceptions, and runs long work without the GIL.

use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::thread::Builder;
use std::time::{Duration, Instant};

use mynah::Stop;
use pyo3::prelude::*;

pyo3::import_exception!(mynah.errors, Error);
pyo3::import_exception!(mynah.errors, OutOfMemory);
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
        mynah::Error::OutOfMemory { .. } => OutOfMemory::new_err(error.to_string()),
        _ => Error::new_err(error.to_string()),
    }
}

/// An empty vector with room for `capacity` items, or a `MemoryError`.
pub fn room_for<T>(capacity: usize) -> PyResult<Vec<T>> {
    mynah::try_with_capacity(capacity).map_err(raise)
}

/// A copy, or a `MemoryError`.
pub fn copied<T: Copy>(items: &[T]) -> PyResult<Vec<T>> {
    let mut copy = room_for(items.len())?;
    copy.extend_from_slice(items);
    Ok(copy)
}

/// Gives Python's signal handlers their turn, from a thread that does not hold the GIL.
fn check_signals() -> PyResult<()> {
    Python::try_attach(|py| py.check_signals()).unwrap_or(Ok(()))
}

/// Waits for another thread's result, or for a signal handler to raise.
fn outcome_of<T>(outcome: &Receiver<mynah::Result<T>>) -> PyResult<T> {
    loop {
        match outcome.recv_timeout(POLL) {
            Ok(result) => return result.map_err(raise),
            Err(RecvTimeoutError::Disconnected) => return Err(Error::new_err("the work panicked")),
            Err(RecvTimeoutError::Timeout) => check_signals()?,
        }
    }
}

fn no_thread(error: std::io::Error) -> PyErr {
    Error::new_err(format!(
        "cannot start a thread: {error}; free some memory, or run fewer at once"
    ))
}

/// Runs `work` on a thread of its own. If a signal handler raises meanwhile, as Ctrl-C's does, the work is
/// stopped and waited for, and that exception goes on.
pub fn interruptible<T: Send>(
    py: Python<'_>,
    work: impl FnOnce(&Stop) -> mynah::Result<T> + Send,
) -> PyResult<T> {
    interruptible_by(py, &Stop::default(), work)
}

/// Like [`interruptible`], with a `stop` that another thread may raise too. Any exception raises it.
pub fn interruptible_by<T: Send>(
    py: Python<'_>,
    stop: &Stop,
    work: impl FnOnce(&Stop) -> mynah::Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| {
        let (done, outcome) = channel();
        std::thread::scope(|scope| {
            let run = move || drop(done.send(work(stop)));
            let worker = Builder::new().spawn_scoped(scope, run).map_err(no_thread)?;
            let result = outcome_of(&outcome).inspect_err(|_| stop.request());
            // The scope would pass a panic on, as when the system refuses the flowgraph a thread.
            drop(worker.join());
            result
        })
    })
}

/// Like [`interruptible`], for work that may take seconds to stop or cannot stop at all, such as compiling a
/// large network. It is not waited for, so it owns all that it needs, and drops its result.
pub fn abandonable<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce(&Stop) -> mynah::Result<T> + Send + 'static,
) -> PyResult<T> {
    py.detach(|| {
        let ((done, outcome), stop) = (channel(), Stop::default());
        let its_stop = stop.clone();
        Builder::new().spawn(move || drop(done.send(work(&its_stop)))).map_err(no_thread)?;
        outcome_of(&outcome).inspect_err(|_| stop.request())
    })
}

/// Joins what `work` appends for each of the `pieces`, which is at most `capacity` items in all.
///
/// Signal handlers get their turn between pieces, and the only large allocation is one that can be refused.
pub fn in_pieces<P, T: Send>(
    py: Python<'_>,
    pieces: impl Iterator<Item = P> + Send,
    capacity: usize,
    mut work: impl FnMut(P, &mut Vec<T>) + Send,
) -> PyResult<Vec<T>> {
    py.detach(|| {
        let mut output = room_for(capacity)?;
        let mut checked = Instant::now();
        for piece in pieces {
            if checked.elapsed() > POLL {
                check_signals()?;
                checked = Instant::now();
            }
            work(piece, &mut output);
        }
        Ok(output)
    })
}
