//! Counts a stream's samples against the host's seconds, which shows what a driver loses without a report.
//!
//! How late the samples are rises and falls with the driver's queue. Its least value stays put, unless samples are lost.

/// The least lateness is taken over this long, in ns.
const WINDOW_NS: i64 = 100_000_000;
/// How much later and how much earlier it may be than before, in ns. A busy host only ever makes it late.
const SLACK_NS: [i64; 2] = [2_000_000, 8_000_000];
/// The radio's clock and the host's part by less than 1 in this many.
const DRIFT: i64 = 3000;
/// The value to compare with is renewed after this long, in ns.
const RENEWAL_NS: i64 = 10_000_000_000;

/// A time on the device's timeline, and the lateness then, both in ns.
#[derive(Clone, Copy)]
struct Mark {
    time: i64,
    lateness: i64,
}

#[derive(Default)]
pub(super) struct Tally {
    /// The time that all samples so far take, in ns.
    span: i64,
    /// The window's start and its least lateness, and whether any call in it has had to wait.
    window: Option<(Mark, bool)>,
    base: Option<Mark>,
    /// By how much the last window has passed the slack.
    doubt: i64,
    /// The last call that has waited, with the least lateness since.
    drained: Option<Mark>,
}

impl Tally {
    /// Takes a call that has moved samples of this `span` and ended `now`. Returns the time by which the samples fall
    /// short of the seconds, or if negative exceed them, once that is beyond doubt. All are in ns.
    pub fn add(&mut self, now: i64, span: i64, has_waited: bool) -> Option<i64> {
        self.span += span;
        let mark = Mark { time: now, lateness: now - self.span };
        let least =
            |earlier: Mark| Mark { lateness: earlier.lateness.min(mark.lateness), ..earlier };
        self.drained = if has_waited { Some(mark) } else { self.drained.map(least) };
        let (window, was_drained) =
            self.window.map_or((mark, has_waited), |(own, was)| (least(own), was || has_waited));
        self.window = Some((window, was_drained)).filter(|_| now - window.time < WINDOW_NS);
        // Until a call waits, the samples may only be queueing.
        if self.window.is_some() || !was_drained {
            return None;
        }
        let base = *self.base.get_or_insert(window);
        let error = window.lateness - base.lateness;
        let is_beyond = error.abs() > SLACK_NS[usize::from(error < 0)] + (now - base.time) / DRIFT;
        let earlier = std::mem::replace(&mut self.doubt, if is_beyond { error } else { 0 });
        if earlier.signum() * self.doubt.signum() > 0 {
            (self.base, self.doubt) = (Some(window), 0);
            return Some(error);
        }
        if !is_beyond && now - base.time > RENEWAL_NS {
            self.base = Some(window);
        }
        None
    }

    /// For received samples: how many ns of them may be waiting in the driver `now`. `None` if no read has waited yet.
    pub fn backlog(&self, now: i64) -> Option<i64> {
        self.drained.map(|mark| now - self.span - mark.lateness + (now - mark.time) / DRIFT)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;

    /// What it finds in 20 s of calls that move 1 ms each, and take this `ratio` of that. One in 50 is held up.
    fn found_ms(ratio: f64) -> f64 {
        let (mut tally, mut rng, mut now) = (Tally::default(), Rng::new(1), 0);
        let call = |index: i32| {
            let due = (f64::from(index) * ratio * 1e6) as i64;
            let has_waited = due > now;
            now =
                now.max(due) + if rng.below(50) == 0 { rng.below(30_000_000) as i64 } else { 1000 };
            tally.add(now, 1_000_000, has_waited)
        };
        (0..20_000).filter_map(call).sum::<i64>() as f64 / 1e6
    }

    #[test]
    fn a_loss_is_found_either_way_but_neither_a_crystals_error_nor_a_busy_host() {
        assert_eq!([1.0, 1.0002, 0.9998].map(found_ms), [0.0; 3]);
        assert!((190.0..=200.0).contains(&found_ms(1.01)), "{}", found_ms(1.01));
        assert!((-200.0..=-180.0).contains(&found_ms(0.99)), "{}", found_ms(0.99));
    }
}
