//! The air as a function: any symbols or samples go in at one radio, and come out of another.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering;
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};
use num_complex::Complex32;

use super::cargo::{Cargo, Carried};
use super::graph::Run;
use super::receiver::capture;
use super::relay_room::{RelayRoom, Turns};
use super::sample_frames::SampleFrames;
use super::sender::send_transmissions;
use super::symbol_frames::SymbolFrames;
use super::timer::{AirClock, Timer};
use super::traffic::fresh_id;
use crate::base::error::{Error, Result, within};
use crate::base::pool;
use crate::base::stop::Stop;
use crate::blocks::{FrameSink, Listener, Pacer};
use crate::ofdm::Numerology;
use crate::phy::{
    Captured, Equalized, FrameReceiver, Framer, Header, Kind, Monitor, Reception, SEQUENCE_MASK,
};
use crate::radio::{Health, RadioConfig, StreamInfo, Transceiver, Transmission};

/// The most frames in one burst. A radio starts a whole burst at once, and a stream of frames only after a delay.
const BURST_FRAMES: usize = 64;
/// A frame counts as lost this long after it should have come.
const PATIENCE: Duration = Duration::from_secs(1);
/// How long a relay that nobody has told of is listened for, after the first burst and besides two frames.
const RELAY_DELAY: Duration = Duration::from_millis(30);
const POLL: Duration = Duration::from_millis(10);

/// What a link knows of a relay on its frequency.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    Unknown,
    Direct,
    /// Each burst waits until the relay has repeated the one before.
    Relayed,
}

/// The frames of one kind that have come, each with its sequence number and whether it has a relay's mark.
type Arrivals<T> = Receiver<(u32, bool, T)>;

/// A sending and a receiving radio, which carry bare symbols with no code, or raw samples.
///
/// It transmits only within [`carry`](Self::carry) and [`carry_samples`](Self::carry_samples). Any error there, and dropping it, switch both radios off.
///
/// Once it hears a relay on its frequency, it leaves room for that, and adds up the direct and the relayed copy.
pub struct SymbolLink {
    bursts: Option<Sender<Transmission>>,
    symbols: Arrivals<Equalized>,
    samples: Arrivals<Captured>,
    threads: Vec<JoinHandle<()>>,
    framer: Framer,
    numerology: Numerology,
    back_off_db: f64,
    turns: Option<Turns>,
    route: Route,
    clock: AirClock,
    info: StreamInfo,
    /// Tells its frames from any other sender's, and from those of earlier calls.
    run: u16,
    next_frame: u32,
    stop: Stop,
}

impl SymbolLink {
    /// Opens the radios of `config`. Their mean power is `back_off_db` below full scale.
    ///
    /// # Errors
    /// If `config` has no frequency, or names a file, or a radio cannot be opened.
    pub fn open(config: &RadioConfig, numerology: Numerology, back_off_db: f64) -> Result<Self> {
        let back_off_db = within("back-off", back_off_db, 0.0, 80.0)?;
        if config.has_file() {
            return Err(Error::Usage(
                "the air needs two radios, real or virtual, and no file".into(),
            ));
        }
        config.check_tx()?;
        let stop = Stop::default();
        let Transceiver { rx, tx, full_duplex, .. } = config.open(&stop)?;
        if !full_duplex {
            return Err(Error::Usage(
                "this radio cannot listen while it sends; give a second one".into(),
            ));
        }
        let info = rx.info.clone();
        let (bursts, leaving) = bounded(1);
        let (equalized, symbols) = bounded(16 * BURST_FRAMES);
        let (captured, samples) = bounded(16 * BURST_FRAMES);
        let run = fresh_id() as u16;
        let listener = Listener::new(numerology, &Monitor::default(), &stop);
        let clock = AirClock::of(&rx, listener.monitor());
        let reception = Reception { numerology, ..Reception::default() };
        let mut receiver = FrameReceiver::new(&reception, listener.monitor());
        let sink = FrameSink::new(move |frame: Captured| {
            let (Header { kind, sequence, modem, .. }, is_relayed) =
                (frame.header, frame.is_relayed);
            match kind {
                _ if modem >> 16 != u32::from(run) => frame.recycle(),
                Kind::SAMPLES => drop(captured.try_send((sequence, is_relayed, frame))),
                Kind::TRAINING => {
                    drop(equalized.try_send((sequence, is_relayed, receiver.equalize(&frame))));
                    frame.recycle();
                }
                _ => frame.recycle(),
            }
            ControlFlow::Continue(())
        });
        let [sending, listening] = [stop.clone(), stop.clone()];
        let threads = vec![
            std::thread::spawn(pool::sharing(move || {
                sending.check(send_transmissions(leaving.into_iter(), tx, &Run::quiet(&sending)));
            })),
            std::thread::spawn(pool::sharing(move || {
                listening.check(capture(rx, listener, sink, &Run::quiet(&listening)));
            })),
        ];
        Ok(Self {
            bursts: Some(bursts),
            symbols,
            samples,
            threads,
            framer: Framer::for_numerology(numerology, back_off_db),
            numerology,
            back_off_db,
            turns: None,
            route: Route::Unknown,
            clock,
            info,
            run,
            next_frame: 0,
            stop,
        })
    }

    /// Expects a relay on its frequency, as `--relay-slot` and `--relay-guard` do, both in seconds. A relay
    /// that is as slow as a HackRF needs that.
    ///
    /// # Errors
    /// If either is out of range.
    pub fn leave_room(&mut self, slot: Option<f64>, guard: Option<f64>) -> Result<()> {
        self.turns = Some(RelayRoom { slot, guard, relays: None }.turns(self.info.rate)?);
        self.route = Route::Relayed;
        Ok(())
    }

    /// The radios' faults until now.
    pub fn health(&self) -> Health {
        self.info.health()
    }

    /// Sends `symbols` at unit mean energy, and waits for them. Raising `cancel` ends that with an error.
    ///
    /// # Errors
    /// If a symbol is not finite, if there are over 2²⁷ of them, or if a radio fails.
    pub fn carry(&mut self, symbols: &[Complex32], cancel: &Stop) -> Result<Carried> {
        let frames = SymbolFrames::new(symbols, self.numerology, (self.run, self.next_frame));
        let carried = frames.and_then(|frames| self.ship(frames, &self.symbols.clone(), cancel));
        carried.inspect_err(|_| self.close())
    }

    /// Sends `samples` as they are, with full scale at magnitude 1, and gives them back as they were heard: freed of
    /// the delay, the mean gain and the offsets of carrier and clock, and of nothing else. Of a direct and a relayed
    /// copy it gives the stronger.
    ///
    /// # Errors
    /// If a sample lies beyond full scale, and as in [`carry`](Self::carry).
    pub fn carry_samples(&mut self, samples: &[Complex32], cancel: &Stop) -> Result<Carried> {
        let (framing, numbers) = ((self.numerology, self.back_off_db), (self.run, self.next_frame));
        let frames = SampleFrames::new(samples, framing, numbers);
        let carried = frames.and_then(|frames| self.ship(frames, &self.samples.clone(), cancel));
        carried.inspect_err(|_| self.close())
    }

    /// Drops what has not been sent yet, and switches the radios off.
    pub fn close(&mut self) {
        self.stop.interrupted.store(true, Ordering::Relaxed);
        self.bursts = None;
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }

    fn ship<C: Cargo>(
        &mut self,
        mut frames: C,
        arrivals: &Arrivals<C::Frame>,
        cancel: &Stop,
    ) -> Result<Carried> {
        let closed = || Error::Run("the radios have been closed; open them again".into());
        let bursts = self.bursts.clone().ok_or_else(closed)?;
        let count = frames.count();
        self.next_frame = self.next_frame.wrapping_add(count as u32);
        let per_turn = self.turns.map(|turns| turns.frames(frames.frame_samples()));
        let per_burst = per_turn.unwrap_or(usize::MAX).min(BURST_FRAMES);
        let mut pacer = Pacer::new(0).with_relay_guard(self.turns.map(Turns::room));
        let mut wait =
            Wait { sent: 0, heard: [0; 2], timer: self.clock.timer(), limit: Duration::ZERO };
        loop {
            self.stop.outcome()?;
            if cancel.requested() {
                return Err(Error::Run("interrupted".into()));
            }
            let is_over = wait.is_over(self.route, arrivals.is_empty());
            if is_over && wait.sent > 0 && self.route != Route::Direct {
                // A relay that has repeated nothing of a burst is not there, unless the user has said that it is.
                let is_silent = wait.heard[1] <= (wait.sent - 1) / per_burst * per_burst;
                if is_silent && wait.heard[0] > 0 && self.turns.is_none() {
                    self.route = Route::Direct;
                }
            }
            frames.settle(self.route != Route::Direct, is_over);
            if is_over && wait.sent == count {
                return Ok(frames.into_carried());
            }
            let may_send = is_over || (self.route == Route::Direct && !bursts.is_full());
            if may_send && wait.sent < count {
                let end = count.min(wait.sent + per_burst);
                let burst = pacer.pace(frames.burst(wait.sent..end, &mut self.framer)?);
                let air_time = self.duration(burst.samples.len() + burst.pause);
                bursts.send(burst).map_err(|_| closed())?;
                wait.sent = end;
                wait.extend(PATIENCE, 2 * air_time);
            } else if let Ok(frame) = arrivals.recv_timeout(POLL) {
                self.hear(frame, &mut frames, &mut wait);
            }
        }
    }

    fn duration(&self, samples: usize) -> Duration {
        Duration::from_secs_f64(samples as f64 / self.info.rate)
    }

    fn hear<C: Cargo>(
        &mut self,
        (number, is_marked, frame): (u32, bool, C::Frame),
        frames: &mut C,
        wait: &mut Wait,
    ) {
        let index = (number.wrapping_sub(frames.first_number()) & SEQUENCE_MASK) as usize;
        let index = Some(index).filter(|&index| index < frames.count());
        // A relay of release 0.2 sets no mark, but its frames have come before.
        let is_relayed = is_marked || index.is_some_and(|index| index < wait.heard[0]);
        if is_relayed {
            self.route = Route::Relayed;
        }
        wait.extend(PATIENCE, Duration::ZERO);
        let Some(index) = index else { return };
        wait.heard[usize::from(is_relayed)] = index + 1;
        if self.route == Route::Unknown && index + 1 == wait.sent {
            wait.timer.restart();
            wait.limit = RELAY_DELAY + self.duration(2 * frames.frame_samples());
        }
        frames.take(index, frame);
    }
}

/// How far a call has come, and how long it waits for more.
struct Wait {
    /// The frames that have gone to the radio.
    sent: usize,
    /// The end of the frames that have come directly, and through a relay.
    heard: [usize; 2],
    timer: Timer,
    limit: Duration,
}

impl Wait {
    /// Whether all that was sent has come or is lost. Frames arrive in order, so the last one settles all.
    fn is_over(&self, route: Route, is_idle: bool) -> bool {
        let heard = self.heard[usize::from(route != Route::Direct)];
        heard == self.sent || (is_idle && self.timer.elapsed() > self.limit)
    }

    /// Waits for at `least` this long from now, and then for that much `more`.
    fn extend(&mut self, least: Duration, more: Duration) {
        self.limit = self.limit.saturating_sub(self.timer.elapsed()).max(least) + more;
        self.timer.restart();
    }
}

impl Drop for SymbolLink {
    fn drop(&mut self) {
        self.close();
    }
}
