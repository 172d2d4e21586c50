//! One end of a connection: ARQ under some traffic, with the rules for a peer that is silent or restarts.

#[cfg(test)]
mod tests;

use super::arq::{Arq, RxEvent, StationInfo, TagMatch};
use super::secure::{Secret, Secure, is_secured};
use crate::base::error::{Error, Result};
use crate::base::pool::Pooled;
use crate::base::stop::Stop;

/// Times in seconds, each besides the session's `slack`. A candidate or a peer that has missed
/// several keepalives may have gone.
const TAKEOVER_TIMEOUT: f64 = 1.6;
/// The silence after which traffic that can resume does so with a station that is not the peer's.
const ABANDON_TIMEOUT: f64 = 30.0;
/// How long an end that has finished stays to acknowledge a peer that may not know it.
const LINGER: f64 = 3.0;
/// How long an end that has failed stays to say so.
const ABORT_SECONDS: f64 = 0.1;
/// The frames in which an interrupted end says so. The last may not have left when the radio stops.
const ABORT_FRAMES: u32 = 3;
/// A round of turns where the station has not said otherwise, in seconds.
const DEFAULT_ROUND: f64 = 0.04;

/// The first byte of each record.
pub(crate) mod record {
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
    /// Moves what it can to and from `arq`, without waiting. `now` is in seconds.
    fn pump(&mut self, arq: &mut Arq, now: f64) -> Result<()>;

    /// For traffic that holds its data back until it is due: writes until more than `room` bytes
    /// wait in `arq`. `round` is the time from one of this end's turns to the next.
    fn top_up(&mut self, _arq: &mut Arq, _room: usize, _now: f64, _round: f64) {}

    /// Whether none of its bytes can be in a hurry, as those of a file cannot.
    fn is_patient(&self) -> bool {
        false
    }

    /// Whether it is packets, whose round trip matters.
    fn is_hurried(&self) -> bool {
        false
    }

    /// Whether it can go on with another peer.
    fn can_resume(&self) -> bool {
        false
    }

    /// The peer has gone, and both streams are about to be emptied.
    fn restart(&mut self) {}

    /// The user's bytes that it has sent and received.
    fn bytes(&self) -> [u64; 2];

    /// The run has failed. Keeps what can be kept, and says where.
    fn salvage(&mut self, _: &mut Arq, _: &Stop) -> Option<String> {
        None
    }

    /// What the user asked for and did not get, though the connection did its work.
    fn shortfall(&self) -> Option<Error> {
        None
    }
}

pub(crate) fn mismatch() -> Error {
    Error::Run("the other end carries something else; give --tun at both ends or at neither".into())
}

pub(crate) struct Session {
    pub arq: Arq,
    pub traffic: Box<dyn Traffic>,
    secure: Option<Secure>,
    /// The longest silence, in seconds on the air.
    timeout: Option<f64>,
    /// What slow radios and relays add to a few rounds, in seconds.
    pub slack: f64,
    /// The time from one of this end's turns to the next under load, in seconds.
    pub round: f64,
    /// The seconds that the clock has missed, as while a half-duplex radio sends. Only
    /// [`Self::active_seconds`] counts them.
    pub missed_seconds: f64,
    now: f64,
    /// When a frame from the peer last addressed us.
    last_heard: f64,
    /// When the candidate was chosen, and until when those that never answered are passed over.
    candidate_since: f64,
    blocked_until: f64,
    /// What else has been heard since the peer was, for the message if it stays silent.
    overheard: Option<&'static str>,
    /// Since when no frame with data has got through.
    losing_since: Option<f64>,
    pub restarts: u64,
    /// The user's bytes that had been queued by the last restart, and those of them that were acknowledged.
    queued_before_restart: u64,
    sent_before_restart: u64,
    /// It has given up on a silent peer, or on finding one.
    pub timed_out: bool,
    /// When data first moved either way, and when it last did.
    active: Option<[f64; 2]>,
    /// A frame has gone out that says we are settled.
    sent_settled: bool,
    /// Why it is giving up, and until when it stays to say so.
    failure: Option<(Error, f64)>,
    /// The frames that have said that the user stopped it.
    abort_frames: u32,
}

impl Session {
    pub fn new(id: u32, traffic: Box<dyn Traffic>, timeout: Option<f64>) -> Self {
        Self {
            arq: Arq::new(id),
            traffic,
            secure: None,
            timeout,
            slack: 0.0,
            round: DEFAULT_ROUND,
            missed_seconds: 0.0,
            now: 0.0,
            last_heard: 0.0,
            candidate_since: 0.0,
            blocked_until: 0.0,
            overheard: None,
            losing_since: None,
            restarts: 0,
            queued_before_restart: 0,
            sent_before_restart: 0,
            timed_out: false,
            active: None,
            sent_settled: false,
            failure: None,
            abort_frames: 0,
        }
    }

    /// With a `secret`, it takes no frame but from an end that has the same.
    pub fn with_secret(self, secret: Option<Secret>) -> Self {
        Self { secure: secret.map(Secure::new), ..self }
    }

    /// See [`Arq::compose`]. A `capacity` of 0 ends a turn.
    pub fn compose(
        &mut self,
        capacity: usize,
        mcs: usize,
        info: StationInfo,
        asks: bool,
    ) -> Vec<u8> {
        self.top_up(capacity);
        if capacity > 0 && self.arq.has_data() {
            // The first turn's time counts too, which for a HackRF is seconds.
            self.active.get_or_insert([self.now + self.missed_seconds; 2]);
        }
        self.sent_settled = self.arq.is_settled();
        self.abort_frames += u32::from(self.arq.interrupted);
        let has_peer = self.arq.peer().is_some();
        let repeats =
            if capacity == 0 { std::mem::take(&mut self.arq.repeats) } else { Pooled::default() };
        let Some(secure) = &mut self.secure else {
            return self.arq.compose(capacity, mcs, info, asks);
        };
        self.arq.options.repeats = repeats;
        let frame =
            self.arq.compose(capacity.saturating_sub(secure.overhead(has_peer)), mcs, info, asks);
        secure.seal(&Pooled::from(frame), has_peer)
    }

    /// Lets traffic that holds its data back fill that much `room`.
    pub fn top_up(&mut self, room: usize) {
        if self.arq.is_connected() && self.failure.is_none() {
            self.traffic.top_up(&mut self.arq, room, self.now, self.round);
        }
    }

    /// Gives up at `until`.
    fn fail(&mut self, error: Error, until: f64) {
        self.arq.failed = true;
        self.arq.owes_answer = true;
        self.failure.get_or_insert((error, until));
    }

    /// The user has stopped the run. [`Self::serve`] gives `error` once the peer has been told.
    pub fn interrupt(&mut self, error: Error, now: f64) {
        if !std::mem::replace(&mut self.arq.interrupted, true) {
            self.failure = None;
            self.fail(error, now + ABORT_SECONDS);
        }
    }

    fn lose_peer(&mut self, how: &str, now: f64) {
        if self.arq.interrupted {
            // Nobody is left to tell.
            self.abort_frames = ABORT_FRAMES;
        } else if self.arq.finished {
            // Its work with us was done.
            self.last_heard = f64::MIN;
        } else if self.traffic.can_resume() && self.failure.is_none() {
            self.sent_before_restart = self.bytes_sent();
            self.queued_before_restart = self.traffic.bytes()[0];
            self.traffic.restart();
            self.arq.reset();
            self.restarts += 1;
            self.losing_since = None;
        } else {
            self.fail(Error::Run(format!("the other end {how}; start both ends again")), now);
        }
    }

    /// Whether a hello means that the peer has gone.
    fn is_replaced(&self, tags: TagMatch, now: f64) -> bool {
        let timeout = match (tags, self.traffic.can_resume()) {
            (TagMatch::Same, true) => return true,
            // Two stations may share a tag, and a transfer cannot afford that mistake.
            (TagMatch::Same, false) | (TagMatch::Unknown, true) => TAKEOVER_TIMEOUT,
            (TagMatch::Different, true) => ABANDON_TIMEOUT,
            (_, false) => return false,
        };
        self.silence(now) > timeout + self.slack
    }

    /// Whether frames have come that say why there is no peer, so that the air is not to blame.
    pub fn knows_why_alone(&self) -> bool {
        self.overheard.is_some() && !self.arq.is_connected()
    }

    /// Takes a frame's payload at `now`, in seconds.
    pub fn receive(&mut self, payload: &[u8], now: f64) -> RxEvent {
        let is_alone = !self.arq.is_connected();
        let Some(secure) = &mut self.secure else {
            if is_alone && is_secured(payload) {
                self.overheard = Some(
                    "A station with a secret was heard; give both ends the same --secret-file.",
                );
            }
            return self.receive_plain(payload, now);
        };
        let opened = secure.open(payload, self.arq.peer().is_some());
        self.arq.owes_answer |= opened.needs_turn;
        if is_alone && opened.is_foreign {
            self.overheard = Some(
                "A station with another secret was heard; give both ends the same --secret-file, and --authenticate-only at both or neither.",
            );
        } else if is_alone && !is_secured(payload) {
            self.overheard =
                Some("A station with no secret was heard; give it the same --secret-file.");
        }
        let heard = opened.frame.map_or(RxEvent::Nothing, |frame| self.receive_plain(&frame, now));
        if let (RxEvent::Peer { .. }, Some(secure)) = (&heard, &mut self.secure) {
            secure.bind();
        }
        heard
    }

    fn receive_plain(&mut self, payload: &[u8], now: f64) -> RxEvent {
        let before = self.arq.progress();
        let candidate = self.arq.peer();
        let heard = self.arq.receive(payload);
        if self.arq.peer() != candidate {
            self.candidate_since = now;
        }
        match &heard {
            RxEvent::Newcomer(tags) if self.is_replaced(*tags, now) => {
                self.lose_peer("restarted in the middle of the transfer", now);
                return RxEvent::Nothing;
            }
            RxEvent::Newcomer(_) => self.overheard = Some("Another station was heard calling."),
            RxEvent::Paired if !self.arq.is_connected() => {
                self.overheard = Some(
                    "Two other stations were heard, which have paired with each other; a link has two ends, so give each pair its own --network.",
                );
            }
            RxEvent::OtherNetwork if !self.arq.is_connected() => {
                self.overheard = Some(
                    "A station of another network was heard; give both ends the same --network, or none.",
                );
            }
            RxEvent::Failure { interrupted: true } => {
                self.lose_peer("was stopped by its user", now)
            }
            RxEvent::Failure { .. } => {
                self.lose_peer("has failed, and its own message says why", now)
            }
            RxEvent::Peer { addressed: false, .. } => {
                self.overheard = Some(
                    "A station was heard calling, but it does not hear this one; check the gain for sending here and for receiving there.",
                );
            }
            RxEvent::Overtaken => self.note_progress(before, now),
            RxEvent::Peer { statuses, .. } => {
                self.last_heard = now;
                self.overheard = None;
                self.note_progress(before, now);
                if !statuses.is_empty() {
                    let since = self.losing_since.unwrap_or(now);
                    self.losing_since =
                        statuses.iter().all(|status| !status.delivered).then_some(since);
                }
            }
            _ => {}
        }
        heard
    }

    /// See [`Arq::receive_repeated`].
    pub fn receive_repeated(&mut self, payload: &[u8], later: u32, now: f64) -> bool {
        if let Some(secure) = &mut self.secure {
            // The repeat's own header is not authenticated.
            let frame = secure.open(payload, self.arq.peer().is_some()).frame;
            return frame.map(|frame| self.arq.hold_repeated(frame, later)).is_some();
        }
        let before = self.arq.progress();
        let is_new = self.arq.receive_repeated(payload, later);
        self.note_progress(before, now);
        is_new
    }

    fn note_progress(&mut self, before: [u64; 2], now: f64) {
        if self.arq.progress() != before {
            let time = now + self.missed_seconds;
            self.active.get_or_insert([time; 2])[1] = time;
        }
    }

    /// Frees an end whose candidate does not answer. It then stays free for twice as long as it
    /// waited, so two ends that hear the same deaf station are sure to be free together.
    fn review_candidate(&mut self, now: f64) {
        let timeout = TAKEOVER_TIMEOUT + self.slack;
        let is_waiting = self.arq.peer().is_some() && !self.arq.is_connected();
        if is_waiting && now - self.candidate_since.max(self.last_heard) > timeout {
            self.arq.drop_candidate();
            self.blocked_until = now + 2.0 * timeout;
        } else if now > self.blocked_until {
            self.arq.unblock();
        }
    }

    /// Whether the connection has done all that the user asked for.
    pub fn is_complete(&self) -> bool {
        self.arq.finished && self.traffic.shortfall().is_none()
    }

    /// The user's bytes that this peer and all earlier ones have acknowledged.
    pub fn bytes_sent(&self) -> u64 {
        let queued = self.traffic.bytes()[0] - self.queued_before_restart;
        self.sent_before_restart + queued.min(self.arq.progress()[0])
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
        self.now = now;
        if self.failure.is_none()
            && let Err(error) = self.traffic.pump(&mut self.arq, now)
        {
            self.fail(error, now + ABORT_SECONDS + self.slack);
        }
        // One waiting packet is what asks for a turn.
        self.top_up(0);
    }

    /// Pumps, and returns false once the connection has done its work.
    pub fn serve(&mut self, now: f64) -> Result<bool> {
        self.pump(now);
        if self.arq.interrupted {
            let has_told = |until: f64| now >= until && self.abort_frames >= ABORT_FRAMES;
            let over =
                self.failure.take_if(|(_, until)| !self.arq.is_connected() || has_told(*until));
            return over.map_or(Ok(true), |(error, _)| Err(error));
        }
        self.review_candidate(now);
        let silence = self.silence(now);
        let timeout = self.timeout.unwrap_or(f64::INFINITY);
        if self.arq.is_settled() {
            let parted = self.arq.peer_settled && self.sent_settled;
            return Ok(!parted && silence < LINGER + self.slack);
        }
        if self.arq.finished {
            // All that can be missing is the acknowledgement of our last word.
            return Ok(silence < timeout);
        }
        if silence > timeout {
            let (what, remedy) = match self.arq.is_connected() {
                true => ("the other end has been silent for", "check that it still runs"),
                false => (
                    "no other end answered in",
                    "start it with the same frequency, rate and OFDM settings",
                ),
            };
            let hint = self.overheard.map_or(String::new(), |hint| format!("\n{hint}"));
            self.timed_out = self.failure.is_none();
            self.fail(
                Error::Run(format!("{what} {timeout} s; {remedy}, or raise --timeout{hint}")),
                now,
            );
        } else if self.losing_since.is_some_and(|since| self.last_heard - since > timeout) {
            let remedy = "the SNR is too low for the modem and code, or it lacks their files";
            let error = Error::Run(format!(
                "the other end answers, but no data has reached it for {timeout} s; {remedy}"
            ));
            self.fail(error, now + ABORT_SECONDS + self.slack);
        }
        self.failure.take_if(|(_, until)| now >= *until).map_or(Ok(true), |(error, _)| Err(error))
    }

    /// Keeps what can be kept of a run that has failed, and adds word of that to its error.
    pub fn conclude(&mut self, outcome: Result<()>, stop: &Stop) -> Result<()> {
        outcome.map_err(|error| match self.traffic.salvage(&mut self.arq, stop) {
            Some(kept) => Error::Run(format!("{error}\n{kept}")),
            None => error,
        })?;
        self.traffic.shortfall().map_or(Ok(()), Err)
    }
}
