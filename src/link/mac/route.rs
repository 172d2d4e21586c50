//! Whether an end's turns go through a relay. Times are in seconds.
//!
//! An end knows of a relay when it hears a frame with a relay's mark, and of its delay when its own turn comes back. The
//! peer reports the SNR of each copy. While the direct path alone carries more, a turn's last frame tells the relay to
//! stay silent. A short turn through the relay now and then keeps that choice fresh.

use std::collections::VecDeque;

use super::turns::{Timing, Turns};
use crate::base::math::{from_db, to_db};
use crate::base::pool::Pooled;
use crate::link::arq::Routes;

/// What is allowed for a relay whose delay is not known yet, and the least for one that is heard by a radio whose clock
/// stands still while it sends.
const USUAL_GUARD: f64 = 0.02;
/// The guard is this many times the recent delay, and this much more.
const MARGIN: (f64, f64) = (1.5, 0.002);
const LONGEST_DELAY: f64 = 2.0;
/// The latest delays that count. The longest of them is passed over, so that one hold-up does not slow many rounds.
const DELAYS: usize = 4;
/// The turns whose echo can be timed. A slow relay's comes after many more calls.
const MOST_TURNS: usize = 64;
/// The time from one trial of the relay to the next, besides a hundred of its guards.
const TRIAL_INTERVAL: f64 = 1.0;
/// A relay that repeats a turn against its last frame's word is of an older release. It is then used for this long.
const STUBBORN: f64 = 5.0;
/// A relay repeats each turn, and the guards take a little more.
const RELAYED_SHARE: f64 = 0.45;
/// The other route must promise this much more.
const HYSTERESIS: f64 = 1.05;
const MOST_BITS: f64 = 10.0;

/// The bits in a cell at an Es/N0 in dB, for codes 1 dB from Shannon's limit.
fn bits(snr_db: f64) -> f64 {
    (1.0 + from_db(snr_db - 1.0)).log2().min(MOST_BITS)
}

#[derive(Default)]
pub(super) struct Route {
    /// The guard, if the user has fixed the route through a relay.
    given: Option<f64>,
    /// On two frequencies a relay needs no room.
    may_notice: bool,
    least_guard: f64,
    is_noticed: bool,
    delays: VecDeque<f64>,
    /// A turn's length follows this delay alone. A long turn takes longer to make and to repeat, which would lengthen the next.
    shortest_delay: Option<f64>,
    /// Each late turn's last sequence number, when a relay with no delay would have repeated it, and whether it went direct.
    turns: VecDeque<(u32, f64, bool)>,
    /// What the peer has last said, and the SNR of the relay's copy when that was last tried.
    peer: Option<Routes>,
    relayed_db: Option<f64>,
    /// Of each end's latest turn.
    pub is_direct: bool,
    pub peer_is_direct: bool,
    /// That turn is a trial of the relay.
    pub is_trial: bool,
    next_trial: f64,
    stubborn_until: f64,
}

impl Route {
    pub fn new(timing: &Timing) -> Self {
        let least_guard = if timing.full_duplex { 0.0 } else { USUAL_GUARD };
        Self {
            given: timing.relay_guard,
            may_notice: !timing.two_frequencies,
            least_guard,
            turns: VecDeque::with_capacity(MOST_TURNS),
            ..Self::default()
        }
    }

    fn own_guard(&self) -> Option<f64> {
        let mut delays = Pooled::from_iter(self.delays.iter().copied());
        delays.sort_unstable_by(f64::total_cmp);
        let delay = delays.get(delays.len().saturating_sub(2));
        self.given.or(delay.map(|&delay| self.guard_for(delay)))
    }

    fn guard_for(&self, delay: f64) -> f64 {
        (MARGIN.0 * delay + MARGIN.1).max(self.least_guard)
    }

    /// What to allow for the relay's delay, if a relay is known.
    pub fn guard(&self) -> Option<f64> {
        let told = self.peer.filter(|_| self.may_notice);
        let guards = self.own_guard().into_iter().chain(told.and_then(|peer| peer.guard));
        self.given
            .or(guards.reduce(f64::max))
            .or((self.is_noticed || told.is_some()).then_some(USUAL_GUARD))
    }

    /// Makes the `turns` allow for a relay as the route now stands.
    pub fn guide(&self, turns: &mut Turns) {
        turns.follow(self.guard_in_use(), self.is_direct, self.is_trial);
        turns.shortest_guard = self.given.or(self.shortest_delay.map(|own| self.guard_for(own)));
    }

    /// Like [`guard`](Self::guard), while either end's turns go through the relay.
    pub fn guard_in_use(&self) -> Option<f64> {
        self.guard().filter(|_| !(self.is_direct && self.peer_is_direct))
    }

    /// A frame of either end has come with a relay's mark.
    pub fn notice(&mut self) {
        self.is_noticed |= self.may_notice;
    }

    /// The relay has just repeated our frame with this `sequence` number.
    pub fn hear_echo(&mut self, sequence: u32, now: f64) {
        self.notice();
        let turn = self.turns.iter().find(|turn| turn.0 == sequence).filter(|_| self.may_notice);
        let Some(&(_, earliest, was_direct)) = turn else { return };
        self.delays.truncate(DELAYS - 1);
        let delay = (now - earliest).clamp(0.0, LONGEST_DELAY);
        self.delays.push_front(delay);
        self.shortest_delay = Some(self.shortest_delay.map_or(delay, |own| own.min(delay)));
        if was_direct {
            self.stubborn_until = now + STUBBORN;
        }
    }

    /// A turn of so many `seconds` has been sent, which ends with this `sequence` number at the time `end`.
    pub fn sent(&mut self, sequence: u32, end: f64, seconds: f64) {
        self.turns.truncate(MOST_TURNS - 1);
        self.turns.push_front((sequence, end + seconds, self.is_direct));
    }

    /// What to tell the peer, whose last turn's direct and relayed copies had these `snrs_db`.
    pub fn report(&self, snrs_db: [Option<f64>; 2]) -> Option<Routes> {
        self.guard().map(|_| Routes { guard: self.own_guard(), snrs_db })
    }

    /// Takes the peer's report on our last turn.
    pub fn hear_report(&mut self, routes: Routes) {
        if !self.is_direct {
            self.relayed_db = routes.snrs_db[1];
        }
        self.peer = Some(routes);
    }

    pub fn lose_peer(&mut self) {
        (self.peer, self.relayed_db, self.is_direct, self.peer_is_direct) = Default::default();
    }

    /// Settles the next turn's route. If it `must_reach`, it takes both paths. Returns the Es/N0 to expect in dB, if that
    /// is not the last turn's.
    pub fn choose(&mut self, now: f64, must_reach: bool) -> Option<f64> {
        let (was_direct, was_trial) = (self.is_direct, std::mem::take(&mut self.is_trial));
        let is_free =
            self.given.is_none() && self.may_notice && now >= self.stubborn_until && !must_reach;
        let Some(direct_db) = self.peer.and_then(|peer| peer.snrs_db[0]).filter(|_| is_free) else {
            self.is_direct = false;
            return None;
        };
        let both_db = to_db(from_db(direct_db) + self.relayed_db.map_or(0.0, from_db));
        let bias = if was_direct || was_trial { HYSTERESIS } else { HYSTERESIS.recip() };
        let direct = bias * bits(direct_db);
        self.is_direct = direct > RELAYED_SHARE * bits(both_db);
        if !was_direct {
            self.next_trial = now + TRIAL_INTERVAL + 100.0 * self.guard().unwrap_or(0.0);
        } else if self.is_direct && now > self.next_trial && direct < RELAYED_SHARE * MOST_BITS {
            (self.is_direct, self.is_trial) = (false, true);
            return None;
        }
        (self.is_direct != was_direct).then_some(if self.is_direct { direct_db } else { both_db })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_guard_follows_a_slow_relay_but_not_one_hold_up() {
        let mut route = Route { may_notice: true, ..Route::default() };
        let guards = [0.01, 1.0, 0.01, 0.01, 0.01, 0.01, 0.4, 0.4].map(|delay| {
            route.sent(7, 0.0, 0.05);
            route.hear_echo(7, 0.05 + delay);
            (1e3 * route.guard().unwrap()).round()
        });
        assert_eq!(guards, [17.0, 17.0, 17.0, 17.0, 17.0, 17.0, 17.0, 602.0]);
        assert!((route.shortest_delay.unwrap() - 0.01).abs() < 1e-9);
    }
}
