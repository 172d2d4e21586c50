//! Forward error correction.
//!
//! Bits are bytes that hold 0 or 1. An LLR is log P(0)/P(1), so a positive one means 0.

mod alist;
mod bcjr;
mod code;
mod concatenated;
pub(crate) mod convolutional;
mod decoder;
pub(crate) mod design;
mod elimination;
mod encoder;
pub(crate) mod exit;
mod fixed_point;
mod layered;
mod ldpc;
mod matrix;
mod matrix_file;
mod min_sum;
mod nr;
pub(crate) mod protograph;
mod redemap;
mod schedule;
mod sum_product;
mod trace;
mod trellis;
mod wifi;

pub use code::Code;
pub use decoder::{Algorithm, Decoder};
pub(crate) use protograph::Protograph;
