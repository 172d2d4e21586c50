//! Limits the share of time that optional work takes.

use std::time::Instant;

/// The most time that can be saved up, in seconds. A radio's queue holds several times this.
const RESERVE: f64 = 0.05;

pub(super) struct Budget {
    /// Seconds earned in each second; `None` for no limit.
    share: Option<f64>,
    credit: f64,
    last: Instant,
}

impl Budget {
    pub fn new(share: Option<f64>) -> Self {
        Self { share, credit: RESERVE * share.unwrap_or(0.0), last: Instant::now() }
    }

    /// Does the work if there is time for it.
    pub fn spend<T>(&mut self, work: impl FnOnce() -> T) -> Option<T> {
        let Some(share) = self.share else { return Some(work()) };
        let now = Instant::now();
        self.credit = (self.credit
            + share * (now - std::mem::replace(&mut self.last, now)).as_secs_f64())
        .min(RESERVE);
        let result = (self.credit > 0.0).then(work);
        self.credit -= if result.is_some() { now.elapsed().as_secs_f64() } else { 0.0 };
        result
    }
}
