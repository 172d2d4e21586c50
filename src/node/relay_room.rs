//! The room that a sender leaves for a relay on its own frequency.

use crate::base::error::{Result, within};
use crate::blocks::MAX_BATCH;
use crate::phy::MOST_RELAYS;
use crate::radio::Limits;
use crate::radio::device::HACKRF_TURN_SAMPLES;

/// What suits a B210 as the relay, in seconds.
const USUAL_SLOT: f64 = 0.05;
const USUAL_GUARD: f64 = 0.02;
/// A guard of this many seconds or more can only be meant for a HackRF.
const HACKRF_GUARD: f64 = 0.3;
/// The rate that guards are quoted for.
const GUARD_RATE: f64 = 8e6;

/// `--relay-slot` and `--relay-guard` in seconds, and `--relays`, as far as they are given.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RelayRoom {
    pub slot: Option<f64>,
    pub guard: Option<f64>,
    pub relays: Option<usize>,
}

impl RelayRoom {
    /// The silence to leave for the relay's delay, in seconds. A HackRF's buffers last longer at lower rates.
    pub fn guard(self, rate: f64) -> Result<f64> {
        let seconds = within("relay-guard", self.guard.unwrap_or(USUAL_GUARD), 0.0, 2.0)?;
        let slower = HACKRF_TURN_SAMPLES * (1.0 / rate.max(2e6) - 1.0 / GUARD_RATE).max(0.0);
        Ok(seconds + if seconds >= HACKRF_GUARD { slower } else { 0.0 })
    }

    pub fn turns(self, rate: f64) -> Result<Turns> {
        let guard = self.guard(rate)?;
        let longest = (0.75 * MAX_BATCH as f64 / rate * 1e3).floor() / 1e3;
        let slot = self.slot.unwrap_or(USUAL_SLOT.max(guard).min(longest));
        let slot = within("relay-slot", slot, 0.0, longest)?;
        let relays = within("relays", self.relays.unwrap_or(1), 1, MOST_RELAYS)?;
        Ok(Turns {
            slot: (slot * rate) as usize,
            guard: (guard * rate) as usize,
            relays,
            limits: Limits::default(),
        })
    }
}

/// How a sender leaves room for a relay on its frequency: it sends a batch of frames, marks the
/// last, and stays silent while the relay repeats them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Turns {
    /// The longest batch, in samples. A batch has at least one frame.
    pub slot: usize,
    /// What the relay needs besides the batch's own length, in samples.
    pub guard: usize,
    pub relays: usize,
    /// Those of a licence, if the sender keeps them by its batches.
    pub limits: Limits,
}

impl Turns {
    /// Within a licence's `limits`, for a relay that has the same.
    pub(super) fn within(self, limits: Limits) -> Self {
        Self { slot: self.slot.min(limits.batch()), limits, ..self }
    }

    /// The guard, and the number of relays. Of several, each may wait a guard for the one before and then be late itself.
    pub(super) fn room(self) -> (usize, usize) {
        (self.guard + if self.relays > 1 { self.guard / 2 } else { 0 }, self.relays)
    }

    /// How many frames of this number of `samples` make a batch.
    pub(super) fn frames(self, samples: usize) -> usize {
        (self.slot / samples).max(1)
    }
}
