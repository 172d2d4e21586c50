//! One timeline for a radio, in ns, which costs nothing to read and outlasts a reopening.
//!
//! Asking a B210 for its time is a USB round trip, so we ask now and then and go by the host's clock
//! in between. A radio that keeps no time goes by the host's clock alone.

use std::time::{Duration, Instant};

use super::driver::{Driver, DriverResult};
use super::profile::Profile;

/// In this time two clocks that are 100 ppm apart part by 50 µs.
const REFRESH: Duration = Duration::from_millis(500);
/// An answer that took longer may have waited for the host, and is asked for again.
const SLOW_ANSWER: Duration = Duration::from_millis(2);
const TRIES: usize = 3;

pub(super) struct Clock {
    profile: Profile,
    /// A moment on the host, and the timeline then.
    anchor: (Instant, i64),
    /// The timeline less the radio's own clock.
    offset_ns: i64,
}

impl Clock {
    pub fn new(profile: Profile, driver: &dyn Driver) -> DriverResult<Self> {
        let mut clock = Self { profile, anchor: (Instant::now(), 0), offset_ns: 0 };
        clock.synchronise(driver).map(|()| clock)
    }

    pub fn now_ns(&mut self, driver: &dyn Driver) -> DriverResult<i64> {
        if self.profile.lock_step || self.anchor.0.elapsed() > REFRESH {
            self.synchronise(driver)?;
        }
        Ok(self.extrapolated_ns())
    }

    /// A timestamp of the radio's on the timeline, and the other way round.
    pub fn timeline_ns(&self, radio_ns: i64) -> i64 {
        radio_ns + self.offset_ns
    }

    pub fn radio_ns(&self, timeline_ns: i64) -> i64 {
        timeline_ns - self.offset_ns
    }

    /// Notes that the timeline has come to `ns`, as received samples show.
    pub fn reached(&mut self, ns: i64) {
        if self.profile.lock_step {
            self.anchor.1 = self.anchor.1.max(ns);
        }
    }

    /// Goes on after the radio was opened afresh, which starts its clock from zero.
    ///
    /// The host's clock tells how long that took. In lock step it says nothing of the air, and is left out.
    pub fn resume(&mut self, driver: &dyn Driver) -> DriverResult<()> {
        let before = self.anchor;
        self.synchronise(driver)?;
        let gap = if self.profile.lock_step { Duration::ZERO } else { self.anchor.0 - before.0 };
        let shift = before.1 + gap.as_nanos() as i64 - self.anchor.1;
        self.offset_ns += shift;
        self.anchor.1 += shift;
        Ok(())
    }

    fn extrapolated_ns(&self) -> i64 {
        let (then, ns) = self.anchor;
        if self.profile.lock_step { ns } else { ns + then.elapsed().as_nanos() as i64 }
    }

    fn synchronise(&mut self, driver: &dyn Driver) -> DriverResult<()> {
        if !self.profile.keeps_time() && !self.profile.lock_step {
            return Ok(());
        }
        for _ in 0..TRIES {
            let asked = Instant::now();
            let radio_ns = driver.time_ns()?;
            let round_trip = asked.elapsed();
            self.anchor = (asked + round_trip / 2, self.timeline_ns(radio_ns));
            if self.profile.lock_step || round_trip < SLOW_ANSWER {
                break;
            }
        }
        Ok(())
    }
}
