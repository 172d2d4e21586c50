//! The LDPC codes of 5G NR, as 3GPP TS 38.212 has them for a shared channel. Clause numbers are its.
//!
//! A codeword here is a transport block whose own CRC is among its information bits. It is cut into
//! code blocks, and each is encoded, rate-matched for redundancy version 0, and interleaved.

mod block;
mod code;
mod decoder;
mod graph;
mod segmentation;
#[cfg(test)]
mod tests;

pub(super) use code::NrCode;
pub(super) use decoder::NrDecoder;
