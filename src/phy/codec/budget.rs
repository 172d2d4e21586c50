//! Limits the share of time that optional work takes.

use std::time::Instant;

/// The most time that can be saved up, in seconds. A radio's queue holds several times this.
const RESERVE: f64 = 0.05;

pub(super) struct Budget {
    /// Seconds earned in each second; `None` for no limit.
    share: Option<f64>,
    credit: f64,
    last: Instant,
    working: bool,
}

impl Budget {
    pub fn new(share: Option<f64>) -> Self {
        Self { share, credit: RESERVE * share.unwrap_or(0.0), last: Instant::now(), working: false }
    }

    /// Starts or continues optional work if there is time for it. It is charged until `rest`.
    pub fn work(&mut self) -> bool {
        self.settle();
        self.working = self.share.is_none() || self.credit > 0.0;
        self.working
    }

    /// It is called for each codeword, so it reads the clock only if there is work to end.
    pub fn rest(&mut self) {
        if self.working {
            self.settle();
        }
    }

    fn settle(&mut self) {
        let seconds = std::mem::replace(&mut self.last, Instant::now()).elapsed().as_secs_f64();
        let rate = self.share.unwrap_or(1.0) - f64::from(std::mem::take(&mut self.working));
        self.credit = (self.credit + rate * seconds).min(RESERVE);
    }
}
