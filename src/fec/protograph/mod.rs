//! LDPC codes of any length, lifted from one small graph (Thorpe, 2003).

mod base;
mod design;
mod lifted;
mod shifts;
mod threshold;

pub(crate) use base::{BaseShape, Protograph};
pub(crate) use design::{ChannelFamily, Search};
pub(crate) use lifted::{LiftedCode, LiftedDecoder};
