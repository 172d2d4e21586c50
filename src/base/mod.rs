//! What every layer needs: errors, files, random numbers, fast arithmetic and SIMD dispatch.

#[cfg(test)]
pub(crate) mod allocations;
pub(crate) mod bits;
pub(crate) mod buffers;
pub(crate) mod claims;
pub(crate) mod date;
pub(crate) mod descriptor;
pub(crate) mod drafts;
pub(crate) mod envelope;
pub(crate) mod error;
pub(crate) mod fft;
pub(crate) mod files;
pub(crate) mod fir;
pub(crate) mod information;
pub(crate) mod input;
pub(crate) mod interval;
pub(crate) mod least_squares;
pub(crate) mod llr_bytes;
pub(crate) mod math;
pub(crate) mod memory;
pub(crate) mod npz;
pub(crate) mod pool;
#[cfg(test)]
pub(crate) mod property;
pub(crate) mod rng;
pub(crate) mod sample_format;
pub(crate) mod simd;
pub(crate) mod stop;
pub(crate) mod table;
pub(crate) mod text;
pub(crate) mod threads;
pub(crate) mod units;
pub(crate) mod vectors;
mod watched_file;
pub(crate) mod wire;
