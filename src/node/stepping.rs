//! Lets a node that only sends move a lock-step air's clock, and hold it while it waits for an answer.

use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, bounded};

use crate::base::error::Result;
use crate::base::stop::Stop;
use crate::radio::{Transmission, TxStream};

const POLL: Duration = Duration::from_millis(50);

/// Gives a `transmission` to `send`, and returns when it and its pause are over on a lock-step air. The
/// clock then stands still until the next one.
pub(super) fn step(
    transmission: Transmission,
    send: impl FnOnce(Transmission) -> Result<()>,
    stop: &Stop,
) -> Result<()> {
    let (holds_clock, reached) = bounded(0);
    send(Transmission { holds_clock: Some(holds_clock), ..transmission })?;
    while reached.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) && !stop.requested() {}
    stop.outcome()
}

/// A transmission of nothing but a pause of this number of `samples`.
pub(super) fn silence(samples: usize) -> Transmission {
    Transmission { pause: samples.max(1), frames: 0, ..Transmission::new(Vec::new()) }
}

/// Waits for a lock-step air's clock to move, as it does once all its nodes are there and none is held up.
/// Returns whether the `radio` is on such an air.
pub(crate) fn wait_for_clock(radio: &mut TxStream) -> Result<bool> {
    let TxStream { sink, stop, .. } = radio;
    if sink.is_lock_step() {
        step(silence(1), |silence| sink.send(silence), stop)?;
    }
    Ok(sink.is_lock_step())
}
