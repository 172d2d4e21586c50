//! The receiving half: puts the stream in order, and remembers which frames came.

use std::collections::{BTreeMap, VecDeque};

use super::frame::{Chunk, Frame, WINDOW};
use crate::base::pool::Pooled;

/// Frames that an acknowledgement reaches back over. Older ones count as lost.
const MEMORY: usize = 1024;
/// Separate pieces that may wait for a hole before them.
const MAX_PIECES: usize = 1 << 14;

/// Where a new frame stands among those that have come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    Latest,
    /// A later one came first, as the robust end of a turn does on a weak path beside a relay.
    Overtaken,
}

#[derive(Default)]
pub(super) struct Incoming {
    /// The stream from `consumed` on, with zeros in its holes.
    buffer: VecDeque<u8>,
    consumed: u64,
    /// The end of what has come without a hole, and the later pieces as start and end.
    pub whole: u64,
    pieces: BTreeMap<u64, u64>,
    pub latest: u32,
    /// Whether `latest` and each frame before it came, as far back as the sender still asks.
    came: VecDeque<bool>,
}

impl Incoming {
    pub fn limit(&self) -> u64 {
        self.consumed + WINDOW as u64
    }

    /// `None` for a frame that has come before, or does not fit. It then counts as not received.
    pub fn accept(&mut self, frame: &Frame) -> Option<Order> {
        let ahead = frame.number.wrapping_sub(self.latest);
        let fits = |(offset, data): &Chunk| {
            offset + data.len() as u64 <= self.limit()
                && (*offset <= self.whole || self.pieces.len() < MAX_PIECES)
        };
        if !frame.chunks.iter().all(fits) {
            return None;
        }
        let order = if (1..1 << 31).contains(&ahead) {
            (1..ahead).take(MEMORY).for_each(|_| self.came.push_front(false));
            self.came.push_front(true);
            self.came.truncate(1 + MEMORY.min(frame.unresolved.into()));
            self.latest = frame.number;
            Order::Latest
        } else {
            *self.came.get_mut(ahead.wrapping_neg() as usize).filter(|came| !**came)? = true;
            Order::Overtaken
        };
        frame.chunks.iter().for_each(|(offset, data)| self.store(*offset, data));
        Some(order)
    }

    fn store(&mut self, offset: u64, data: &[u8]) {
        let start = offset.max(self.whole);
        let end = offset + data.len() as u64;
        if end <= start {
            return;
        }
        let [from, to] = [start, end].map(|offset| (offset - self.consumed) as usize);
        self.buffer.resize(self.buffer.len().max(to), 0);
        self.buffer
            .range_mut(from..to)
            .zip(&data[(start - offset) as usize..])
            .for_each(|(to, from)| *to = *from);
        let known = self.pieces.entry(start).or_default();
        *known = end.max(*known);
        while let Some(piece) = self.pieces.first_entry().filter(|piece| *piece.key() <= self.whole)
        {
            self.whole = self.whole.max(piece.remove());
        }
    }

    /// The bitmap of frames before the latest.
    pub fn earlier(&self) -> Pooled<u8> {
        let mut bitmap = Pooled::filled(0, self.came.len().saturating_sub(1).div_ceil(8));
        for (i, &came) in self.came.iter().skip(1).enumerate() {
            bitmap[i / 8] |= u8::from(came) << (i % 8);
        }
        bitmap
    }

    /// The next record's first byte and its content, once it is whole.
    pub fn record(&mut self) -> Option<(u8, Pooled<u8>)> {
        let ready = (self.whole - self.consumed) as usize;
        let length = (ready >= 3)
            .then(|| 3 + usize::from(u16::from_be_bytes([self.buffer[1], self.buffer[2]])));
        let length = length.filter(|&length| length <= ready)?;
        let kind = self.buffer[0];
        self.consumed += length as u64;
        Some((kind, self.buffer.drain(..length).skip(3).collect()))
    }
}
