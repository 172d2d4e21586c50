//! The queue of transmissions between a node and its radio's thread. Its size counts samples.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use crate::radio::Transmission;

/// The queue holds this many seconds of samples, within the two limits below.
const QUEUE_SECONDS: f64 = 0.25;
/// Eight of a HackRF's buffers, and 32 MB.
const MIN_SAMPLES: usize = 1 << 20;
const MAX_SAMPLES: usize = 1 << 22;
/// More than that holds of the shortest frames.
const MOST_TRANSMISSIONS: usize = 1 << 13;

/// The node's end.
pub(super) struct Outbox {
    queue: Sender<Transmission>,
    waiting: Arc<AtomicUsize>,
    capacity: usize,
    freed: Receiver<()>,
}

/// The radio's end.
pub(super) struct Backlog {
    queue: Receiver<Transmission>,
    waiting: Arc<AtomicUsize>,
    freed: Sender<()>,
}

/// `rate` is in samples a second.
pub(super) fn open(rate: f64) -> (Outbox, Backlog) {
    let (sender, receiver) = bounded(MOST_TRANSMISSIONS);
    let (tell_freed, freed) = bounded(1);
    let waiting = Arc::new(AtomicUsize::new(0));
    let capacity = ((QUEUE_SECONDS * rate) as usize).clamp(MIN_SAMPLES, MAX_SAMPLES);
    (
        Outbox { queue: sender, waiting: waiting.clone(), capacity, freed },
        Backlog { queue: receiver, waiting, freed: tell_freed },
    )
}

/// Its memory, in samples. Even an empty one takes some.
fn size(transmission: &Transmission) -> usize {
    transmission.samples.len() + transmission.second.len() + 16
}

impl Outbox {
    /// A queue with any room takes a transmission of any size.
    pub fn has_room(&self) -> bool {
        self.waiting.load(Ordering::Relaxed) < self.capacity && !self.queue.is_full()
    }

    /// Waits for room. False if the radio's thread has ended.
    pub fn push(&self, transmission: Transmission) -> bool {
        while !self.has_room() && self.freed.recv().is_ok() {}
        self.waiting.fetch_add(size(&transmission), Ordering::Relaxed);
        self.queue.send(transmission).is_ok()
    }
}

impl Backlog {
    pub fn pop(&self, wait: Duration) -> Result<Transmission, RecvTimeoutError> {
        let transmission = self.queue.recv_timeout(wait)?;
        self.waiting.fetch_sub(size(&transmission), Ordering::Relaxed);
        let _ = self.freed.try_send(());
        Ok(transmission)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn room_goes_by_samples_and_not_by_frames() {
        for length in [500, 50_000] {
            let (outbox, backlog) = open(8e6);
            let mut queued = 0;
            while outbox.has_room() {
                let samples = vec![Default::default(); length];
                assert!(outbox.push(Transmission::new(samples)));
                queued += length;
            }
            assert!((1_900_000..=2_050_000).contains(&queued), "{queued}");
            backlog.pop(Duration::ZERO).unwrap();
            assert!(outbox.has_room());
        }
    }
}
