//! Timeouts that hold on a virtual air in lock step too.
//!
//! That air's clock stands still while any node computes or is held up. So a timeout there runs out only
//! when as much time has passed on the air as on the wall.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::phy::Monitor;
use crate::radio::RxStream;

/// A node's view of the time on the air. The default is the wall clock.
#[derive(Clone, Default)]
pub(super) struct AirClock(Option<Arc<dyn Fn() -> f64 + Send + Sync>>);

impl AirClock {
    /// A lock-step air's clock, whose time in `seconds` a function gives.
    pub fn lock_step(seconds: impl Fn() -> f64 + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(seconds)))
    }

    /// The clock of a `radio` whose samples `monitor` counts.
    pub fn of(radio: &RxStream, monitor: &Monitor) -> Self {
        let (monitor, rate) = (monitor.clone(), radio.info.rate);
        let counted = Self::lock_step(move || monitor.samples() as f64 / rate);
        if radio.source.is_lock_step() { counted } else { Self::default() }
    }

    pub fn is_lock_step(&self) -> bool {
        self.0.is_some()
    }

    pub fn timer(&self) -> Timer {
        let air_start = self.0.as_ref().map_or(0.0, |seconds| seconds());
        Timer { clock: self.clone(), wall_start: Instant::now(), air_start }
    }
}

pub(super) struct Timer {
    clock: AirClock,
    wall_start: Instant,
    /// In seconds.
    air_start: f64,
}

impl Timer {
    /// The time that has passed on the air alone. In lock step it is the same in every run.
    pub fn on_air(&self) -> Duration {
        let since = |seconds: f64| Duration::from_secs_f64((seconds - self.air_start).max(0.0));
        self.clock.0.as_ref().map_or_else(|| self.wall_start.elapsed(), |now| since(now()))
    }

    /// The time that has passed on both clocks.
    pub fn elapsed(&self) -> Duration {
        self.on_air().min(self.wall_start.elapsed())
    }

    pub fn restart(&mut self) {
        *self = self.clock.timer();
    }
}
