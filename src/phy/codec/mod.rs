//! Codecs: from a payload's bytes to label bits, and from LLRs back to bytes.

pub(super) mod admission;
pub(super) mod choice;
pub(crate) mod codeword;
pub(super) mod coding;
pub(super) mod protograph_code;
pub(super) mod scheme;
