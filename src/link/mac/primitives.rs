//! What a station and its PHY tell each other. The station never touches a sample or a symbol.

use super::meter::Reading;
use crate::model::Modem;
use crate::phy::{Header, Observation, Packet, Scheme};

/// What a station wants done with a frame, going by its header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interest {
    /// It is the station's own, and needs no report.
    Echo,
    /// It is not a link's, or another copy of it has been decoded.
    Measure,
    Decode,
    /// The station also learns from its symbols.
    Observe,
}

/// What the PHY has made of a frame.
pub(crate) struct RxReport {
    pub header: Header,
    pub reading: Reading,
    /// The packet, if its CRC held. A repeat gives that of the frame which it repeats.
    pub packet: Option<Packet>,
    pub observation: Option<Observation>,
}

/// A modem that the PHY must be able to receive from now on, and one that it may forget.
pub(crate) struct ModemChange {
    pub add: Modem,
    pub remove: Option<u32>,
}

/// One frame of a turn.
pub(crate) struct TxRequest {
    pub scheme: Scheme,
    pub packet: Packet,
    /// Only these eighths of the packet's frame are sent, as a repeat with this sequence number.
    pub repeat: Option<(u8, u32)>,
    /// The factor on its amplitude, at most 1.
    pub gain: f32,
}

/// What the PHY knows when a turn may be due.
pub(crate) struct Carrier {
    /// A frame is on the air.
    pub is_busy: bool,
    /// The length of the training frames that wait for a turn, if any do, in samples.
    pub training: Option<usize>,
    /// The amplifier probes that wait, if any do: their number, and the samples of each.
    pub probes: Option<(usize, usize)>,
}

/// A turn that is to go out now: its requests, and then perhaps the training frames.
pub(crate) struct Turn {
    pub ends_in_training: bool,
    /// The amplifier probes that go before all: their sender and sequence number, and how many.
    pub probes: Option<((u8, u32), usize)>,
}
