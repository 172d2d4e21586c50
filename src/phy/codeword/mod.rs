//! The payload of a version 2 frame: one shaped codeword. docs/formats.md gives the layout.

mod code;
mod design;
mod layout;
mod levels;
mod shipped;
#[cfg(test)]
mod tests;

pub(crate) use code::{FrameCode, FrameCodeDecoder};
pub(crate) use design::CodeDesign;
pub(crate) use shipped::shipped_protograph;
