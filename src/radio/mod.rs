//! Where samples come from and go to: real radios, virtual ones, and IQ files.
//!
//! A [`RadioConfig`] opens any of them. Its streams go into [`RadioSource`](crate::blocks::RadioSource)
//! and [`RadioSink`](crate::blocks::RadioSink) blocks.

mod config;
pub(crate) mod device;
pub(crate) mod emulator;
mod file;
mod licence;
mod oversampling;
pub(crate) mod recording;
mod samples;
mod stream;

pub use crate::base::sample_format::SampleFormat;
pub use config::RadioConfig;
pub use device::{Gain, Health};
pub(crate) use file::{FileSink, Placement};
pub use licence::Licence;
pub(crate) use licence::Limits;
pub(crate) use oversampling::Oversampler;
pub use oversampling::WaveformConfig;
pub(crate) use samples::check_antennas;
pub use samples::{Chunk, Transmission};
pub(crate) use samples::{Sink, Source, Tap};
pub use stream::{RxStream, StreamInfo, Transceiver, TxStream};
