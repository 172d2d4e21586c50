//! Tells a source when all the work that one of its frames caused is done.
//!
//! A virtual radio in lock step must not read on before the node has answered what it has heard. So
//! its chunk carries a lease, which passes to every frame that is made from it.

use std::convert::Infallible;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

/// The default is no lease, which costs nothing.
#[derive(Clone, Default)]
pub(crate) struct Lease {
    _held: Option<Sender<Infallible>>,
}

/// The source's end.
pub(crate) struct Lessor(Receiver<Infallible>);

impl Lease {
    pub fn new() -> (Self, Lessor) {
        let (held, released) = bounded(0);
        (Self { _held: Some(held) }, Lessor(released))
    }
}

impl Lessor {
    /// Whether every clone of the lease is dropped within `timeout`.
    pub fn wait(&self, timeout: Duration) -> bool {
        self.0.recv_timeout(timeout) == Err(RecvTimeoutError::Disconnected)
    }
}
