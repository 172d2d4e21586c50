//! Rows of complex numbers in CSV and NumPy files, as Sionna and GNU Radio users keep constellations.

mod csv;
mod npy;

use num_complex::Complex32;

/// Rows of equal length, one after another.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Table {
    pub values: Vec<Complex32>,
    pub columns: usize,
}

#[cfg(test)]
fn clean() -> Table {
    Table { values: vec![Complex32::new(0.5, -1e-3), Complex32::new(-2.0, 0.0)], columns: 1 }
}
