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

mod codec;
mod frame;
mod relay;
mod rx;
mod stats;
#[cfg(test)]
mod tests;
mod tx;

pub(crate) use codec::admission::capacity;
pub(crate) use codec::choice::DEFAULT_MODEM;
pub(crate) use codec::codeword;
pub(crate) use codec::codeword::{FrameCode, FrameCodeDecoder, Observed};
pub(crate) use codec::coding::codewords;
pub use codec::protograph_code::ProtographCode;
pub(crate) use codec::scheme::Coding;
pub use codec::scheme::Scheme;
pub(crate) use frame::forms::CHECK_BYTES;
pub use frame::forms::{Burst, Captured, Coded, Equalized, MAX_PAYLOAD, Mapped, Packet, Soft};
pub(crate) use frame::header::{Kind, SEQUENCE_MASK};
pub(crate) use frame::probe::{Probe, Purpose};
pub(crate) use frame::repeat::Shortfall;
pub use relay::amplify::{GainRule, Relay};
pub(crate) use relay::exchange;
pub(crate) use rx::copies::{Arrival, Copies, CopyChoice, Pair, Pairing};
pub use rx::decoder::Decoder;
pub use rx::demapper::Demapper;
pub use rx::equalizer::Equalizer;
pub(crate) use rx::labelled::{DecodedFrame, Labelled, information_bits};
pub use rx::observation::Observation;
pub(crate) use rx::receiver::FrameDecoder;
pub use rx::receiver::Receiver;
pub use rx::reception::Reception;
pub use rx::sync::Synchronizer;
pub(crate) use stats::excerpts::FailedFrame;
pub use stats::monitor::{Monitor, Statistics};
pub(crate) use stats::symptoms::{Failure, Symptoms, View};
pub use tx::transmitter::{DEFAULT_BACK_OFF_DB, Encoder, Framer, Mapper, Transmitter};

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
