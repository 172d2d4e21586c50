//! Hybrid ARQ: which shaped frames to hold, ask for and repeat in part.
//!
//! The receiver holds a frame that failed, and names the parts that it lacks beside its acknowledgements.
//! The sender repeats those, and the receiver adds them to what it has. Where either no longer has the
//! frame, or a new one would be shorter, the bytes go out again by plain ARQ.

use std::collections::VecDeque;

use super::arq::{MOST_ENTRIES, TxStatus};
use crate::base::pool::{self, Pooled};
use crate::phy::{Packet, Scheme, Shortfall};

/// The most frames that the sender keeps, which is more than may be in flight: up to 16 MB.
const MOST_SENT: usize = 1024;
/// The most repeats of a frame, and of one of version 3. That holds up far more data behind it, in longer turns.
const MOST_REPEATS: [u8; 2] = [8, 3];
/// A whole turn may fail on a weak direct path, and wait for the relay's copies.
const MOST_HELD: usize = 2048;
/// The receiver names a frame in this many turns, in case an answer is lost.
const TURNS_NAMED: u8 = 2;

/// A frame with data, as the sender keeps it.
pub(super) struct Sent {
    pub scheme: Scheme,
    pub packet: Packet,
    /// The link's number and the PHY's sequence number of the frame, or of its latest repeat.
    pub number: u32,
    pub sequence: u32,
    pub repeats: u8,
}

impl Drop for Sent {
    fn drop(&mut self) {
        pool::recycle(std::mem::take(&mut self.packet.payload));
    }
}

/// One of the peer's frames that has failed here.
struct Held {
    sequence: u32,
    /// The identity that it is kept under: its own, or that of the frame which it repeats.
    original: u32,
    /// The turns in which it is still to be named.
    turns: u8,
}

#[derive(Default)]
pub(super) struct Harq {
    in_flight: VecDeque<Sent>,
    /// The frames that the peer has asked for.
    due: VecDeque<(Sent, Shortfall)>,
    held: VecDeque<Held>,
}

impl Harq {
    pub fn note_sent(&mut self, sent: Sent) {
        self.in_flight.push_back(sent);
        self.in_flight.drain(..self.in_flight.len().saturating_sub(MOST_SENT));
    }

    /// Takes the peer's word on which frames came, and on which of the others it holds.
    pub fn resolve(&mut self, statuses: &[TxStatus], held: &[(u16, Shortfall)]) {
        for status in statuses {
            // A frame that found no data to carry gets no status.
            while self
                .in_flight
                .pop_front_if(|sent| {
                    (1..1 << 31).contains(&status.number.wrapping_sub(sent.number))
                })
                .is_some()
            {}
            let Some(sent) = self.in_flight.pop_front_if(|sent| sent.number == status.number)
            else {
                continue;
            };
            let named = held.iter().find(|(sequence, shortfall)| {
                *sequence == sent.sequence as u16 && shortfall.parts != 0
            });
            let most = MOST_REPEATS[usize::from(sent.scheme.version() == 3)];
            if let Some(&(_, shortfall)) =
                named.filter(|_| !status.delivered && sent.repeats < most)
            {
                self.due.push_back((sent, shortfall));
            }
        }
        self.due.truncate(2 * MOST_ENTRIES);
    }

    /// The next frame to repeat, and its parts, where new frames would have this many `bits` a symbol. A
    /// rate that is no lower than the frame's own would only fail again.
    pub fn next_repeat(&mut self, bits: f64) -> Option<(Sent, u8)> {
        let is_worth = |(sent, shortfall): &(Sent, Shortfall)| {
            let own = sent.scheme.bits_per_symbol();
            bits >= own || 8.0 * own >= bits * f64::from(shortfall.eighths)
        };
        std::iter::from_fn(|| self.due.pop_front())
            .find(is_worth)
            .map(|(sent, shortfall)| (sent, shortfall.parts))
    }

    /// Notes how a copy of the peer's frame with this PHY `sequence` number has fared. `failed` is the
    /// identity of the frame that is held for it, if it has not passed.
    pub fn note_heard(&mut self, sequence: u32, failed: Option<u32>) {
        self.held.retain(|held| held.sequence != sequence);
        self.held.extend(failed.map(|original| Held { sequence, original, turns: TURNS_NAMED }));
        self.held.drain(..self.held.len().saturating_sub(MOST_HELD));
    }

    /// The frames to name in the turn that begins, given what each one's `shortfall` is.
    pub fn begin_turn(
        &mut self,
        shortfall: impl Fn(u32) -> Option<Shortfall>,
    ) -> Pooled<(u16, Shortfall)> {
        self.held.drain(..self.held.len().saturating_sub(MOST_ENTRIES));
        let entry = |held: &Held| Some((held.sequence as u16, shortfall(held.original)?));
        let named = self.held.iter().filter_map(entry).collect();
        self.held.retain_mut(|held| {
            held.turns -= 1;
            held.turns > 0
        });
        named
    }
}
