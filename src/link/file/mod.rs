//! A file in packets, one way or over a connection.

pub(super) mod assembler;
pub(super) mod segment;
pub(super) mod segmenter;
pub(super) mod transfer;
