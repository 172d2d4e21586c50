//! Mynah's stages as FutureSDR blocks, for the product's flowgraphs and for yours.
//!
//! Samples travel on FutureSDR's ordinary stream buffers. Whole frames travel on [`FrameWriter`] and
//! [`FrameReader`] ports, which are typed, bounded, and connected in the same way.
//!
//! ```
//! use std::ops::ControlFlow;
//!
//! use futuresdr::prelude::*;
//! use mynah::blocks::{ChannelBlock, FrameSink, FrameSource, Serializer, StageBlock, SyncBlock};
//! use mynah::channel::{Channel, Impairments};
//! use mynah::phy::*;
//! use mynah::{fec::Code, model::Modem};
//!
//! let (reception, monitor) = (Reception::default(), Monitor::default());
//! let scheme = Scheme::new(Modem::open("learned4")?, Code::open("wifi-648-12")?, reception.numerology);
//! let (sender, received) = std::sync::mpsc::channel();
//!
//! let source = FrameSource::new((0..5).map(|i| Packet::new(vec![i; 100])));
//! let transmitter = StageBlock::new(Transmitter::new(&scheme, DEFAULT_BACK_OFF_DB));
//! let serializer = Serializer::new(100);
//! let channel = ChannelBlock::new(Channel::new(Impairments::open("b210")?, 20e6, 1e-3, 1)?);
//! let sync = SyncBlock::new(Synchronizer::new(reception.numerology, &monitor));
//! let equalizer = StageBlock::new(Equalizer::new(reception.numerology, &monitor));
//! let demapper = StageBlock::new(Demapper::new(&reception, &monitor));
//! let decoder = StageBlock::new(Decoder::new(&reception, &monitor));
//! let sink = FrameSink::new(move |packet: Packet| {
//!     sender.send(packet.payload[0]).map_or(ControlFlow::Break(()), ControlFlow::Continue)
//! });
//!
//! let mut fg = Flowgraph::new();
//! connect!(fg, source > transmitter > serializer > channel > sync > equalizer > demapper > decoder > sink);
//! Runtime::new().run(fg)?;
//! assert_eq!(received.try_iter().collect::<Vec<_>>(), [0, 1, 2, 3, 4]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// FutureSDR's derive adds a public accessor for each port, which cannot carry a doc comment.
#![allow(missing_docs)]

mod channel;
mod frames;
mod queue;

mod serializer;
mod stage;
mod sync;
mod tap;

pub use channel::ChannelBlock;
pub use frames::{FrameSink, FrameSource};
use futuresdr::runtime::dev::{BufferWriter, DefaultCpuWriter};
use num_complex::Complex32;
pub use queue::{FrameReader, FrameWriter};

pub use serializer::Serializer;
pub use stage::StageBlock;
pub use sync::SyncBlock;
pub(crate) use tap::Tap;

/// Samples in a stream buffer. FutureSDR's default of 4,096 would wake each block for less than a frame.
const BUFFER_SAMPLES: usize = 1 << 17;

fn sample_output() -> DefaultCpuWriter<Complex32> {
    let mut output = DefaultCpuWriter::default();
    output.set_min_buffer_size_in_items(BUFFER_SAMPLES);
    output
}
