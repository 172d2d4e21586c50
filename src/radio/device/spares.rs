//! The buffers that a radio's thread reads into.

use crossbeam_channel::{Receiver, Sender, bounded};
use num_complex::Complex32;

use crate::radio::Chunk;

/// Enough for the decoders to fall 13 ms behind.
const STOCK: usize = 64;

/// A stock that is written once in advance. Memory that has never been touched is slow, and a thread that took
/// some whenever the decoders were late would make them later still.
pub(crate) struct Spares {
    returned: Receiver<Chunk>,
    /// The latest last, since that one may still be in the cache.
    idle: Vec<Chunk>,
}

impl Spares {
    /// For chunks of about that `length`, on one or two `antennas`. Spent ones come back through the sender.
    pub fn new(length: usize, antennas: usize) -> (Sender<Chunk>, Self) {
        let (returns, returned) = bounded(STOCK);
        let chunk = |_| {
            Chunk::of_antennas([1, antennas - 1].map(|count| vec![Complex32::ONE; count * length]))
        };
        (returns, Self { returned, idle: (0..STOCK).map(chunk).collect() })
    }

    /// It holds old samples, or none.
    pub fn take(&mut self) -> Chunk {
        self.idle.extend(self.returned.try_iter().take(STOCK - self.idle.len()));
        self.idle.pop().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::allocations;

    #[test]
    fn backlogs_within_the_stock_allocate_nothing_and_one_beyond_it_is_served() {
        let (returns, mut spares) = Spares::new(100, 2);
        let mut backlog = Vec::with_capacity(STOCK);
        let before = allocations::on_this_thread();
        for depth in [1, STOCK, 3, STOCK] {
            backlog.drain(..).for_each(|chunk| returns.try_send(chunk).unwrap());
            backlog.extend((0..depth).map(|_| spares.take()));
            assert!(backlog.iter().all(|chunk| chunk.samples.len() + chunk.second.len() == 200));
        }
        assert_eq!(allocations::on_this_thread(), before);
        assert!(spares.take().samples.is_empty());
    }
}
