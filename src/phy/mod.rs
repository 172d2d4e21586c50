//! Packets to bursts and back. Each step is a [`Stage`] with no threads and no I/O of its own:
//!
//! ```text
//! Packet → Encoder → Coded → Mapper → Mapped → Framer → Burst
//! samples → Synchronizer → Captured → Equalizer → Equalized → Demapper → Soft → Decoder → Packet
//!                         Captured → Relay → Burst
//! ```
//!
//! ```
//! use mynah::phy::*;
//! use mynah::ofdm::Numerology;
//!
//! let scheme = Scheme::for_efficiency(Efficiency::new(4.0)?, Numerology::default());
//! let burst = Transmitter::new(&scheme, DEFAULT_BACK_OFF_DB).process(Packet::new(b"hello".to_vec()))?;
//!
//! let mut receiver = Receiver::new(&Reception::default(), &Monitor::default());
//! let mut packets = receiver.push(&burst.unwrap().samples);
//! packets.extend(receiver.finish());
//! assert_eq!(packets[0].payload, b"hello");
//! # Ok::<(), mynah::Error>(())
//! ```

mod admission;
mod budget;
mod choice;
pub(crate) mod codeword;
mod coding;
mod copies;
mod decode;
mod demap;
mod equalize;
mod excerpts;
pub(crate) mod exchange;
mod frame;
mod header;
mod labelled;
mod measurements;
mod meter;
mod monitor;
mod naming;
mod observation;
mod placement;
mod probe;
mod protograph_code;
mod receiver;
mod reception;
mod relay;
mod repeat;
mod scheme;
mod scope;
mod sync;
#[cfg(test)]
mod tests;
mod transmit;

pub(crate) use admission::capacity;
pub(crate) use choice::DEFAULT_MODEM;
pub(crate) use codeword::{FrameCode, FrameCodeDecoder, Observed};
pub(crate) use coding::codewords;
pub(crate) use copies::{Arrival, Copies, CopyChoice, Pair, Pairing};
pub use decode::Decoder;
pub use demap::Demapper;
pub use equalize::Equalizer;
pub(crate) use excerpts::FailedFrame;
pub(crate) use frame::CHECK_BYTES;
pub use frame::{Burst, Captured, Coded, Equalized, MAX_PAYLOAD, Mapped, Packet, Soft};
pub(crate) use header::{Kind, SEQUENCE_MASK};
pub(crate) use labelled::{DecodedFrame, Labelled, information_bits};
pub use monitor::{Monitor, Statistics};
pub use observation::Observation;
pub(crate) use probe::{Probe, Purpose};
pub use protograph_code::ProtographCode;
pub(crate) use receiver::FrameDecoder;
pub use receiver::Receiver;
pub use reception::Reception;
pub use relay::{GainRule, Relay};
pub(crate) use repeat::Shortfall;
pub(crate) use scheme::Coding;
pub use scheme::Scheme;
pub(crate) use scope::{Failure, Symptoms, View};
pub use sync::Synchronizer;
pub use transmit::{DEFAULT_BACK_OFF_DB, Encoder, Framer, Mapper, Transmitter};

/// One step that takes a whole frame and gives one.
pub trait Stage: Send + 'static {
    /// What it takes.
    type Input: Send + 'static;
    /// What it gives.
    type Output: Send + 'static;

    /// `None` drops the frame, as when it fails its CRC. An error ends the run.
    fn process(&mut self, frame: Self::Input) -> crate::Result<Option<Self::Output>>;

    /// Called once after the last frame, for a stage that still holds something back.
    fn flush(&mut self) -> crate::Result<Option<Self::Output>> {
        Ok(None)
    }
}

pub use crate::shaping::Efficiency;
