//! IQ files as radios. They are read and written at full speed.

mod placement;
mod sink;
mod source;

pub(crate) use placement::Placement;
pub(crate) use sink::{FileSink, Recorded};
pub(crate) use source::FileSource;
