//! Tells the rows that a burst of noise has hit by their energy alone, before anything is fitted to them.

use num_complex::Complex32;

use crate::base::math::as_floats;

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
    pub fn new<'a>(rows: impl Iterator<Item = &'a [Complex32]>) -> Self {
        Self { usual: rows.map(energy).fold(f32::MAX, f32::min) }
    }

    /// Takes each row in turn.
    #[inline(always)]
    pub fn is_hit(&mut self, row: &[Complex32]) -> bool {
        let energy = energy(row);
        let is_hit = self.usual > 0.0 && energy > LOUD * self.usual;
        self.usual =
            if is_hit { GROWTH * self.usual } else { self.usual + SHARE * (energy - self.usual) };
        is_hit
    }
}

/// It leaves out the last few cells, which do not fill a vector.
#[inline(always)]
fn energy(row: &[Complex32]) -> f32 {
    let mut sums = [0.0; 8];
    for values in as_floats(row).as_chunks::<8>().0 {
        sums.iter_mut().zip(values).for_each(|(sum, x)| *sum += x * x);
    }
    sums.iter().sum()
}
