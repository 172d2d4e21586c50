//! The short frame by which a node names itself. docs/formats.md gives the layout.

use num_complex::Complex32;

use super::header::{Header, Kind};
use crate::base::error::Result;
use crate::base::math::{from_db, mean_power};
use crate::ofdm::{Numerology, clamp};
use crate::phy::{DEFAULT_BACK_OFF_DB, Efficiency, Packet, Scheme, Stage, Transmitter};

/// The most characters in a call sign, and the most relays on one frequency.
pub(crate) const MOST_CALL_SIGN: usize = 32;
pub(crate) const MOST_RELAYS: usize = 3;
/// Such a frame's sender number is this, and a relay's position more.
const SENDER: u8 = 0xf0;
const EFFICIENCY: f64 = 0.5;

/// Whether a receiver may show this `text` as a call sign.
pub(crate) fn is_call_sign(text: &[u8]) -> bool {
    let is_plain = |letter: &u8| letter.is_ascii_alphanumeric() || b"/-. ".contains(letter);
    (1..=MOST_CALL_SIGN).contains(&text.len())
        && text.iter().all(is_plain)
        && text[0].is_ascii_alphanumeric()
}

impl Header {
    /// The position of the relay whose batch it opens, if it does.
    pub(crate) fn relay_position(&self) -> Option<usize> {
        let position = usize::from(self.sender.checked_sub(SENDER)?);
        (self.kind == Kind::STATION && (1..=MOST_RELAYS).contains(&position)).then_some(position)
    }
}

pub(crate) struct Announcer {
    transmitter: Transmitter,
    packet: Packet,
}

impl Announcer {
    /// For a call sign, or with no `text` for a relay's `position`. The `sequence` numbers must differ between nodes.
    pub fn new(
        numerology: Numerology,
        (text, position): (&str, usize),
        sequence: u32,
    ) -> Result<Self> {
        let scheme = Scheme::for_efficiency(Efficiency::new(EFFICIENCY)?, numerology);
        let mut payload = Vec::from(text);
        payload.resize(MOST_CALL_SIGN, 0);
        let packet = Packet {
            sender: SENDER + position as u8,
            sequence,
            kind: Kind::STATION,
            ..Packet::new(payload)
        };
        Ok(Self { transmitter: Transmitter::new(&scheme, DEFAULT_BACK_OFF_DB), packet })
    }

    /// The next frame's samples, at this mean `power`.
    pub fn samples(&mut self, power: f64) -> Result<Vec<Complex32>> {
        self.packet.sequence = self.packet.sequence.wrapping_add(1);
        let mut samples =
            self.transmitter.process(self.packet.clone())?.unwrap_or_default().samples;
        let gain = (power / mean_power(&samples).max(from_db(-80.0))).sqrt() as f32;
        samples.iter_mut().for_each(|x| *x *= gain);
        clamp(&mut samples);
        Ok(samples)
    }
}
