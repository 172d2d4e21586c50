//! Mynah's stages as FutureSDR blocks, for the product's flowgraphs and for yours.
//!
//! Whole frames, and a radio's chunks of samples, travel on [`FrameWriter`] and [`FrameReader`] ports,
//! which are typed and bounded. The nodes are:
//!
//! ```text
//! tx     FrameSource → Encoder → Mapper → Framer → Pacer → RadioSink
//! rx     RadioSource → ReceiverBlock → FileWriter
//! relay  RadioSource → ProtocolBlock<Forwarder> → RadioSink
//! ```
//!
//! `examples/` has these, and a receiver with a demapper of its own. Samples can also travel on
//! FutureSDR's ordinary stream buffers, where any of its blocks fits between ours:
//!
//! ```
//! use std::ops::ControlFlow;
//!
//! use futuresdr::prelude::*;
//! use mynah::blocks::{ChannelBlock, FrameSink, FrameSource, Serializer, StageBlock, SyncBlock};
//! use mynah::channel::{Channel, Impairments};
//! use mynah::phy::*;
//!
//! let (reception, monitor) = (Reception::default(), Monitor::default());
//! let scheme = Scheme::for_efficiency(Efficiency::new(2.0)?, reception.numerology);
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
mod file_writer;
mod forwarder;
mod frames;
mod lease;
mod licensee;
mod listener;
mod pacer;
mod protocol;
mod queue;
mod radio;
mod receiver;
mod serializer;
mod stage;
mod stream;
mod sync;
mod urgency;

pub use channel::ChannelBlock;
pub use file_writer::FileWriter;
pub use forwarder::Forwarder;
pub(crate) use forwarder::MAX_BATCH;
pub use frames::{FrameSink, FrameSource};
pub(crate) use lease::Lease;
pub(crate) use licensee::check_call_sign;
pub use listener::Listener;
pub use pacer::Pacer;
pub(crate) use protocol::each_of;
pub use protocol::{EachFrame, Heard, Protocol, ProtocolBlock};
pub use queue::{FrameReader, FrameWriter};
pub use radio::{RadioSink, RadioSource, SinkCounts};
pub use receiver::ReceiverBlock;
pub use serializer::Serializer;
pub use stage::StageBlock;
pub use stream::{ChunksToStream, StreamToTransmissions};
pub use sync::SyncBlock;

pub use crate::link::Delivery;
