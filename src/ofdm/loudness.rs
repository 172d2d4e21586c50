//! Tells the rows that a burst of noise has hit by their energy alone, before anything is fitted to them.

use fearless_simd::Simd;
use num_complex::Complex32;

use crate::base::vectors::energy;

/// A row with this many times the usual energy has been hit.
const LOUD: f32 = 2.5;
/// The usual energy grows by this with each such row, so that a rise in the gain is soon taken as normal.
const GROWTH: f32 = 1.15;
/// The share of any other row in the usual energy.
const SHARE: f32 = 0.2;

#[derive(Debug, Default)]
pub(super) struct Loudness {
    usual: f32,
}

impl Loudness {
    /// Starts from the quietest of a burst's first `rows`.
    #[inline(always)]
    pub fn new<'a, S: Simd>(simd: S, rows: impl Iterator<Item = &'a [Complex32]>) -> Self {
        let mut usual = f32::MAX;
        for row in rows {
            usual = usual.min(energy(simd, row));
        }
        Self { usual }
    }

    /// Takes each row in turn.
    #[inline(always)]
    pub fn is_hit<S: Simd>(&mut self, simd: S, row: &[Complex32]) -> bool {
        let energy = energy(simd, row);
        let is_hit = self.usual > 0.0 && energy > LOUD * self.usual;
        self.usual =
            if is_hit { GROWTH * self.usual } else { self.usual + SHARE * (energy - self.usual) };
        is_hit
    }
}
