//! The sending half: what has to go out, and what is on its way.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use super::frame::{CHUNK_OVERHEAD, Chunk, Frame, WINDOW};
use crate::base::pool::Pooled;

/// Frames with data that may be unaccounted for at one time.
const MAX_IN_FLIGHT: usize = 1000;

struct SentFrame {
    number: u32,
    mcs: Option<usize>,
    ranges: Pooled<Range<u64>>,
}

/// Whether a frame with data arrived.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TxStatus {
    pub number: u32,
    /// The index of the MCS that it was sent with. A repeat has none.
    pub mcs: Option<usize>,
    pub delivered: bool,
}

#[derive(Default)]
pub(super) struct Outgoing {
    /// The stream from `acknowledged` on.
    buffer: VecDeque<u8>,
    pub acknowledged: u64,
    /// The first byte never sent, and the first that the other end has no room for.
    next: u64,
    limit: u64,
    /// Ranges to send again, as start and end.
    lost: BTreeMap<u64, u64>,
    in_flight: VecDeque<SentFrame>,
    /// The latest frames that were lost.
    repeatable: VecDeque<SentFrame>,
}

impl Outgoing {
    fn end(&self) -> u64 {
        self.acknowledged + self.buffer.len() as u64
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend(bytes);
    }

    /// Bytes that have not been sent once. A full window counts as more than any caller allows.
    pub fn backlog(&self) -> usize {
        if self.buffer.len() >= WINDOW { usize::MAX } else { (self.end() - self.next) as usize }
    }

    /// Bytes that wait to be sent again.
    pub fn lost_bytes(&self) -> usize {
        self.lost.iter().map(|(start, end)| (end - start) as usize).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.buffer.is_empty()
    }

    pub fn can_send(&self) -> bool {
        self.in_flight.len() < MAX_IN_FLIGHT
            && (!self.lost.is_empty() || self.next < self.end().min(self.limit))
    }

    pub fn oldest_in_flight(&self) -> Option<u32> {
        self.in_flight.front().map(|sent| sent.number)
    }

    /// Chunks that fill up to `room` bytes of a frame, lost ones first. A lost range is cut afresh, so it
    /// can go out at another rate.
    pub fn take(&mut self, number: u32, mcs: usize, mut room: usize) -> Pooled<Chunk> {
        let mut ranges = Pooled::default();
        while room > CHUNK_OVERHEAD && self.can_send() {
            let (start, end) =
                self.lost.pop_first().unwrap_or((self.next, self.end().min(self.limit)));
            let cut = end.min(start + (room - CHUNK_OVERHEAD) as u64);
            if start == self.next {
                self.next = cut;
            } else if cut < end {
                self.lost.insert(cut, end);
            }
            room -= CHUNK_OVERHEAD + (cut - start) as usize;
            ranges.push(start..cut);
        }
        let index = |offset: u64| (offset - self.acknowledged) as usize;
        let chunk = |range: &Range<u64>| {
            (
                range.start,
                self.buffer.range(index(range.start)..index(range.end)).copied().collect(),
            )
        };
        let chunks: Pooled<_> = ranges.iter().map(chunk).collect();
        self.in_flight.extend((!chunks.is_empty()).then_some(SentFrame {
            number,
            mcs: Some(mcs),
            ranges,
        }));
        chunks
    }

    /// Puts the bytes of the lost frame `earlier` in flight again as frame `number`, unless some have gone
    /// out since.
    pub fn repeat(&mut self, earlier: u32, number: u32) -> bool {
        let place = self.repeatable.iter().rposition(|sent| sent.number == earlier);
        let is_waiting = |range: &Range<u64>| self.lost.get(&range.start) == Some(&range.end);
        let frame = place.and_then(|place| self.repeatable.remove(place));
        let Some(SentFrame { ranges, .. }) =
            frame.filter(|sent| self.can_send() && sent.ranges.iter().all(is_waiting))
        else {
            return false;
        };
        self.lost.retain(|start, _| ranges.iter().all(|range| range.start != *start));
        self.in_flight.push_back(SentFrame { number, mcs: None, ranges });
        true
    }

    /// Takes an acknowledgement. The receiver answers only once a relay has had its turn, so each frame
    /// before its latest has come or never will.
    pub fn resolve(&mut self, report: &Frame) -> Pooled<TxStatus> {
        self.limit = self.limit.max(report.limit);
        let mut statuses = Pooled::default();
        let is_past = |sent: &mut SentFrame| report.latest.wrapping_sub(sent.number) < 1 << 31;
        while let Some(SentFrame { number, mcs, ranges }) = self.in_flight.pop_front_if(is_past) {
            let delivered = report.has_received(number);
            self.lost
                .extend(ranges.iter().filter(|_| !delivered).map(|range| (range.start, range.end)));
            statuses.push(TxStatus { number, mcs, delivered });
            self.repeatable.extend((!delivered).then_some(SentFrame { number, mcs, ranges }));
        }
        self.repeatable.drain(..self.repeatable.len().saturating_sub(MAX_IN_FLIGHT));
        let in_flight =
            self.in_flight.iter().flat_map(|sent| &*sent.ranges).map(|range| range.start);
        let needed = in_flight.chain(self.lost.keys().next().copied()).fold(self.next, u64::min);
        self.buffer.drain(..(needed - self.acknowledged) as usize);
        self.acknowledged = needed;
        statuses
    }
}
