//! When an end of a link may send. Times are in seconds on its own receiver's clock.
//!
//! On one frequency the ends pass a token: a turn is a batch of frames whose last one yields. A turn
//! that needs no answer leaves the air free for either. If both then start together, or a turn is
//! lost, each waits a random time and asks again. On two frequencies each sends as it pleases.
//!
//! While neighbours are heard, one end of each pair waits a random time before each turn, as in
//! CSMA/CA, and the other answers at once. So the pairs contend for the air a round at a time.

use crate::base::rng::Rng;
use crate::link::arq::{Arq, StationInfo};

/// The longest that an answer takes to begin, besides the radios' and the relay's own delays.
const ANSWER_TIMEOUT: f64 = 0.03;
/// The head start that the other end gets on a free channel.
const INTERFRAME_SPACE: f64 = 0.006;
/// The interval at which an idle link is tested.
const KEEPALIVE: f64 = 0.5;
/// The contention window. With the head start it is shorter than the wait for an answer.
const CONTENTION_WINDOW: f64 = 0.018;
/// How long a neighbour is remembered: several of its keepalives.
const NEIGHBOUR_MEMORY: f64 = 2.0;
/// An end that has had no turn for this long takes the next gap, so that its neighbours learn of it.
const STARVATION_TIMEOUT: f64 = 1.0;
const DEFAULT_SLOT: f64 = 0.02;
/// For packets in version 3 frames, which carry as much in this time.
const HURRIED_SLOT: f64 = 0.012;
/// The first turn with version 3 data only sounds the air. Then, if nobody is in a hurry, each report within this many
/// dB of the last doubles the turn, up to the longest.
const FIRST_SLOT: f64 = 0.003;
const STEADY_DB: f64 = 0.3;
const LONGEST_STEADY_SLOT: f64 = 0.08;
/// On two frequencies: a burst's length, how early the next is queued, and how long data goes on
/// unanswered.
const DUPLEX_SLOT: f64 = 0.005;
const DUPLEX_LEAD: f64 = 0.004;
const DUPLEX_TIMEOUT: f64 = 0.15;

/// What is known of this end's radio and its route.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timing {
    /// Its receiver runs on while it sends.
    pub full_duplex: bool,
    /// It sends and listens in separate bands, straight to the other end.
    pub two_frequencies: bool,
    /// How long it is deaf after sending.
    pub turnaround: f64,
    /// The delay of a relay between the ends, while there is one.
    pub relay_guard: Option<f64>,
    /// A turn's length if the user chose it, and the longest that memory allows.
    pub slot: Option<f64>,
    pub longest_slot: f64,
    /// The silence that its duty cycle asks for after each second on the air.
    pub rest_ratio: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Permit {
    Data,
    /// The other end has not answered, so only a robust question goes out.
    Probe,
}

pub(crate) struct Turns {
    own: Timing,
    pub peer: StationInfo,
    clear_at: f64,
    sent_until: f64,
    rests_until: f64,
    /// Whether the relay is told to pass over this end's next turn, and whether that is a short trial of the relay.
    is_direct: bool,
    is_trial: bool,
    /// The most of a relay's guard that counts for a turn's length.
    pub(super) shortest_guard: Option<f64>,
    /// When the first unanswered turn ended, and how many there have been.
    unanswered: Option<(f64, u32)>,
    /// Until when it assumes that it has neighbours.
    crowded_until: f64,
    /// The length of a turn that the reports have earned, and the latest of those in dB.
    earned: Option<(f64, f64)>,
    /// Whether turns have the length that they have earned, and whether that may be more than the usual.
    is_earning: bool,
    is_patient: bool,
    pub is_hurried: bool,
    rng: Rng,
}

impl Turns {
    pub fn new(own: Timing, seed: u64) -> Self {
        // An end listens for a random while first, as two may be started together.
        let mut rng = Rng::new(seed);
        let clear_at = (ANSWER_TIMEOUT + own.turnaround) * f64::from(rng.between(0.1, 1.0));
        Self {
            own,
            peer: StationInfo::default(),
            clear_at,
            sent_until: -KEEPALIVE,
            rests_until: 0.0,
            is_direct: false,
            is_trial: false,
            shortest_guard: None,
            unanswered: None,
            crowded_until: 0.0,
            earned: None,
            is_earning: false,
            is_patient: false,
            is_hurried: false,
            rng,
        }
    }

    /// Allows for a relay with this `guard`, if one is in use.
    pub(super) fn follow(&mut self, guard: Option<f64>, is_direct: bool, is_trial: bool) {
        (self.own.relay_guard, self.is_direct, self.is_trial) = (guard, is_direct, is_trial);
    }

    /// When its last turn ends.
    pub fn sent_until(&self) -> f64 {
        self.sent_until
    }

    fn can_duplex(&self) -> bool {
        self.own.full_duplex && self.own.two_frequencies && self.own.relay_guard.is_none()
    }

    fn is_duplex(&self) -> bool {
        self.can_duplex() && self.peer.duplex
    }

    /// The dead time in a round of two turns.
    pub fn delays(&self) -> f64 {
        self.own.turnaround + self.peer.turnaround + 2.0 * self.own.relay_guard.unwrap_or(0.0)
    }

    /// The longest turn.
    pub fn slot(&self) -> f64 {
        let usual = match self.earned {
            None if self.is_earning => FIRST_SLOT,
            Some((slot, _)) if self.is_earning && self.is_patient => slot,
            _ if self.is_hurried => HURRIED_SLOT,
            _ => DEFAULT_SLOT,
        };
        let guards = self.own.relay_guard.zip(self.shortest_guard);
        let excess = guards.map_or(0.0, |(guard, shortest)| (guard - shortest).max(0.0));
        let delays = self.delays() - 2.0 * excess;
        let default = if self.is_duplex() { DUPLEX_SLOT } else { usual.max(4.0 * delays) };
        self.own.slot.unwrap_or(default).min(self.own.longest_slot)
    }

    /// The length of the next turn.
    pub fn next_slot(&self) -> f64 {
        self.slot().min(if self.is_trial { FIRST_SLOT } else { f64::MAX })
    }

    /// Settles the next turn's length. Only with version 3 frames is that ever other than the usual.
    pub fn plan(&mut self, now: f64, is_lean: bool, is_patient: bool) {
        self.is_earning = is_lean;
        self.is_patient = is_patient && now >= self.crowded_until;
    }

    /// Takes the report on a turn with data. Each turn costs a round trip, and a long one the chance to follow a fade.
    pub fn earn(&mut self, snr_db: f64) {
        let is_steady = |&(_, last_db): &(f64, f64)| (snr_db - last_db).abs() < STEADY_DB;
        let longer =
            self.earned.filter(is_steady).map(|(slot, _)| (2.0 * slot).min(LONGEST_STEADY_SLOT));
        self.earned = Some((longer.unwrap_or(DEFAULT_SLOT), snr_db));
    }

    /// The turns in a row that have had no answer.
    pub fn unanswered_turns(&self) -> u32 {
        self.unanswered.map_or(0, |(_, turns)| turns)
    }

    pub fn has_relay(&self) -> bool {
        self.own.relay_guard.is_some()
    }

    /// The time from one turn to the next under load, where a full frame lasts `frame`.
    pub fn round(&self, frame: f64) -> f64 {
        self.slot().max(frame) + self.peer.slot + self.delays()
    }

    pub fn info(&self, now: f64, snr_db: Option<f64>, newest_version: u8) -> StationInfo {
        StationInfo {
            reads_version_2: newest_version >= 2,
            reads_version_3: newest_version >= 3,
            snr_db,
            turnaround: self.own.turnaround,
            slot: self.slot(),
            duplex: self.can_duplex(),
            unanswered: self.is_silent(now),
        }
    }

    /// The extra wait for an answer. A relay holds the other end's turn until it is whole, so its
    /// start is heard that much later.
    fn answer_delay(&self) -> f64 {
        // The answer may be longer than the slot that was last told of. To ask again within it would spoil it every time.
        let least = if self.unanswered.is_some() { 2.0 * LONGEST_STEADY_SLOT } else { 0.0 };
        let held = self.peer.slot.max(least) + self.delays();
        self.delays() + if self.own.relay_guard.is_some() { held } else { 0.0 }
    }

    /// One of our own frames has come back, from the radio's leakage or from a relay.
    pub fn heard_echo(&mut self, now: f64) {
        let wait = if self.unanswered.is_some() { ANSWER_TIMEOUT } else { INTERFRAME_SPACE };
        if self.own.relay_guard.is_some() {
            self.clear_at = self.clear_at.max(now + wait + self.answer_delay());
        }
    }

    /// Someone else's frame has ended. If it `is_direct`, no relay repeats it.
    pub fn heard(&mut self, now: f64, yields: bool, is_direct: bool) {
        let deafness =
            self.peer.turnaround.max(self.own.relay_guard.filter(|_| !is_direct).unwrap_or(0.0));
        if !self.is_duplex() {
            self.clear_at =
                now + deafness + if yields { 0.0 } else { self.peer.slot.max(DEFAULT_SLOT) };
        }
    }

    /// A frame has ended that is known to be a neighbour's.
    pub fn note_neighbour(&mut self, now: f64) {
        self.crowded_until = now + NEIGHBOUR_MEMORY + 4.0 * self.delays();
    }

    /// Adds a random backoff to the wait after a frame, if there are neighbours.
    pub fn contend(&mut self, now: f64) {
        let is_starved = now > self.sent_until + STARVATION_TIMEOUT + 4.0 * self.round(0.0);
        if now < self.crowded_until && !self.is_duplex() && !is_starved {
            // The answer that we wait for is worth more than our asking again.
            let windows = if self.unanswered.is_some() { 2.0 } else { 1.0 };
            let window = windows * (CONTENTION_WINDOW + self.delays());
            self.clear_at += INTERFRAME_SPACE + window * f64::from(self.rng.between(0.0, 1.0));
        }
    }

    /// A frame has come from the peer. Returns whether it had been silent.
    pub fn answered(&mut self, now: f64) -> bool {
        let silent = self.is_silent(now) && self.unanswered.is_some_and(|(_, turns)| turns > 1);
        self.unanswered = None;
        silent
    }

    fn is_silent(&self, now: f64) -> bool {
        self.unanswered.is_some_and(|(since, _)| !self.is_duplex() || now - since > DUPLEX_TIMEOUT)
    }

    pub fn is_idle_too_long(&self, now: f64) -> bool {
        now > self.sent_until + KEEPALIVE + 2.0 * self.delays()
    }

    /// `busy` says that a frame is on the air, and `training` that training frames wait for a turn.
    pub fn permit(&self, now: f64, busy: bool, arq: &Arq, training: bool) -> Option<Permit> {
        let silent = self.is_silent(now);
        let has_news = arq.owes_answer || (!silent && (arq.has_data() || training));
        let asks = (silent || arq.needs_answer()) && now > self.sent_until + ANSWER_TIMEOUT;
        let clear = now >= self.clear_at.max(self.rests_until) && (!busy || self.is_duplex());
        let permit = if silent { Permit::Probe } else { Permit::Data };
        (clear && (has_news || asks || self.is_idle_too_long(now))).then_some(permit)
    }

    /// A turn that lasts `seconds` has gone to the radio.
    pub fn sent(&mut self, now: f64, seconds: f64, wants_answer: bool) {
        // A half-duplex radio's clock stands still while it sends.
        self.sent_until =
            now.max(self.sent_until) + if self.own.full_duplex { seconds } else { 0.0 };
        if wants_answer {
            self.unanswered.get_or_insert((self.sent_until, 0)).1 += 1;
        }
        let repeated =
            if self.own.relay_guard.is_some() && !self.is_direct { seconds } else { 0.0 };
        let tries = self.unanswered.map_or(0, |(_, turns)| turns.min(4));
        let backoff = f64::from(tries)
            * f64::from(self.rng.between(0.0, 0.5))
            * (ANSWER_TIMEOUT + self.delays());
        if self.own.rest_ratio > 0.0 {
            // Two ends that had collided would otherwise rest alike, and collide for ever.
            let stretch = if tries > 1 { self.rng.between(1.0, 2.0) } else { 1.0 };
            self.rests_until = self.sent_until + seconds * self.own.rest_ratio * f64::from(stretch);
        }
        let wait = if wants_answer { ANSWER_TIMEOUT } else { INTERFRAME_SPACE }
            + repeated
            + self.answer_delay()
            + backoff;
        self.clear_at = self.sent_until + if self.is_duplex() { -DUPLEX_LEAD } else { wait };
    }
}
