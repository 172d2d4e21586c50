//! One end of a connection: ARQ under some traffic, with the rules for a peer that is silent or restarts.

use super::arq::{Arq, Fate, Heard, Notes};
use crate::base::error::{Error, Result};

/// A newcomer takes the peer's place only after the peer has been silent so long, in seconds.
const TAKEOVER: f64 = 0.25;
/// How long an end that has finished stays to acknowledge a peer that may not know it, in seconds.
const LINGER: f64 = 3.0;

/// The first byte of each record.
pub(super) mod record {
    /// Bytes of a file.
    pub const DATA: u8 = 0;
    /// The file's end, with its CRC-32C; empty from an end that has no file to send.
    pub const END: u8 = 1;
    /// The other end's file is checked and saved.
    pub const SAVED: u8 = 2;
    /// An IP packet.
    pub const PACKET: u8 = 3;
    /// Part of a feedback message, and its last part.
    pub const PART: u8 = 4;
    pub const MESSAGE: u8 = 5;
}

/// What a connection carries.
pub(crate) trait Traffic: Send {
    /// Moves what it can to and from `arq`, without waiting.
    fn pump(&mut self, arq: &mut Arq) -> Result<()>;

    /// The peer has started afresh, and both streams are about to be emptied.
    fn restart(&mut self) -> Result<()>;

    /// The user's bytes that it has sent and received.
    fn bytes(&self) -> [u64; 2];

    /// The run has failed. Keeps what can be kept, and says where.
    fn salvage(&mut self) -> Option<String> {
        None
    }
}

pub(super) fn mismatch() -> Error {
    Error::Run("the other end carries something else; give --tun at both ends or at neither".into())
}

pub(crate) struct Session {
    pub arq: Arq,
    pub traffic: Box<dyn Traffic>,
    /// The longest silence, in seconds on the air.
    timeout: Option<f64>,
    last_heard: f64,
    pub restarts: u64,
    /// When data first moved either way, and when it last did.
    active: Option<[f64; 2]>,
    /// A frame has gone out that says we are settled.
    said_goodbye: bool,
}

impl Session {
    pub fn new(id: u32, traffic: Box<dyn Traffic>, timeout: Option<f64>) -> Self {
        Self {
            arq: Arq::new(id),
            traffic,
            timeout,
            last_heard: 0.0,
            restarts: 0,
            active: None,
            said_goodbye: false,
        }
    }

    /// See [`Arq::compose`].
    pub fn compose(&mut self, capacity: usize, tag: usize, notes: Notes, asks: bool) -> Vec<u8> {
        self.said_goodbye = self.arq.is_settled();
        self.arq.compose(capacity, tag, notes, asks)
    }

    /// Takes a frame's payload at `now`, in seconds. Returns what it tells, if it is from the peer.
    pub fn receive(&mut self, payload: &[u8], now: f64) -> Result<Option<(Notes, Vec<Fate>)>> {
        let before = self.arq.progress();
        match self.arq.receive(payload) {
            Heard::Newcomer if now - self.last_heard > TAKEOVER => {
                self.traffic.restart()?;
                self.arq.reset();
                self.restarts += 1;
                self.receive(payload, now)
            }
            Heard::Peer { notes, fates } => {
                self.last_heard = now;
                if self.arq.progress() != before {
                    self.active.get_or_insert([now; 2])[1] = now;
                }
                Ok(Some((notes, fates)))
            }
            _ => Ok(None),
        }
    }

    /// Seconds since the peer's last frame, or since the start.
    pub fn silence(&self, now: f64) -> f64 {
        now - self.last_heard
    }

    /// Seconds on the air from the first data to the last.
    pub fn active_seconds(&self) -> f64 {
        self.active.map_or(0.0, |[first, last]| last - first)
    }

    /// Pumps the traffic. Returns false once the connection has done its work.
    pub fn serve(&mut self, now: f64) -> Result<bool> {
        self.traffic.pump(&mut self.arq)?;
        if self.arq.is_settled() {
            let parted = self.arq.peer_settled && self.said_goodbye;
            return Ok(!parted && self.silence(now) < LINGER);
        }
        match self.timeout.filter(|&most| self.silence(now) > most) {
            None => Ok(true),
            Some(most) if self.arq.is_connected() => Err(Error::Run(format!(
                "the other end has been silent for {most} s; check that it still runs, or raise --timeout"
            ))),
            Some(most) => Err(Error::Run(format!(
                "no other end answered in {most} s; start it with the same frequency, rate and OFDM settings, or raise --timeout"
            ))),
        }
    }

    /// An error with word of what was kept.
    pub fn explain(&mut self, error: Error) -> Error {
        match self.traffic.salvage() {
            Some(kept) => Error::Run(format!("{error}\n{kept}")),
            None => error,
        }
    }
}
