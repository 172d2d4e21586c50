//! The dimensions of a quasi-cyclic code that is to be designed.

use std::ops::RangeInclusive;

use crate::base::error::{Error, Result, within};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    /// Columns of the base matrix. The code has `lift` times as many bits.
    pub columns: usize,
    /// Rows of the base matrix. The code has `lift` times as many checks.
    pub rows: usize,
    /// The size of the circulants, or 1 for a code without that structure.
    pub lift: usize,
    /// The most checks on one bit.
    pub max_degree: usize,
}

impl Shape {
    /// For a code of `length` bits. Without a `lift` it takes the largest up to 32 that fits.
    pub fn new(length: usize, rate: f64, lift: Option<usize>, max_degree: usize) -> Result<Self> {
        within("length", length, 96, 20_000)?;
        within("max-degree", max_degree, 3, 20)?;
        within("code-rate", rate, 0.2, 0.9)?;
        let checks = (length as f64 * (1.0 - rate)).round() as usize;
        let fits = |lift: usize, least_rows: usize| {
            lift > 0
                && length.is_multiple_of(lift)
                && checks.is_multiple_of(lift)
                && checks / lift >= least_rows
        };
        let lift = lift.or((1..=32).rfind(|&lift| fits(lift, max_degree))).unwrap_or(1);
        if !fits(lift, max_degree.min(4)) {
            let remedy = format!(
                "it must divide both {length} bits and {checks} checks, and leave at least 4 rows"
            );
            return Err(Error::setting("lift", lift, remedy));
        }
        Ok(Self { columns: length / lift, rows: checks / lift, lift, max_degree })
    }

    /// The code rate, if all checks are independent.
    pub fn rate(self) -> f64 {
        1.0 - self.rows as f64 / self.columns as f64
    }

    /// The check degrees to try: the one that is `given`, or those that put a bit in 2.3 to 4.6
    /// checks on average.
    pub fn check_degrees(self, given: Option<usize>) -> Result<RangeInclusive<usize>> {
        let for_mean = |bit_degree: f64| (bit_degree / (1.0 - self.rate())) as usize;
        Ok(match given {
            Some(degree) => within("check-degree", degree, 3, 100)?..=degree,
            None => for_mean(2.3).max(3)..=for_mean(4.6),
        })
    }
}
