//! LDPC codes of any length, lifted from one small graph (Thorpe, 2003).

mod base;
mod circulant;
mod design;
mod distance;
mod lifted;
mod min_sum;
mod shifts;
mod threshold;

pub(super) use base::MAGIC;
pub(crate) use base::{BaseShape, Protograph};
pub(crate) use design::{ChannelFamily, Search};
pub(crate) use lifted::{LiftedCode, LiftedDecoder};
pub(crate) use min_sum::quantize;
