//! The transmit chain: packet → encoder → mapper → grid → OFDM → clamp.

pub(super) mod transmitter;
