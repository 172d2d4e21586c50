//! Moves transmissions from the queue to the driver, and sees that each one leaves whole.
//!
//! A radio that runs dry in mid-burst spoils a frame, and each burst is padded with zeros. So a burst
//! stays open for further transmissions exactly as long as the radio has a reserve of samples in hand.
//! Sparse frames then leave at once, each in its own burst. Frames that come back to back build up the
//! reserve through their own padding, and from then on leave with none.

use std::time::Duration;

use crossbeam_channel::{RecvTimeoutError, Sender};
use num_complex::Complex32;
use rustix::time::{ClockId, clock_gettime};

use super::connect::Device;
use super::driver::{DriverResult, Fault};
use super::in_flight::{InFlight, POLL, spend};
use super::outbox::Backlog;
use super::profile::Flush;
use super::staging::Staging;
use super::stream::{CALL_TIMEOUT, STALL, Stream};
use crate::radio::Transmission;

/// Zeros at each end of a burst, while the amplifier and switches turn on and off.
const RAMP_SECONDS: f64 = 50e-6;
/// A timed burst needs this long to reach the radio. With less left, it goes at once, untimed.
const LEAD_NS: i64 = 2_000_000;
/// The reserve. It rides out a host that is held up for a few time slices.
const RESERVE_NS: i64 = 15_000_000;
/// The most written in one call after a burst's first, where the MTU allows.
const PIECE_SAMPLES: usize = 1 << 15;
/// A process that uses more of the processor than this in one `CALL_TIMEOUT` is at work.
const AT_WORK: Duration = Duration::from_millis(4);

/// How the transmitter shares its thread with a receiver.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sharing {
    Alone,
    /// The receiver runs too, so no call may wait for longer than one buffer. Holds the time since the last step.
    Beside(Duration),
    /// The radio goes back to receiving once the queue is empty.
    ByTurns,
}

pub(super) struct Writer {
    pub stream: Stream,
    backlog: Backlog,
    next: Option<Transmission>,
    /// The sink has finished or gone.
    ended: bool,
    /// Dropped with this writer, which tells the sink that all has left.
    _drained: Sender<()>,

    staged: Staging,
    /// A second antenna's samples, if the radio sends on two.
    second: Option<Staging>,
    /// The burst that is being written, if any.
    burst: Option<OpenBurst>,
    /// Silence still owed after the last burst, in samples.
    pause: usize,
    in_flight: InFlight,
    step: Step,
    /// The last transmission said that the next is being made.
    is_followed: bool,
}

/// How far a transmitter lets a lock-step clock run while it has nothing to send.
enum Step {
    Freely,
    /// To the end of the last pause. Dropping the sender tells the node that it is there.
    ToEndOfPause {
        _reached: Sender<()>,
    },
    Held,
}

#[derive(Clone, Copy, Default)]
struct OpenBurst {
    /// For its first write only.
    at_ns: Option<i64>,
    /// The samples that have been staged for it.
    length: usize,
    /// Its last transmission said that another follows.
    continues: bool,
    /// All of it is staged.
    closing: bool,
}

/// The processor time that all threads of this process have used.
fn process_time() -> Duration {
    clock_gettime(ClockId::ProcessCPUTime).try_into().unwrap_or_default()
}

impl Writer {
    pub fn new(stream: Stream, backlog: Backlog, drained: Sender<()>) -> Self {
        Self {
            second: (stream.applied.channels > 1).then(Staging::default),
            stream,
            backlog,
            next: None,
            ended: false,
            _drained: drained,
            staged: Staging::default(),
            burst: None,
            pause: 0,
            in_flight: InFlight::default(),
            step: Step::Freely,
            is_followed: false,
        }
    }

    /// Whether a burst is open or due. A transmitter on its own waits a little for one.
    pub fn has_work(&mut self, sharing: Sharing) -> bool {
        let wait = match sharing {
            Sharing::Alone if matches!(self.step, Step::ToEndOfPause { .. }) => Duration::ZERO,
            Sharing::Alone if self.holds_the_clock() => POLL,
            Sharing::Alone => CALL_TIMEOUT,
            _ => Duration::ZERO,
        };
        self.burst.is_some() || self.fetch(wait)
    }

    /// Whether a transmission waits, or the sink has finished.
    pub fn has_input(&mut self) -> bool {
        self.fetch(Duration::ZERO) || self.ended
    }

    /// A lock-step clock waits for us. That is right before the first burst, or if the node has asked
    /// for it; otherwise what we sent would never arrive.
    fn holds_the_clock(&self) -> bool {
        self.stream.profile.lock_step
            && self.in_flight.samples > 0
            && !matches!(self.step, Step::Held)
    }

    /// By the driver, since it was last known to be empty.
    pub fn samples_taken(&self) -> usize {
        self.in_flight.samples
    }

    pub fn is_finished(&self) -> bool {
        self.ended && self.next.is_none() && self.burst.is_none() && self.in_flight.samples == 0
    }

    fn fetch(&mut self, wait: Duration) -> bool {
        if self.next.is_none() {
            let answer = self.backlog.pop(wait);
            self.ended = matches!(answer, Err(RecvTimeoutError::Disconnected));
            self.next = answer.ok();
        }
        self.next.is_some()
    }

    /// Waits for the next part of a burst while a lock-step clock waits for us. False if none comes.
    ///
    /// A sender whose input has paused must let its last frames go. So this ends once the process has had
    /// nothing to do for a while. Work does not count towards that, and a suspension counts as one wait.
    fn await_next_part(&mut self, device: &Device) -> bool {
        let mut idle = Duration::ZERO;
        while idle < STALL && !self.ended && device.may_wait() {
            let before = process_time();
            if self.fetch(CALL_TIMEOUT) {
                return true;
            }
            idle = if process_time() > before + AT_WORK {
                Duration::ZERO
            } else {
                idle + CALL_TIMEOUT
            };
        }
        false
    }

    fn ramp(&self) -> usize {
        (RAMP_SECONDS * self.stream.applied.rate).ceil() as usize
    }

    /// Writes what the driver will take.
    pub fn step(&mut self, device: &mut Device, sharing: Sharing) -> DriverResult<()> {
        let (timeout, waited) = match sharing {
            Sharing::Beside(elapsed) if self.stream.profile.keeps_time() => {
                (Duration::ZERO, elapsed)
            }
            _ => (CALL_TIMEOUT, CALL_TIMEOUT),
        };
        while self.burst.is_some()
            || self.fetch(Duration::ZERO)
            || std::mem::take(&mut self.is_followed) && self.await_next_part(device)
        {
            let mtu = self.stream.ensure_started(device)?;
            if !self.stage(device, mtu, sharing)? {
                return self.idle(device, sharing);
            }
            match self.write(device, mtu, timeout) {
                Ok(true) if timeout.is_zero() => {}
                Err(Fault::Timeout) => {
                    // A timed burst holds the radio's buffers until it starts.
                    let allowed = STALL
                        + self.in_flight.remaining(device)?
                        + self.stream.duration(PIECE_SAMPLES);
                    return self.stream.timed_out(waited, allowed);
                }
                outcome => return outcome.map(drop),
            }
        }
        if sharing == Sharing::ByTurns || (self.ended && !self.would_starve(device, sharing)?) {
            self.drain(device)?;
            self.stream.halt(device);
        }
        self.idle(device, sharing)
    }

    /// Whether waiting for the last samples would leave a running receiver unread. A timed burst
    /// may be seconds away.
    fn would_starve(&self, device: &mut Device, sharing: Sharing) -> DriverResult<bool> {
        let is_reading = matches!(sharing, Sharing::Beside(elapsed) if !elapsed.is_zero());
        Ok(is_reading
            && self.stream.profile.keeps_time()
            && !self.in_flight.remaining(device)?.is_zero())
    }

    fn idle(&mut self, device: &mut Device, sharing: Sharing) -> DriverResult<()> {
        if sharing != Sharing::Alone || !self.holds_the_clock() {
            return Ok(());
        }
        if self.stream.profile.keeps_time() {
            self.in_flight.read_status(&mut self.stream, device, POLL)?;
        } else if device.status(4 * POLL) == Err(Fault::Held) {
            return Ok(());
        }
        // Only a whole wait may end the step, so that it ends at the same time in every run.
        if self.burst.is_none()
            && matches!(self.step, Step::ToEndOfPause { .. })
            && device.now_ns()? >= self.in_flight.end_ns + self.stream.span_ns(self.pause)
        {
            (self.step, self.pause) = (Step::Held, 0);
        }
        Ok(())
    }

    /// Samples for the next write. A burst's first is long, so that it starts with a reserve.
    fn piece(&self, mtu: usize) -> usize {
        let written = self.burst.map_or(0, |burst| burst.length - self.staged.len());
        match self.stream.profile.flush {
            Flush::Acknowledged if written == 0 => {
                PIECE_SAMPLES.max((RESERVE_NS as f64 * 1e-9 * self.stream.applied.rate) as usize)
            }
            Flush::Acknowledged => PIECE_SAMPLES,
            // Up to the next whole MTU at most: SoapyHackRF 0.3.3 miscounts a write that spans two.
            Flush::Buffers(_) => mtu - written % mtu,
        }
    }

    /// Brings transmissions into the open burst, or closes it. Returns whether a write is due.
    fn stage(&mut self, device: &mut Device, mtu: usize, sharing: Sharing) -> DriverResult<bool> {
        while self.staged.len() < self.piece(mtu) && !self.burst.is_some_and(|burst| burst.closing)
        {
            // A lock-step clock stands still while we wait, so a slow encoder cannot break up a burst.
            let waits = self.stream.profile.lock_step
                && !matches!(sharing, Sharing::Beside(_))
                && self.burst.is_some_and(|burst| burst.continues);
            if !(self.fetch(Duration::ZERO) || waits && self.await_next_part(device)) {
                if waits || !self.has_reserve(device, mtu, sharing)? {
                    self.close(mtu, 0);
                } else if sharing == Sharing::Alone && !self.is_ready() && self.fetch(POLL) {
                    continue;
                }
                break;
            }
            let timed = |next: &mut Transmission| next.at.is_some() && self.burst.is_some();
            let Some(next) = self.next.take_if(|next| !timed(next)) else {
                self.close(mtu, 0);
                break;
            };
            if self.burst.is_none() && !self.open(device, &next)? {
                self.stream.health.update(|health| health.late_bursts += 1);
                continue;
            }
            let Transmission {
                samples, second, pause, closes, at, holds_clock, is_followed, ..
            } = next;
            self.is_followed =
                is_followed && sharing == Sharing::Alone && self.stream.profile.lock_step;
            self.step =
                holds_clock.map_or(Step::Freely, |_reached| Step::ToEndOfPause { _reached });
            self.append([samples, second], if closes { 0 } else { pause });
            self.burst.iter_mut().for_each(|burst| burst.continues = !closes);
            if closes && (pause > 0 || at.is_some()) {
                self.close(mtu, pause);
            }
        }
        Ok(self.is_ready() || self.staged.len() >= self.piece(mtu))
    }

    /// Whether what is staged can go, though it is less than a piece.
    fn is_ready(&self) -> bool {
        let closing = self.burst.is_some_and(|burst| burst.closing);
        self.staged.len() > 0 && (closing || self.stream.profile.keeps_time())
    }

    /// Whether the open burst can wait for another transmission without running dry.
    fn has_reserve(&self, device: &mut Device, mtu: usize, sharing: Sharing) -> DriverResult<bool> {
        // Samples that come from another such radio come a buffer at a time, too.
        let buffers = if self.stream.profile.keeps_time() { 0 } else { 2 * mtu };
        let may_come = self.burst.is_some() && !self.ended && sharing != Sharing::ByTurns;
        Ok(may_come
            && self.in_flight.end_ns - device.now_ns()? > RESERVE_NS + self.stream.span_ns(buffers))
    }

    /// Starts a burst, unless it is for a time that can no longer be met.
    fn open(&mut self, device: &mut Device, first: &Transmission) -> DriverResult<bool> {
        let mut burst = OpenBurst::default();
        let mut silence = self.ramp();
        let pause = std::mem::take(&mut self.pause);
        if self.stream.profile.keeps_time() {
            self.in_flight.read_status(&mut self.stream, device, Duration::ZERO)?;
            let now = device.now_ns()?;
            if let Some(at) = first.at {
                let at_ns = ((at - silence as f64) * 1e9 / self.stream.applied.rate).round() as i64;
                if at_ns < self.in_flight.end_ns.max(now + LEAD_NS / 2) {
                    return Ok(false);
                }
                burst.at_ns = Some(at_ns);
            } else {
                // A stream whose later parts are still being made starts late, to have its reserve.
                let earliest = now + if first.closes { 0 } else { 2 * RESERVE_NS };
                let start_ns = earliest.max(self.in_flight.end_ns + self.stream.span_ns(pause));
                // An untimed burst queues behind those that have yet to leave.
                burst.at_ns =
                    Some(start_ns).filter(|&ns| ns > self.in_flight.end_ns.max(now) + LEAD_NS);
                // Two channels start together only at a set time.
                if self.second.is_some() {
                    let free_ns = self.in_flight.end_ns + self.stream.span_ns(silence);
                    burst.at_ns = Some(start_ns.max(free_ns).max(now + LEAD_NS));
                }
            }
            self.in_flight.end_ns = burst.at_ns.unwrap_or(self.in_flight.end_ns);
        } else {
            // Zeros are the only clock that such a radio has.
            silence += pause;
        }
        self.burst = Some(burst);
        self.append(Default::default(), silence);
        Ok(true)
    }

    fn append(&mut self, [samples, second]: [Vec<Complex32>; 2], zeros: usize) {
        self.burst.iter_mut().for_each(|burst| burst.length += samples.len() + zeros);
        if let Some(staged) = &mut self.second {
            let silence = samples.len() + zeros - second.len();
            staged.push(second, silence);
        }
        self.staged.push(samples, zeros);
    }

    fn close(&mut self, mtu: usize, pause: usize) {
        let Some(burst) = &mut self.burst else { return };
        burst.closing = true;
        let length = burst.length;
        let tail = match self.stream.profile.flush {
            Flush::Acknowledged => self.ramp(),
            Flush::Buffers(_) => (length + self.ramp()).next_multiple_of(mtu) - length,
        };
        self.append(Default::default(), tail);
        self.pause = pause.saturating_sub(tail);
    }

    /// One call to the driver. Returns whether it took anything.
    fn write(&mut self, device: &mut Device, mtu: usize, timeout: Duration) -> DriverResult<bool> {
        let Some(mut burst) = self.burst else { return Ok(false) };
        let unwritten = self.staged.len();
        // A short rest goes with this write, so that a burst's end is never late.
        let rides_along = self.stream.profile.keeps_time() && burst.closing;
        let piece = self.piece(mtu);
        let count =
            if rides_along && unwritten < 2 * piece { unwritten } else { unwritten.min(piece) };
        let last = burst.closing && count == unwritten;
        let at_ns = burst.at_ns.map(|ns| device.clock.radio_ns(ns));
        let now = device.now_ns()?;
        let samples = self.staged.peek(count);
        let written = device.write(
            [samples, self.second.as_mut().map_or(&[], |own| own.peek(count))],
            at_ns,
            last,
            timeout,
        )?;
        if written == 0 {
            return Ok(false);
        }
        if written < count && self.stream.profile.failed_write == Some(written) {
            return Err(Fault::Broken("a write failed".into()));
        }
        self.stream.moved();
        if !self.stream.profile.keeps_time() && !self.stream.profile.underflow_means_empty {
            self.in_flight.watch(&mut self.stream, device, (written, last), now)?;
        }
        self.in_flight.add(&mut self.stream, &samples[..written], now);
        self.staged.advance(written);
        self.second.iter_mut().for_each(|staged| staged.advance(written));
        burst.at_ns = None;
        self.burst = Some(burst).filter(|_| !last || written < count);
        self.in_flight.unacknowledged += u64::from(self.burst.is_none());
        self.in_flight.poll(&mut self.stream, device, mtu).map(|()| true)
    }

    /// Waits until every sample has left the antenna. Stopping earlier would cancel them.
    fn drain(&mut self, device: &mut Device) -> DriverResult<()> {
        let Some(mtu) = self.stream.mtu.filter(|_| self.in_flight.samples > 0) else {
            return Ok(());
        };
        let mut budget = STALL + self.in_flight.remaining(device)?;
        if let Flush::Buffers(count) = self.stream.profile.flush {
            budget += self.stream.duration((count + 1) * mtu);
            self.burst = Some(OpenBurst { closing: true, ..OpenBurst::default() });
            self.append(Default::default(), count * mtu);
            while self.burst.is_some() {
                match device.persist(|device| self.write(device, mtu, CALL_TIMEOUT)) {
                    Err(Fault::Timeout) => spend(&mut budget)?,
                    other => drop(other?),
                }
            }
        }
        self.in_flight.wait_until_empty(&mut self.stream, device, budget)
    }

    /// Discards the stream. What it held is lost, and the rest goes on when it is opened afresh.
    pub fn reset(&mut self, device: &mut Device) -> &mut Stream {
        self.stream.close(device);
        let unwritten = self.staged.len();
        if let Some(burst) = &mut self.burst {
            burst.at_ns = None;
            burst.length = unwritten;
        }
        self.in_flight = InFlight::default();
        &mut self.stream
    }

    /// Ends an open burst at once, so that the radio is left idle and not starved.
    pub fn abort(&mut self, device: &mut Device) {
        if self.burst.is_none() || self.stream.mtu.is_none() || !self.stream.profile.keeps_time() {
            return;
        }
        // An empty write cannot carry the flag.
        let tail = vec![Complex32::ZERO; self.ramp()];
        let timeout = STALL + self.in_flight.remaining(device).unwrap_or_default();
        if device.persist(|device| device.write([&tail, &[]], None, true, timeout)).is_ok() {
            self.in_flight.unacknowledged += 1;
            let _ = self.drain(device);
        }
    }
}
