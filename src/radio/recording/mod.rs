//! Recordings as other programs write them: raw samples, WAV, GNU Radio's headers, and SigMF.

mod archive;
mod gnuradio;
mod json;
mod layout;
mod reader;
mod resemblance;
pub(super) mod sigmf;
mod wav;

pub(crate) use layout::Capture;
pub(crate) use reader::{Conversion, Origin, Reader, Unnamed};
pub(crate) use resemblance::Resemblance;
