//! Paces and limits the attempts to open a radio that is busy or has gone.

use std::time::{Duration, Instant};

/// The last attempt begins after the limit, so a busy machine or a suspension cannot use it up unseen.
pub(super) struct Retries {
    limit: Duration,
    first_failure: Option<Instant>,
    is_last: bool,
}

impl Retries {
    /// Allows attempts for `limit` after the first has failed.
    pub fn new(limit: Duration) -> Self {
        Self { limit, first_failure: None, is_last: false }
    }

    /// Pauses before another attempt, or returns false if the last has been made.
    ///
    /// The pause is 20 to 270 ms, so that two processes that got in each other's way fall out of step.
    pub fn back_off(&mut self) -> bool {
        if self.is_last {
            return false;
        }
        let since = *self.first_failure.get_or_insert_with(Instant::now);
        std::thread::sleep(Duration::from_millis(20 + getrandom::u64().unwrap_or(0) % 250));
        self.is_last = since.elapsed() > self.limit;
        true
    }
}
