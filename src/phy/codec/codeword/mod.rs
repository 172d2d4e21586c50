//! The payload of a version 2 frame: one shaped codeword. docs/formats.md gives the layout.

mod code;
mod decoder;
mod design;
mod layout;
mod levels;
mod shipped;
#[cfg(test)]
mod tests;

pub(crate) use code::FrameCode;
pub(crate) use decoder::{FrameCodeDecoder, Observed};
pub(crate) use design::CodeDesign;
pub(crate) use shipped::shipped_protograph;
