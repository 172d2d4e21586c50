//! What a receiver tells of each frame, for a log.

use crate::ofdm::Quality;
use crate::phy::frame::header::Header;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    Passed,
    /// It passed only as the sum of two or more copies.
    Combined,
    Failed,
    /// It was not decoded: it has no code, or another copy had passed, or the node only forwards.
    Measured,
    /// A burst whose header could not be read.
    NoHeader,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct LoggedFrame {
    /// Counts the streams of a run that has several, and then the samples within one.
    pub stream: u32,
    pub position: i64,
    pub header: Header,
    pub is_relayed: bool,
    pub quality: Quality,
    pub fate: Fate,
}
