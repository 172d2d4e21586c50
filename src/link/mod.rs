//! What runs over a link: a file in packets, and the trainers' feedback.

mod assembler;
pub(crate) mod feedback;
mod segment;
mod segmenter;

pub(crate) use assembler::{Assembler, Delivery};

pub(crate) use segmenter::Segmenter;
