//! The transmit chain: packet → encoder → mapper → grid → OFDM → clamp.

pub(super) mod encoder;
pub(super) mod framer;
pub(super) mod mapper;
pub(super) mod transmitter;
