//! Tells the user what a virtual radio is waiting for while a lock-step clock stands still.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use super::driver::Driver;

/// Calls in a row that come back empty before the wait is told of. Each takes 0.1 s of real time.
const QUIET_CALLS: u32 = 5;

static TELL: OnceLock<fn(&str)> = OnceLock::new();

/// Has every radio of this process tell of its waits through `tell`. Without this they are silent.
pub(crate) fn tell_with(tell: fn(&str)) {
    TELL.get_or_init(|| tell);
}

#[derive(Default)]
pub(super) struct Standstill {
    empty_calls: u32,
    /// Each reason is given once, since a slow node may hold the clock again and again.
    told: BTreeSet<String>,
}

impl Standstill {
    /// Counts a call that came back empty.
    pub fn continues(&mut self, driver: &dyn Driver) {
        self.empty_calls = self.empty_calls.saturating_add(1);
        if self.empty_calls >= QUIET_CALLS
            && let Some(tell) = TELL.get()
            && let Some(reason) = driver.clock_holder()
            && self.told.insert(reason.clone())
        {
            tell(&format!("Waiting for the air's clock: {reason}"));
        }
    }

    pub fn ends(&mut self) {
        self.empty_calls = 0;
    }
}
