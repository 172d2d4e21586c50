//! A file in packets.

pub(super) mod assembler;
pub(super) mod segment;
pub(super) mod segmenter;
