//! One direction of a radio: starting it, and noticing that it has stalled.

use std::time::Duration;

use super::connect::Device;
use super::driver::{DriverResult, Fault};
use super::health::HealthLog;
use super::profile::Profile;
use super::settings::Applied;
use super::tally::Tally;

/// The longest that one call waits, and so how soon a stop request is seen.
pub(super) const CALL_TIMEOUT: Duration = Duration::from_millis(100);
/// A stream that moves no sample for this long has stalled.
pub(super) const STALL: Duration = Duration::from_secs(1);

pub(super) struct Stream {
    pub applied: Applied,
    pub profile: Profile,
    pub health: HealthLog,
    /// Known while the stream is active.
    pub mtu: Option<usize>,
    /// Counted in the driver's own timeouts, so that it also holds on a virtual clock.
    waited: Duration,
    /// Since the stream last began or broke off. A radio that keeps time has no use for it.
    pub tally: Tally,
    /// Failures since samples last went through.
    pub failures: u32,
}

impl Stream {
    pub fn new(applied: Applied, profile: Profile, health: &HealthLog) -> Self {
        let health = health.clone();
        Self {
            applied,
            profile,
            health,
            mtu: None,
            waited: Duration::ZERO,
            tally: Tally::default(),
            failures: 0,
        }
    }

    /// The time that `samples` take.
    pub fn duration(&self, samples: usize) -> Duration {
        Duration::from_secs_f64(samples as f64 / self.applied.rate)
    }

    /// The same in ns.
    pub fn span_ns(&self, samples: usize) -> i64 {
        (samples as f64 * 1e9 / self.applied.rate).round() as i64
    }

    /// Counts the `samples` of a call that lasted between these times in ns. Returns how many have gone missing.
    pub fn count(&mut self, samples: usize, [start, end]: [i64; 2]) -> u64 {
        let span = self.span_ns(samples);
        let Some(error) = self.tally.add(end, span, 4 * (end - start) > span) else { return 0 };
        self.health.update(|health| health.miscounts += 1);
        (error as f64 * 1e-9 * self.applied.rate) as u64
    }

    /// Returns the MTU.
    pub fn ensure_started(&mut self, device: &mut Device) -> DriverResult<usize> {
        if let Some(mtu) = self.mtu {
            return Ok(mtu);
        }
        let driver = device.driver()?;
        if !self.profile.full_duplex {
            self.applied.tune(driver, &self.profile)?;
        }
        let mtu = driver.start(self.applied.direction)?.max(1);
        if !self.profile.full_duplex {
            // SoapyHackRF up to 0.3.4 sets the amplifier only for a direction that is streaming.
            self.applied.set_gains(driver)?;
        }
        Ok(*self.mtu.insert(mtu))
    }

    /// Deactivates the stream.
    pub fn halt(&mut self, device: &mut Device) {
        if let (Some(_), Ok(driver)) = (self.mtu.take(), device.driver()) {
            driver.stop(self.applied.direction, false);
        }
    }

    /// Discards the stream, so that its next use opens it afresh.
    pub fn close(&mut self, device: &mut Device) {
        if let Ok(driver) = device.driver() {
            driver.stop(self.applied.direction, true);
        }
        self.mtu = None;
        self.waited = Duration::ZERO;
    }

    pub fn moved(&mut self) {
        self.waited = Duration::ZERO;
    }

    /// Adds a call that timed out, and fails if that makes more than `allowed`.
    pub fn timed_out(&mut self, waited: Duration, allowed: Duration) -> DriverResult<()> {
        self.waited += waited;
        if self.waited > allowed {
            Err(Fault::Broken("no samples moved for a second".into()))
        } else {
            Ok(())
        }
    }
}
