//! Decodes a listener's frames on several cores, and delivers them in order.
//!
//! The threads take turns at the listener. Each reads until it has found frames, and then decodes
//! those itself while the next one reads. So a frame stays in one core's cache, never queues between
//! stages, and never waits for others to make up a batch.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, PoisonError};

use super::Listener;
use crate::phy::{FrameDecoder, Packet};

/// Beyond this the listener, which only one can have at a time, is the limit.
const MOST_THREADS: usize = 6;

pub(crate) fn usual_threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from).min(MOST_THREADS)
}

/// Turns whose packets may wait for an earlier one's.
const MOST_WAITING: u64 = 64;

/// Puts the turns' packets back in order.
struct Order<F> {
    deliver: F,
    /// The turn that is due, and from that one on the packets of those that are done.
    due: u64,
    waiting: VecDeque<Option<Vec<Packet>>>,
    /// Lists of packets that have been delivered, for their buffers.
    spent: Vec<Vec<Packet>>,
}

impl<F: FnMut(&Packet)> Order<F> {
    /// Takes a turn's packets, and gives a spent list in exchange.
    fn finish(&mut self, turn: u64, packets: Vec<Packet>) -> Vec<Packet> {
        let place = (turn - self.due) as usize;
        self.waiting.resize(self.waiting.len().max(place + 1), None);
        self.waiting[place] = Some(packets);
        while let Some(Some(packets)) = self.waiting.pop_front_if(|done| done.is_some()) {
            packets.iter().for_each(&mut self.deliver);
            self.spent.push(packets);
            self.due += 1;
        }
        self.spent.pop().unwrap_or_default()
    }
}

/// Runs a thread for each decoder until the listener ends.
pub(super) fn decode_all(
    listener: Listener,
    decoders: Vec<FrameDecoder>,
    deliver: impl FnMut(&Packet) + Send,
) {
    let order = Mutex::new(Order { deliver, due: 0, waiting: VecDeque::new(), spent: Vec::new() });
    let front = Mutex::new((listener, 0));
    let moved = Condvar::new();
    let work = |mut decoder: FrameDecoder| {
        let (mut frames, mut packets) = (Vec::new(), Vec::new());
        loop {
            let turn: u64 = {
                let (listener, turns) = &mut *front.lock().unwrap_or_else(PoisonError::into_inner);
                listener.recycle(&mut frames);
                while frames.is_empty() {
                    if !listener.step_into(&mut frames) {
                        return;
                    }
                }
                *turns += 1;
                *turns - 1
            };
            packets.extend(frames.iter().filter_map(|frame| decoder.decode(frame)));
            let order = order.lock().unwrap_or_else(PoisonError::into_inner);
            let order = moved.wait_while(order, |order| order.due + MOST_WAITING < turn);
            packets = order.unwrap_or_else(PoisonError::into_inner).finish(turn, packets);
            moved.notify_all();
            decoder.recycle(&mut packets);
        }
    };
    std::thread::scope(|scope| {
        decoders.into_iter().for_each(|decoder| drop(scope.spawn(|| work(decoder))))
    });
}

#[cfg(test)]
mod tests {
    use super::super::Timeouts;
    use super::*;
    use crate::base::allocations;
    use crate::base::stop::Stop;
    use crate::fec::Code;
    use crate::model::Modem;
    use crate::node::bench::Playback;
    use crate::phy::{Monitor, Reception, Scheme};

    /// The numbers of the packets delivered, each with the allocations that its thread had made by then.
    fn run(modem: &str, snr_db: f64, threads: usize) -> Vec<(u32, u64)> {
        let reception = Reception::default();
        let monitor = Monitor::default();
        let scheme = Scheme::new(
            Modem::open(modem).unwrap(),
            Code::open("wifi-1944-12").unwrap(),
            reception.numerology,
        );
        let source = Playback::new(&scheme, snr_db).unwrap().repeated(6);
        let listener = Listener::new(
            Box::new(source),
            None,
            reception.numerology,
            Timeouts::default(),
            &monitor,
            &Stop::default(),
        );
        let mut seen = Vec::with_capacity(1000);
        let decoders = (0..threads).map(|_| FrameDecoder::new(&reception, &monitor)).collect();
        decode_all(listener, decoders, |packet| {
            seen.push((packet.sequence, allocations::on_this_thread()))
        });
        seen
    }

    #[test]
    fn frames_stay_in_order_on_any_number_of_threads() {
        for threads in [1, 2, 5] {
            let numbers: Vec<_> =
                run("learned8", 17.0, threads).iter().map(|(number, _)| *number).collect();
            assert_eq!(numbers, Vec::from_iter((0..6).flat_map(|_| 0..Playback::FRAMES as u32)));
        }
    }

    #[test]
    fn a_running_receiver_allocates_nothing() {
        for (modem, snr_db) in [("learned8", 17.0), ("qpsk", 2.6), ("relay-7-8", 5.0)] {
            let seen = run(modem, snr_db, 1);
            let warm = seen[seen.len() / 2].1;
            let late = seen[seen.len() - 5].1;
            assert!(warm > 0 && late == warm, "{modem}: {} allocations", late - warm);
        }
    }
}
