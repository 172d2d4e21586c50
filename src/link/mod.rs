//! Carries a file in packets, and knows at the far end whether all of it came.

mod assembler;
mod segment;
mod segmenter;

pub(crate) use assembler::{Assembler, Delivery};

pub(crate) use segmenter::Segmenter;
