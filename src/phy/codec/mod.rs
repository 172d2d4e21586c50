//! Codecs: from a payload's bytes to label bits, and from LLRs back to bytes.
//!
//! Each version of the frame has one, behind the traits in [`interface`]. [`catalog`] finds the modem and the
//! codec that a header names.

pub(super) mod admission;
pub(super) mod blocks;
mod budget;
pub(super) mod cache;
pub(super) mod catalog;
pub(super) mod choice;
pub(crate) mod codeword;
pub(super) mod interface;
pub(super) mod protograph;
pub(super) mod scheme;
pub(super) mod seal;
mod shaped;
