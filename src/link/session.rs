//! One end of a connection: ARQ under some traffic, with the rules for a peer that is silent or restarts.

use super::arq::{Arq, Fate, Heard, Notes};
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;

/// Times in seconds, each besides the session's `slack`. A newcomer takes the peer's place once that
/// has missed several keepalives.
const TAKEOVER: f64 = 1.6;
/// How long an end that has finished stays to acknowledge a peer that may not know it.
const LINGER: f64 = 3.0;
/// How long an end that has failed stays to say so.
const LAST_WORDS: f64 = 0.1;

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

    /// The peer has gone, and both streams are about to be emptied. Returns whether it can go on with
    /// the next one.
    fn restart(&mut self) -> bool;

    /// The user's bytes that it has sent and received.
    fn bytes(&self) -> [u64; 2];

    /// The run has failed. Keeps what can be kept, and says where.
    fn salvage(&mut self, _: &mut Arq, _: &Stop) -> Option<String> {
        None
    }

    /// What the user should know of a run that went well.
    fn remark(&self) -> Option<String> {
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
    /// What slow radios and relays add to a few rounds, in seconds.
    pub slack: f64,
    last_heard: f64,
    /// Since when no frame with data has got through.
    losing_since: Option<f64>,
    pub restarts: u64,
    /// When data first moved either way, and when it last did.
    active: Option<[f64; 2]>,
    /// A frame has gone out that says we are settled.
    said_goodbye: bool,
    /// Why it is giving up, and until when it stays to say so.
    failure: Option<(Error, f64)>,
}

impl Session {
    pub fn new(id: u32, traffic: Box<dyn Traffic>, timeout: Option<f64>) -> Self {
        let (arq, [slack, last_heard]) = (Arq::new(id), [0.0; 2]);
        let (losing_since, active, failure) = (None, None, None);
        Self {
            arq,
            traffic,
            timeout,
            slack,
            last_heard,
            losing_since,
            restarts: 0,
            active,
            said_goodbye: false,
            failure,
        }
    }

    /// See [`Arq::compose`].
    pub fn compose(&mut self, capacity: usize, tag: usize, notes: Notes, asks: bool) -> Vec<u8> {
        self.said_goodbye = self.arq.is_settled();
        self.arq.compose(capacity, tag, notes, asks)
    }

    /// Gives up at `until`.
    fn fail(&mut self, error: Error, until: f64) {
        (self.arq.failed, self.arq.owes_answer) = (true, true);
        self.failure.get_or_insert((error, until));
    }

    fn lose_peer(&mut self, how: &str, now: f64) {
        if self.arq.finished {
            // Its work with us was done.
            self.last_heard = f64::MIN;
        } else if self.traffic.restart() {
            self.arq.reset();
            (self.restarts, self.losing_since) = (self.restarts + 1, None);
        } else {
            self.fail(Error::Run(format!("the other end {how}; start both ends again")), now);
        }
    }

    /// Takes a frame's payload at `now`, in seconds. Returns what it tells, if it is from the peer.
    pub fn receive(&mut self, payload: &[u8], now: f64) -> Option<(Notes, Vec<Fate>)> {
        let before = self.arq.progress();
        match self.arq.receive(payload) {
            Heard::Newcomer if self.silence(now) > TAKEOVER + self.slack => {
                self.lose_peer("restarted in the middle of the transfer", now)
            }
            Heard::Failure => self.lose_peer("has failed, and its own message says why", now),
            Heard::Peer { notes, fates } => {
                self.last_heard = now;
                if self.arq.progress() != before {
                    self.active.get_or_insert([now; 2])[1] = now;
                }
                if !fates.is_empty() {
                    let since = self.losing_since.unwrap_or(now);
                    self.losing_since = fates.iter().all(|fate| !fate.delivered).then_some(since);
                }
                return Some((notes, fates));
            }
            _ => {}
        }
        None
    }

    /// Seconds since the peer's last frame, or since the start.
    pub fn silence(&self, now: f64) -> f64 {
        now - self.last_heard
    }

    /// Seconds on the air from the first data to the last.
    pub fn active_seconds(&self) -> f64 {
        self.active.map_or(0.0, |[first, last]| last - first)
    }

    /// Moves the traffic. A failure comes out of [`Self::serve`], once the peer has been told.
    pub fn pump(&mut self, now: f64) {
        if self.failure.is_none()
            && let Err(error) = self.traffic.pump(&mut self.arq)
        {
            self.fail(error, now + LAST_WORDS + self.slack);
        }
    }

    /// Pumps, and returns false once the connection has done its work.
    pub fn serve(&mut self, now: f64) -> Result<bool> {
        self.pump(now);
        let (silence, most) = (self.silence(now), self.timeout.unwrap_or(f64::INFINITY));
        if self.arq.is_settled() {
            let parted = self.arq.peer_settled && self.said_goodbye;
            return Ok(!parted && silence < LINGER + self.slack);
        }
        if self.arq.finished {
            // All that can be missing is the acknowledgement of our last word.
            return Ok(silence < most);
        }
        if silence > most {
            let (what, remedy) = match self.arq.is_connected() {
                true => ("the other end has been silent for", "check that it still runs"),
                false => (
                    "no other end answered in",
                    "start it with the same frequency, rate and OFDM settings",
                ),
            };
            self.fail(Error::Run(format!("{what} {most} s; {remedy}, or raise --timeout")), now);
        } else if self.losing_since.is_some_and(|since| self.last_heard - since > most) {
            let remedy = "the SNR is too low for the modem and code, or it lacks their files";
            let error = Error::Run(format!(
                "the other end answers, but no data has reached it for {most} s; {remedy}"
            ));
            self.fail(error, now + LAST_WORDS + self.slack);
        }
        self.failure.take_if(|(_, until)| now >= *until).map_or(Ok(true), |(error, _)| Err(error))
    }

    /// Keeps what can be kept of a run that has failed, and adds word of that to its error.
    pub fn conclude(&mut self, outcome: Result<()>, stop: &Stop) -> Result<()> {
        outcome.map_err(|error| match self.traffic.salvage(&mut self.arq, stop) {
            Some(kept) => Error::Run(format!("{error}\n{kept}")),
            None => error,
        })
    }
}
