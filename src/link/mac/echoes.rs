//! Knows a station's own frames when they come back, from its radio's leakage or from a relay.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::phy::{Header, Kind, SEQUENCE_MASK};

/// How many of its latest frames a station knows again.
const MEMORY: u32 = 1 << 12;

#[derive(Clone, Copy)]
struct LatestSent {
    sender: u8,
    sequence: u32,
    /// Training frames are its own too, whatever their numbers.
    trains: bool,
}

/// Its clones are one record, so that the synchroniser can keep echoes out of its counts.
#[derive(Clone, Default)]
pub(crate) struct Echoes(Arc<Mutex<Option<LatestSent>>>);

impl Echoes {
    fn lock(&self) -> MutexGuard<'_, Option<LatestSent>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes the latest frame that the station has sent, and whether it also sends training frames.
    pub(super) fn note_sent(&self, sender: u8, sequence: u32, trains: bool) {
        *self.lock() = Some(LatestSent { sender, sequence, trains });
    }

    pub fn contains(&self, header: &Header) -> bool {
        self.lock().is_some_and(|sent| {
            let age = sent.sequence.wrapping_sub(header.sequence) & SEQUENCE_MASK;
            (header.sender == sent.sender && age < MEMORY)
                || (header.kind == Kind::TRAINING && sent.trains)
        })
    }
}
