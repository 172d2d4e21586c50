//! Packets to bursts and back. Each step is a [`Stage`] with no threads and no I/O of its own:
//!
//! ```text
//! Packet → Encoder → Coded → Mapper → Mapped → Framer (grid → OFDM → clamp) → Burst
//! samples → Synchronizer → Captured → FrameReceiver (grid → estimator → detector → decoder) → Packet
//!                          Captured → Relay → Burst
//! ```
//!
//! A [`Framer`] has hooks on the grid and on the samples. A [`Reception`] can replace the receiver's
//! [`ChannelEstimator`], [`SymbolDetector`], [`SymbolDemapper`] and [`PayloadDecoder`]. [`Equalizer`], [`Demapper`] and [`Decoder`] are
//! the receiver's steps one by one, with no retries and no copies.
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
pub(crate) use codec::blocks::codewords;
pub(crate) use codec::choice::{DEFAULT_MODEM, shaped_modem};
pub(crate) use codec::codeword;
pub(crate) use codec::codeword::{FrameCode, FrameCodeDecoder, Observed};
pub use codec::protograph::ProtographCode;
pub use codec::scheme::Scheme;
pub(crate) use codec::seal::CHECK_BYTES;
pub(crate) use frame::amplifier_probe::{AmplifierProbe, PROBE_GRID, Round};
pub use frame::forms::{Burst, Captured, Coded, Equalized, MAX_PAYLOAD, Mapped, Packet, Soft};
pub(crate) use frame::header::{Header, Kind, SEQUENCE_MASK};
pub(crate) use frame::lean::Lanes;
pub(crate) use frame::probe::{Probe, Purpose};
pub(crate) use frame::repeat::Shortfall;
pub(crate) use frame::station::{Announcer, MOST_CALL_SIGN, MOST_RELAYS, is_call_sign};
pub(crate) use relay::amplify::Forwarded;
pub use relay::amplify::{GainRule, Relay};
pub use relay::decode::Forwarding;
pub(crate) use relay::exchange;
pub(crate) use rx::copies::{Arrival, Copies, CopyChoice, Pair, Pairing};
pub(crate) use rx::crew::Crew;
pub use rx::decoder::Decoder;
pub use rx::demapper::Demapper;
pub(crate) use rx::distortion::{Distortion, DistortionMeter};
pub use rx::equalizer::Equalizer;
pub use rx::frame_grid::FrameGrid;
pub(crate) use rx::labelled::Labelled;
pub use rx::observation::Observation;
pub use rx::receiver::FrameReceiver;
pub use rx::reception::Reception;
pub use rx::stages::{ChannelEstimator, Decoded, PayloadDecoder, SymbolDemapper, SymbolDetector};
pub use rx::stream::Receiver;
pub use rx::sync::Synchronizer;
pub(crate) use stats::excerpts::FailedFrame;
pub(crate) use stats::frame_log::{Fate, LoggedFrame};
pub use stats::monitor::{Monitor, Statistics};
pub(crate) use stats::symptoms::{Failure, Symptoms, View};
pub use tx::encoder::Encoder;
pub use tx::framer::{DEFAULT_BACK_OFF_DB, Framer};
pub use tx::mapper::Mapper;
pub use tx::transmitter::Transmitter;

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
