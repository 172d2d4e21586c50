//! Brings the direct and the relayed copy of each frame together, for those who measure frames.
//!
//! A source sends a turn of frames, and the relay then repeats them in the same order. So a direct copy
//! waits until the relay has sent that frame or a later one, or until the source's next turn.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::base::math::{from_db, maximal_ratio, to_db};
use crate::phy::Equalized;

/// The most samples that wait: as many as a relay holds for one turn, which take 256 MB.
const MOST_SAMPLES: usize = 1 << 25;

/// Which copy of a frame is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum CopyChoice {
    Direct,
    Relayed,
    /// The two added up by maximal ratio, or the one that came.
    Combined,
}

impl CopyChoice {
    /// As `--copy` takes it.
    pub fn name(self) -> &'static str {
        ["direct", "relayed", "combined"][self as usize]
    }
}

/// One copy of a frame, as it comes in.
pub(crate) struct Arrival<T> {
    pub frame: T,
    /// It rises from each frame that the source sends to the next.
    pub order: u32,
    pub is_marked: bool,
    /// The frame ends a turn.
    pub yields: bool,
    pub samples: usize,
}

impl Arrival<Equalized> {
    pub fn of(frame: Equalized, order: u32) -> Self {
        let samples = frame.header.burst_samples(frame.numerology);
        Self { order, is_marked: frame.is_relayed, yields: frame.header.yields, samples, frame }
    }
}

/// The copies of one frame. At least one has come.
pub(crate) struct Pair<T> {
    pub order: u32,
    pub direct: Option<T>,
    pub relayed: Option<T>,
}

pub(crate) struct Pairing<T> {
    /// Whether direct copies wait. A relayed copy sets it, and too long a wait for one clears it.
    pub expects_relay: bool,
    waiting: VecDeque<Arrival<T>>,
    samples: usize,
    /// The highest order that has come.
    latest: Option<u32>,
    /// The source has yielded, or the relay has begun.
    is_relays_turn: bool,
    ready: VecDeque<Pair<T>>,
}

impl<T> Pairing<T> {
    /// Unless it `expects_relay`, the copies of a relay's first turn come out one by one.
    pub fn new(expects_relay: bool) -> Self {
        Self {
            expects_relay,
            waiting: VecDeque::new(),
            samples: 0,
            latest: None,
            is_relays_turn: false,
            ready: VecDeque::new(),
        }
    }

    pub fn push(&mut self, arrival: Arrival<T>) {
        let order = arrival.order;
        // A source never goes back, so this tells a relay that sets no mark, or a mark that was misread.
        let is_relayed = arrival.is_marked || Some(order) <= self.latest;
        self.latest = self.latest.max(Some(order));
        if is_relayed {
            (self.expects_relay, self.is_relays_turn) = (true, true);
            self.release_before(order);
            let direct = self.take_if(|first| first == order).map(|twin| twin.frame);
            return self.ready.push_back(Pair { order, direct, relayed: Some(arrival.frame) });
        }
        if std::mem::replace(&mut self.is_relays_turn, arrival.yields) {
            self.flush();
        }
        self.samples += arrival.samples;
        self.waiting.push_back(arrival);
        self.expects_relay &= self.samples <= MOST_SAMPLES;
        if !self.expects_relay {
            self.flush();
        }
    }

    /// The next frame of which no further copy is expected.
    pub fn pop(&mut self) -> Option<Pair<T>> {
        self.ready.pop_front()
    }

    /// Gives up waiting for the relay's copies.
    pub fn flush(&mut self) {
        self.release_before(u32::MAX);
    }

    /// Drops the copies that wait.
    pub fn discard(&mut self) {
        self.waiting.clear();
        self.samples = 0;
    }

    fn take_if(&mut self, is_due: impl Fn(u32) -> bool) -> Option<Arrival<T>> {
        let first = self.waiting.pop_front_if(|first| is_due(first.order))?;
        self.samples -= first.samples;
        Some(first)
    }

    fn release_before(&mut self, end: u32) {
        while let Some(Arrival { frame, order, .. }) = self.take_if(|order| order < end) {
            self.ready.push_back(Pair { order, direct: Some(frame), relayed: None });
        }
    }
}

impl<T> Pair<T> {
    /// Without the copy that `choice` leaves out. It may then be empty.
    pub fn keeping(self, choice: CopyChoice) -> Self {
        Self {
            order: self.order,
            direct: self.direct.filter(|_| choice != CopyChoice::Relayed),
            relayed: self.relayed.filter(|_| choice != CopyChoice::Direct),
        }
    }
}

impl Pair<Equalized> {
    /// Its copies added up. A blind frame's symbols still hold the channel, so it gives the stronger one.
    pub fn sum(self) -> Option<Equalized> {
        self.direct.into_iter().chain(self.relayed).reduce(|mut sum, other| {
            if sum.header.blind || sum.noise.len() != other.noise.len() {
                return if sum.quality.snr_db > other.quality.snr_db { sum } else { other };
            }
            let cells = sum.symbols.iter_mut().zip(&mut sum.noise);
            for ((y, v), (&x, &w)) in cells.zip(other.symbols.iter().zip(&other.noise)) {
                (*y, *v) = maximal_ratio([*y, x], [*v, w]);
            }
            sum.quality.snr_db = to_db(from_db(sum.quality.snr_db) + from_db(other.quality.snr_db));
            sum
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A word such as `d3` is the direct copy of frame 3, `r3` the relay's and `u3` an unmarked one of the
    /// relay's. With `!` it yields. In the result, a frame's number stands between its two copies.
    fn pairs(expects_relay: bool, heard: &str) -> String {
        let mut pairing = Pairing::new(expects_relay);
        for word in heard.split(' ') {
            let (frame, order) = (&word[..1], word[1..2].parse().unwrap());
            let yields = word.ends_with('!');
            pairing.push(Arrival { frame, order, is_marked: frame == "r", yields, samples: 1 });
        }
        let words = std::iter::from_fn(|| pairing.pop()).map(|Pair { order, direct, relayed }| {
            format!("{}{order}{}", direct.unwrap_or("-"), relayed.unwrap_or("-"))
        });
        Vec::from_iter(words).join(" ")
    }

    #[test]
    fn copies_meet_whichever_are_lost_and_none_waits_past_its_turn() {
        assert_eq!(pairs(true, "d0 d1 d2! r0 r1 r2!"), "d0r d1r d2r");
        assert_eq!(pairs(true, "d1 d2 r0 r2 r3!"), "-0r d1- d2r -3r");
        assert_eq!(pairs(true, "d0 d1! r0 d2 d3! d4"), "d0r d1- d2- d3-");
        assert_eq!(pairs(true, "d1 d2! u0 u1 u2!"), "-0u d1u d2u");
        assert_eq!(pairs(false, "d0! r0! d1! r1!"), "d0- -0r d1r");
    }

    #[test]
    fn with_no_relay_it_stops_waiting() {
        let mut pairing = Pairing::new(true);
        for order in 0..4 {
            let samples = MOST_SAMPLES / 2;
            pairing.push(Arrival { frame: (), order, is_marked: false, yields: false, samples });
            assert_eq!(std::iter::from_fn(|| pairing.pop()).count(), [0, 0, 3, 1][order as usize]);
        }
    }
}
