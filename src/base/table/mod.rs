//! Rows of complex numbers in text and NumPy files, as other tools' users keep constellations.

mod csv;
mod grid;
mod labels;
mod list;
mod npy;

pub(crate) use grid::Table;
pub(crate) use npy::npy_header;

#[cfg(test)]
mod tests;
