//! Keeps the frames that failed, and adds a later copy of one to them: the direct and the relayed one, a
//! file that is sent twice, or a link's repeat.
//!
//! Copies are added as symbols, by maximal ratio (Chase, 1985). Their SNRs then add exactly, which those
//! of their bits' LLRs would not.

mod headerless;
mod pairing;
mod stored;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use self::headerless::Headerless;
pub(crate) use self::pairing::{Arrival, CopyChoice, Pair, Pairing};
use self::stored::Stored;
use crate::phy::frame::header::Header;
use crate::phy::{Captured, Equalized};

/// The latest failures that are kept whatever their size, as far as [`MOST_BYTES`] allows. That holds
/// as many of the longest version 2 frames.
const LEAST_FRAMES: usize = 256;
const MOST_BYTES: usize = 1 << 30;
/// Older failures are kept within these limits.
const MOST_FRAMES: usize = 4096;
const USUAL_BYTES: usize = 64 << 20;
/// The most copies in one sum.
const MOST_COPIES: usize = 16;

/// The decoding threads of one receiver share it.
#[derive(Clone, Default)]
pub(crate) struct Copies(Arc<Mutex<Store>>);

#[derive(Default)]
struct Store {
    /// The latest last.
    frames: VecDeque<Stored>,
    bytes: usize,
    /// The most frames, where few are enough.
    limit: Option<usize>,
    spare: Stored,
    headerless: Headerless,
}

impl Copies {
    /// A store of only the latest `frames`.
    pub fn of_at_most(frames: usize) -> Self {
        Self(Arc::new(Mutex::new(Store { limit: Some(frames), ..Store::default() })))
    }

    fn lock(&self) -> MutexGuard<'_, Store> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Keeps a frame that has failed, and returns the sums that are worth decoding: with all earlier
    /// copies, and then with only the latest, in case another was of a frame that is nearly the same.
    pub(in crate::phy) fn keep(&self, frame: &Equalized) -> Vec<Equalized> {
        let store = &mut *self.lock();
        store.spare.fill(frame);
        let new = &store.spare;
        let namesakes =
            || store.frames.iter().rev().filter(|old| old.header.is_of_same_frame(&frame.header));
        // The same samples over again bring nothing new, and would be trusted twice.
        if namesakes().any(|old| old.is_identical(new)) {
            return Vec::new();
        }
        let copies =
            Vec::from_iter(namesakes().take(MOST_COPIES - 1).filter(|old| old.agrees_with(frame)));
        let counts = [copies.len(), 1].into_iter().take(copies.len());
        let sums = counts.map(|count| stored::sum(frame.clone(), &copies[..count])).collect();
        store.push_spare();
        sums
    }

    /// Drops the copies of a frame that has arrived.
    pub(super) fn forget(&self, frame: &Equalized) {
        let Store { frames, bytes, .. } = &mut *self.lock();
        frames.retain(|old| {
            let is_done = old.header.is_of_same_frame(&frame.header) && old.agrees_with(frame);
            *bytes -= if is_done { old.bytes() } else { 0 };
            !is_done
        });
    }

    /// The header of the latest failure with this [identity](Header::identity).
    pub(super) fn header_of(&self, identity: u32) -> Option<Header> {
        self.lock()
            .frames
            .iter()
            .rev()
            .map(|old| old.header)
            .find(|header| header.identity() == identity)
    }

    /// The SNR that each cell has gathered in all copies with this header, as a ratio.
    pub(in crate::phy) fn snrs(&self, header: &Header) -> Vec<f32> {
        let store = self.lock();
        stored::snrs(
            store
                .frames
                .iter()
                .rev()
                .filter(|old| old.header.is_of_same_frame(header))
                .take(MOST_COPIES),
        )
    }

    /// Keeps a burst whose header could not be read. If that resembles the header of a frame that has
    /// failed, it returns the burst under that header.
    pub(super) fn keep_headerless(&self, burst: &Captured) -> Option<Captured> {
        let Store { frames, headerless, .. } = &mut *self.lock();
        let latest = frames.iter().rev().take(2 * LEAST_FRAMES);
        headerless.keep(burst, latest.map(|old| (old.header, &old.header_signs[..])))
    }

    /// Keeps a burst whose header could not be read, for a frame that is still to be decoded.
    pub fn keep_for_later(&self, burst: &Captured) {
        self.lock().headerless.keep(burst, std::iter::empty());
    }

    /// The kept burst whose unread header most resembles that of `frame`, under that header.
    pub(super) fn headerless_like(&self, frame: &Equalized) -> Option<Captured> {
        self.lock().headerless.find(frame.header, frame.numerology)
    }
}

impl Store {
    fn push_spare(&mut self) {
        self.bytes += self.spare.bytes();
        self.frames.push_back(std::mem::take(&mut self.spare));
        loop {
            let count = self.frames.len();
            let is_full = count > self.limit.unwrap_or(MOST_FRAMES)
                || self.bytes > if count > LEAST_FRAMES { USUAL_BYTES } else { MOST_BYTES };
            let Some(oldest) = self.frames.pop_front_if(|_| is_full) else { return };
            self.bytes -= oldest.bytes();
            self.spare = oldest;
        }
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;

    #[test]
    fn it_keeps_256_frames_of_any_size_and_more_only_while_they_are_small() {
        for (cells, sent, kept) in [(50_000, 300, LEAST_FRAMES), (50, 5000, MOST_FRAMES)] {
            let copies = Copies::default();
            let mut frame = Equalized {
                header: Header { copies: 1, ..Header::default() },
                numerology: Default::default(),
                is_relayed: false,
                symbols: vec![Complex32::ONE; cells],
                noise: vec![0.1; cells],
                quality: Default::default(),
            };
            for sequence in 0..sent {
                frame.header.sequence = sequence;
                assert!(copies.keep(&frame).is_empty());
            }
            let oldest = sent - kept as u32;
            assert!(copies.header_of(oldest).is_some() && copies.header_of(oldest - 1).is_none());
            assert!(copies.lock().bytes <= 6 * kept * (cells + 100));
        }
    }
}
