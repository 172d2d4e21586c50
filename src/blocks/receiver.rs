//! The whole receiver as one block, on several cores.
//!
//! The threads take turns at the input. Each searches chunks until it has found frames, and then decodes
//! those itself while the next one searches. So a frame stays in one core's cache, never queues between
//! stages, and never waits for others to make up a batch.
//!
//! The frames of a version 3 burst build on each other. While chunks are waiting, a turn therefore takes a whole burst.
//! Otherwise it takes what has come, and leaves what it knows of the burst for the next turn.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, PoisonError};

use crossbeam_channel::RecvTimeoutError;
use futuresdr::runtime::dev::prelude::*;

use super::urgency::Urgency;
use super::{FrameReader, FrameWriter, Listener};
use crate::base::{pool, threads};
use crate::ofdm::LeanDemodulator;
use crate::phy::{Captured, Copies, FrameGrid, FrameReceiver, Observation, Packet, Reception};
use crate::radio::Chunk;

/// Turns whose packets may wait for an earlier one's.
const MOST_WAITING: u64 = 64;
/// Packets that may wait for the next block, whose thread may get no core for some milliseconds.
const OUTPUT_DEPTH: usize = 256;

/// Synchronises, equalises, demaps and decodes the [`Chunk`]s from `input` on a pool of threads, and
/// gives the good [`Packet`]s on `output` in the order that they came. It combines two antennas, and adds
/// any later copy of a frame that has failed to it.
#[derive(Block)]
#[blocking]
pub struct ReceiverBlock {
    listener: Listener,
    workers: Vec<Worker>,
    order: Order,
    /// Frames that have been found, and belong to the next turn.
    found: Vec<Captured>,
    #[input]
    input: FrameReader<Chunk>,
    #[output]
    output: FrameWriter<Packet>,
}

/// What one thread keeps from turn to turn.
struct Worker {
    receiver: FrameReceiver,
    frames: Vec<Captured>,
}

/// A frame's packet if it passed, and what anybody wants to see of it.
type Decoded = (Option<Packet>, Option<Box<Seen>>);

#[derive(Clone)]
enum Seen {
    Symbols(Observation),
    Grid(FrameGrid),
}

type Observer = Box<dyn FnMut(&Packet, Observation) + Send>;

/// Puts the turns' packets back in order.
#[derive(Default)]
struct Order {
    /// The turn that is due, and from that one on the packets of those that are done.
    due: u64,
    waiting: VecDeque<Option<Vec<Decoded>>>,
    /// In order, and not yet sent on.
    ready: VecDeque<Decoded>,
    observers: Vec<Observer>,
    grid_observer: Option<Box<dyn FnMut(FrameGrid) + Send>>,
    /// What the turn before the one that is due knows of a burst that it has ended within.
    burst: Box<LeanDemodulator>,
}

/// The number of `frames` that make a turn. While more samples `are_waiting`, it ends with a burst.
fn turn_length(frames: &[Captured], are_waiting: bool) -> usize {
    let ends_long_burst = |frame: &Captured| frame.is_last && frame.earlier > 0;
    match frames.iter().position(ends_long_burst) {
        Some(last) => last + 1,
        None if are_waiting && frames.last().is_some_and(|frame| !frame.is_last) => 0,
        None => frames.len(),
    }
}

impl Order {
    /// Takes a turn's packets.
    fn finish(&mut self, turn: u64, packets: Vec<Decoded>) {
        let place = (turn - self.due) as usize;
        self.waiting.resize(self.waiting.len().max(place + 1), None);
        self.waiting[place] = Some(packets);
        while let Some(Some(mut packets)) = self.waiting.pop_front_if(|done| done.is_some()) {
            self.ready.extend(packets.drain(..));
            pool::recycle(packets);
            self.due += 1;
        }
    }

    /// Whether all that is ready found room.
    fn send(&mut self, output: &mut FrameWriter<Packet>) -> bool {
        output.push_quietly(std::iter::from_fn(|| {
            loop {
                let (packet, seen) = self.ready.pop_front()?;
                match (seen.map(|seen| *seen), &packet, self.observers.split_last_mut()) {
                    (Some(Seen::Symbols(seen)), Some(packet), Some((last, others))) => {
                        others.iter_mut().for_each(|observer| observer(packet, seen.clone()));
                        last(packet, seen);
                    }
                    (Some(Seen::Grid(grid)), ..) => self.grid_observer.as_mut()?(grid),
                    _ => {}
                }
                if packet.is_some() {
                    return packet;
                }
            }
        }));
        self.ready.is_empty()
    }
}

impl ReceiverBlock {
    /// One thread for each core, as far as more threads help.
    pub fn usual_threads() -> usize {
        threads::usual_threads()
    }

    /// A receiver on `threads` threads, which report to the listener's monitor.
    pub fn new(mut listener: Listener, reception: &Reception, threads: usize) -> Self {
        let threads = threads.max(1);
        let mut reception = reception.clone();
        reception.iterative_budget.iter_mut().for_each(|share| *share /= threads as f64);
        listener.keep_headerless();
        let copies = Copies::default();
        let worker = |_| {
            let receiver = FrameReceiver::sharing(copies.clone(), &reception, listener.monitor());
            Worker { receiver, frames: Vec::new() }
        };
        Self {
            workers: (0..threads).map(worker).collect(),
            listener,
            order: Order::default(),
            found: Vec::new(),
            input: FrameReader::default(),
            output: FrameWriter::with_depth(OUTPUT_DEPTH),
        }
    }

    /// Shows each packet to `observer` before it is sent on, with its frame's symbols and channel. The
    /// receiver waits for that.
    pub fn observe(&mut self, observer: impl FnMut(&Packet, Observation) + Send + 'static) {
        self.order.observers = vec![Box::new(observer)];
    }

    /// Like [`observe`](Self::observe), beside any earlier observer.
    pub(crate) fn also_observe(
        &mut self,
        observer: impl FnMut(&Packet, Observation) + Send + 'static,
    ) {
        self.order.observers.push(Box::new(observer));
    }

    /// Shows `observer` the grid of each frame that has a header, in place of any other observer.
    pub(crate) fn observe_grids(&mut self, observer: impl FnMut(FrameGrid) + Send + 'static) {
        self.receivers().for_each(FrameReceiver::keep_antennas_apart);
        self.order.grid_observer = Some(Box::new(observer));
    }

    pub(crate) fn receivers(&mut self) -> impl Iterator<Item = &mut FrameReceiver> {
        self.workers.iter_mut().map(|worker| &mut worker.receiver)
    }

    /// Runs the threads until the input ends or falls silent, or the output is full.
    fn run_workers(&mut self) {
        self.output.set_urgent(self.input.is_urgent());
        let is_observed = !self.order.observers.is_empty();
        let shows_grids = self.order.grid_observer.is_some();
        let stop = self.listener.stop.clone();
        let has_company = self.workers.len() > 1;
        let front =
            Mutex::new((&mut self.listener, &mut self.input, &mut self.found, self.order.due));
        let back = Mutex::new((&mut self.order, &mut self.output));
        let moved = Condvar::new();
        let paused = AtomicBool::new(false);
        // While chunks are waiting and each brings packets, as in a file, waking the next block for each
        // turn would only cost time.
        let is_behind = AtomicBool::new(false);
        let next_turn = |frames: &mut Vec<Captured>, urgency: &mut Urgency| {
            frames.drain(..).for_each(Captured::recycle);
            let (listener, input, found, turns) =
                &mut *front.lock().unwrap_or_else(PoisonError::into_inner);
            // A writer that had to wait has more to give, though a burst may be longer than its queue.
            let has_more = input.is_full();
            loop {
                let is_over = listener.has_ended() || paused.load(Ordering::Relaxed);
                let are_waiting = has_more || input.backlog() > 0;
                let length = turn_length(found, has_company && !is_over && are_waiting);
                if length > 0 {
                    frames.extend(found.drain(..length));
                    break;
                } else if is_over {
                    return None;
                }
                urgency.follow(input.is_urgent(), input.backlog());
                match input.wait() {
                    Ok((chunk, _lease)) => {
                        listener.hear(Some(&chunk), frames);
                        chunk.recycle();
                        let is_busy = !frames.is_empty() || listener.is_in_frame();
                        let goes_on = is_busy && input.backlog() > 0;
                        if is_behind.swap(goes_on, Ordering::Relaxed) && !goes_on {
                            back.lock().unwrap_or_else(PoisonError::into_inner).1.flush();
                        }
                    }
                    Err(RecvTimeoutError::Disconnected) => listener.hear(None, frames),
                    Err(RecvTimeoutError::Timeout) => paused.store(true, Ordering::Relaxed),
                }
                found.append(frames);
            }
            *turns += 1;
            Some(*turns - 1)
        };
        let work = |(index, Worker { receiver, frames }): (usize, &mut Worker)| {
            let mut urgency = Urgency::for_decoder(index);
            while let Some(turn) = next_turn(frames, &mut urgency) {
                if frames.first().is_some_and(|first| first.earlier > 0) {
                    let back = back.lock().unwrap_or_else(PoisonError::into_inner);
                    let back = moved.wait_while(back, |(order, _)| order.due < turn);
                    receiver.trade_burst(&mut back.unwrap_or_else(PoisonError::into_inner).0.burst);
                }
                let decode = |frame| {
                    if shows_grids {
                        let (packet, grid) = receiver.receive_grid(frame);
                        Some((packet, grid.map(|grid| Box::new(Seen::Grid(grid)))))
                    } else if is_observed {
                        let (packet, seen) = receiver.receive_observed(frame)?;
                        Some((Some(packet), seen.map(|seen| Box::new(Seen::Symbols(seen)))))
                    } else {
                        Some((Some(receiver.receive(frame)?), None))
                    }
                };
                let mut packets = pool::take(frames.len());
                // A turn that never finished would keep the other threads waiting for ever.
                let decode_all =
                    AssertUnwindSafe(|| packets.extend(frames.iter().filter_map(decode)));
                let why = "a stage of the receiver has panicked; its message tells where";
                stop.check(catch_unwind(decode_all).map_err(|_| crate::Error::Run(why.into())));
                let count = packets.len();
                let back = back.lock().unwrap_or_else(PoisonError::into_inner);
                // A burst is left for the next turn only once the turns before have taken theirs.
                let ends_within = frames.last().is_some_and(|last| !last.is_last);
                let lead = if ends_within { 0 } else { MOST_WAITING };
                let back = moved.wait_while(back, |(order, _)| order.due + lead < turn);
                let (order, output) = &mut *back.unwrap_or_else(PoisonError::into_inner);
                if ends_within {
                    receiver.trade_burst(&mut order.burst);
                }
                order.finish(turn, packets);
                paused.fetch_or(!order.send(output), Ordering::Relaxed);
                if count == 0 || !is_behind.load(Ordering::Relaxed) {
                    output.flush();
                }
                moved.notify_all();
            }
        };
        std::thread::scope(|scope| {
            let mut workers = self.workers.iter_mut().enumerate();
            let own = workers.next();
            workers.for_each(|worker| drop(scope.spawn(|| work(worker))));
            own.map(work);
        });
    }
}

impl Kernel for ReceiverBlock {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        let has_sent_all = self.order.send(&mut self.output);
        self.output.flush();
        if !has_sent_all {
            return Ok(());
        }
        io.finished = self.listener.has_ended();
        if !io.finished && (self.input.backlog() > 0 || self.input.is_drained()) {
            self.run_workers();
            io.call_again = true;
        }
        Ok(())
    }

    async fn deinit(&mut self, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        // That closes a recording.
        if !self.listener.has_ended() {
            self.listener.hear(None, &mut Vec::new());
        }
        Ok(())
    }
}
