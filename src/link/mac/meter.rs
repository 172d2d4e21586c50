//! Measures the peer's frames, for its rate control.

use crate::base::math::to_db;
use crate::phy::{Equalized, capacity};

/// Each measure is the mean over about this many cells.
const MEMORY: f64 = 30_000.0;
/// After each of our turns, the older capacity counts as only this many. A room changes within a turn.
const MEMORY_OVER_A_TURN: f64 = 500.0;
/// A jump of this many dB is no scatter, and what came before it no longer counts.
const JUMP_DB: f64 = 2.0;

/// What one frame met.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    snr_db: f64,
    /// In bits a symbol.
    capacity: f64,
    cells: f64,
}

impl Reading {
    pub fn of(frame: &Equalized) -> Self {
        Self {
            snr_db: frame.quality.snr_db,
            capacity: capacity(&frame.noise),
            cells: frame.symbols.len() as f64,
        }
    }
}

/// A running mean, and the cells that it rests on.
#[derive(Clone, Copy, Default)]
struct Mean(f64, f64);

impl Mean {
    fn add(&mut self, value: f64, cells: f64) {
        self.1 = cells + self.1.min(MEMORY);
        self.0 += (value - self.0) * cells / self.1.max(1.0);
    }

    fn value(self) -> Option<f64> {
        (self.1 > 0.0).then_some(self.0)
    }
}

#[derive(Default)]
pub(super) struct Meter {
    snr_db: Mean,
    capacity: Mean,
}

impl Meter {
    pub fn add(&mut self, Reading { snr_db, capacity, cells }: Reading) {
        if (snr_db - self.snr_db.0).abs() > JUMP_DB {
            self.snr_db = Mean::default();
        }
        self.snr_db.add(snr_db, cells);
        self.capacity.add(capacity, cells);
    }

    pub fn end_turn(&mut self) {
        self.capacity.1 = self.capacity.1.min(MEMORY_OVER_A_TURN);
    }

    pub fn snr_db(&self) -> Option<f64> {
        self.snr_db.value()
    }

    /// The Es/N0 in dB at which AWGN has the same capacity. Fades and interferers make it less than the mean.
    pub fn effective_snr_db(&self) -> Option<f64> {
        self.capacity.value().map(|bits| to_db((bits.exp2() - 1.0).max(1e-3)))
    }
}
