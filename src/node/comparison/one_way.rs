//! The two ends of a comparison whose sweep is given, and which needs no feedback.

use std::sync::atomic::Ordering;

use super::procedure::Outcome;
use super::schedule::{Comparison, Keying};
use super::scorer::{Scorer, score_with};
use crate::base::error::Result;
use crate::node::graph::Run;
use crate::node::receiver::capture;
use crate::node::sender::send_transmissions;
use crate::radio::{RxStream, TxStream};

/// How long a receiver on a radio waits for more frames, in seconds.
pub(super) const IDLE: f64 = 3.0;

impl Comparison {
    /// The sending end, with no feedback.
    pub fn send(&self, keying: Keying, radio: TxStream, run: &Run) -> Result<()> {
        send_transmissions(self.transmissions(keying, run.stop)?, radio, run)?;
        run.stop.outcome()
    }

    /// The receiving end, with no feedback. A failure is left in the run's `Stop`.
    pub fn receive(&self, radio: RxStream, run: &Run) -> Result<Outcome> {
        let idle = if radio.info.is_live() { radio.info.samples_in(IDLE) } else { u64::MAX };
        let listener = self.listener(run.stop).with_idle_timeout(idle);
        let progress = self.progress.clone();
        let count = move || _ = progress.fetch_add(1, Ordering::Relaxed);
        let scorer =
            score_with(Scorer::new(self), count, |sink| capture(radio, listener, sink, run))?;
        Ok(Outcome::of(scorer))
    }
}
