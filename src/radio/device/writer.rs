//! Moves transmissions from the queue to the driver, and sees that each one leaves whole.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use num_complex::Complex32;

use super::driver::{Attempt, Driver, Fault};
use super::health::HealthLog;
use super::owner::{PATIENCE, STALL, Stream};
use super::profile::{Flush, Profile};
use super::settings::Applied;
use super::staging::Staging;
use crate::radio::Transmission;

/// Zeros at each end of a burst, while the amplifier and switches turn on and off.
const RAMP_SECONDS: f64 = 50e-6;
/// A timed burst needs this long to reach the radio. With less left, it goes at once, untimed.
const LEAD_NS: i64 = 2_000_000;
/// The most written in one call, where the MTU allows.
const PIECE_SAMPLES: usize = 1 << 15;
/// An idle lock-step transmitter waits so long for work, then lets so much time pass on the air.
const IDLE_WAIT: Duration = Duration::from_millis(3);
const IDLE_STEP: Duration = Duration::from_millis(2);
/// No driver queues more samples than this.
const DRIVER_QUEUE: usize = 1 << 22;

pub(super) struct Writer {
    pub stream: Stream,
    outbox: Receiver<Transmission>,
    next: Option<Transmission>,
    /// The sink has finished or gone.
    ended: bool,
    /// Dropped with this writer, which tells the sink that all has left.
    _drained: Sender<()>,

    staged: Staging,
    /// The burst that is being written, if any.
    burst: Option<OpenBurst>,
    /// Silence still owed after the last burst, in samples.
    pause: usize,
    /// On a radio that keeps time: when the last burst ends, and how far ahead the radio is booked.
    end_ns: i64,
    booked: Duration,
    /// Samples written since the status was last read.
    unwatched: usize,
    unacknowledged: u64,
    /// Something was written since the radio was last known to be empty, and when that should end.
    busy_until: Option<Instant>,
}

#[derive(Clone, Copy, Default)]
struct OpenBurst {
    /// For its first write only.
    at_ns: Option<i64>,
    start_ns: i64,
    /// Samples staged for it so far.
    length: usize,
    /// All of it is staged.
    closing: bool,
}

impl Writer {
    pub fn new(
        applied: Applied,
        profile: Profile,
        outbox: Receiver<Transmission>,
        drained: Sender<()>,
        health: &HealthLog,
    ) -> Self {
        Self {
            stream: Stream::new(applied, profile, health),
            outbox,
            next: None,
            ended: false,
            _drained: drained,
            staged: Staging::default(),
            burst: None,
            pause: 0,
            end_ns: 0,
            booked: Duration::ZERO,
            unwatched: 0,
            unacknowledged: 0,
            busy_until: None,
        }
    }

    /// Whether there are samples to send. With `may_wait` it waits a little for some.
    pub fn has_work(&mut self, may_wait: bool) -> bool {
        let wait = if self.holds_the_clock() { IDLE_WAIT } else { PATIENCE };
        self.burst.is_some() || self.fetch(if may_wait { wait } else { Duration::ZERO })
    }

    /// A lock-step clock waits for us. That is right before the first burst; later, what we sent
    /// would never arrive.
    fn holds_the_clock(&self) -> bool {
        self.stream.profile.lock_step && self.stream.mtu.is_some() && self.busy_until.is_some()
    }

    pub fn is_finished(&self) -> bool {
        self.ended && self.next.is_none() && self.burst.is_none() && self.busy_until.is_none()
    }

    fn fetch(&mut self, wait: Duration) -> bool {
        if self.next.is_none() {
            let answer = self.outbox.recv_timeout(wait);
            self.ended = matches!(answer, Err(RecvTimeoutError::Disconnected));
            self.next = answer.ok();
        }
        self.next.is_some()
    }

    fn duration(&self, samples: usize) -> Duration {
        Duration::from_secs_f64(samples as f64 / self.stream.applied.rate)
    }

    fn ramp(&self) -> usize {
        (RAMP_SECONDS * self.stream.applied.rate).ceil() as usize
    }

    /// Writes what the driver will take. With `hurried` it does not wait, and `round` is the time
    /// since the last call. With `takes_turns` it hands the radio back once its queue is empty.
    pub fn step(
        &mut self,
        driver: &mut dyn Driver,
        round: Option<Duration>,
        hurried: bool,
        takes_turns: bool,
    ) -> Attempt<()> {
        while self.has_work(false) {
            let mtu = self.stream.ensure_started(driver)?;
            self.stage(driver, mtu, hurried)?;
            let wrote = self.write(driver, mtu, if hurried { Duration::ZERO } else { PATIENCE });
            if wrote == Err(Fault::Timeout) {
                // A timed burst holds the radio's buffers until it starts.
                let waited = if hurried { round.unwrap_or_default() } else { PATIENCE };
                return self
                    .stream
                    .timed_out(waited, STALL + self.booked + self.duration(PIECE_SAMPLES));
            }
            let wrote = wrote?;
            self.watch(driver, mtu)?;
            if !wrote || !hurried {
                return Ok(());
            }
        }
        if self.ended || takes_turns {
            self.drain(driver)?;
            self.stream.halt(driver);
        } else if self.holds_the_clock() && !hurried {
            if self.stream.profile.keeps_time() {
                self.hear_status(driver, IDLE_STEP)?;
            } else {
                let _ = driver.status(4 * IDLE_STEP);
            }
        }
        Ok(())
    }

    /// Brings transmissions into the open burst until a write's worth is staged, or closes it.
    fn stage(&mut self, driver: &mut dyn Driver, mtu: usize, hurried: bool) -> Attempt<()> {
        let (least, linger) = match self.stream.profile.flush {
            // It must be told of a burst's end before it runs dry, or it discards the next preamble.
            Flush::Acknowledged => (1, Duration::ZERO),
            Flush::Buffers(_) => (mtu, self.duration(mtu)),
        };
        // A lock-step clock stands still while we wait, so a slow encoder cannot break up a burst.
        let linger = if hurried {
            Duration::ZERO
        } else if self.stream.profile.lock_step {
            STALL
        } else {
            linger
        };
        while self.staged.len() < least && !self.burst.is_some_and(|burst| burst.closing) {
            self.fetch(linger);
            let Some(Transmission { samples, pause, closes, at }) = self.next.take() else {
                self.close(mtu, 0);
                break;
            };
            if self.burst.is_none() && !self.open(driver, at)? {
                self.stream.health.update(|health| health.late_bursts += 1);
                continue;
            }
            self.append(samples, if closes { 0 } else { pause });
            if closes {
                self.close(mtu, pause);
            }
        }
        Ok(())
    }

    /// Starts a burst, unless it is for a time `at` that can no longer be met.
    fn open(&mut self, driver: &mut dyn Driver, at: Option<f64>) -> Attempt<bool> {
        let mut burst = OpenBurst::default();
        let mut silence = self.ramp();
        if self.stream.profile.keeps_time() {
            self.hear_status(driver, Duration::ZERO)?;
            let now = driver.time_ns()?;
            let resume_ns = self.end_ns + self.duration(self.pause).as_nanos() as i64;
            burst.at_ns = (self.pause > 0 && resume_ns > now + LEAD_NS).then_some(resume_ns);
            if let Some(at) = at {
                let at_ns = ((at - silence as f64) * 1e9 / self.stream.applied.rate).round() as i64;
                if at_ns < self.end_ns.max(now + LEAD_NS / 2) {
                    return Ok(false);
                }
                burst.at_ns = Some(at_ns);
            }
            // An untimed burst queues behind those that have yet to leave.
            burst.start_ns = burst.at_ns.unwrap_or(now.max(self.end_ns));
            self.booked = Duration::from_nanos((burst.start_ns - now) as u64);
        } else {
            // Zeros are the only clock that such a radio has.
            silence += std::mem::take(&mut self.pause);
        }
        (self.burst, self.unwatched) = (Some(burst), 0);
        self.append(Vec::new(), silence);
        Ok(true)
    }

    fn append(&mut self, samples: Vec<Complex32>, zeros: usize) {
        self.burst.iter_mut().for_each(|burst| burst.length += samples.len() + zeros);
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
        self.append(Vec::new(), tail);
        self.pause = pause.saturating_sub(tail);
    }

    /// One call to the driver. Returns whether it took anything.
    fn write(&mut self, driver: &mut dyn Driver, mtu: usize, timeout: Duration) -> Attempt<bool> {
        let Some(mut burst) = self.burst else { return Ok(false) };
        // Up to the next whole MTU at most: SoapyHackRF 0.3.3 miscounts a write that spans two.
        let unwritten = self.staged.len();
        let most = match self.stream.profile.flush {
            Flush::Acknowledged => PIECE_SAMPLES,
            Flush::Buffers(_) => mtu - (burst.length - unwritten) % mtu,
        };
        let count = unwritten.min(most);
        let last = burst.closing && count == unwritten;
        let written = driver.write(self.staged.peek(count), burst.at_ns, last, timeout)?;
        if written == 0 {
            return Ok(false);
        }
        self.stream.moved();
        self.staged.advance(written);
        self.unwatched += written;
        burst.at_ns = None;
        self.burst = Some(burst).filter(|_| !last || written < count);
        let now = Instant::now();
        self.busy_until =
            Some(self.busy_until.map_or(now, |until| until.max(now)) + self.duration(written));
        if self.burst.is_none() && self.stream.profile.keeps_time() {
            // An underflow stretches a burst, so its end is no earlier than now.
            let now = driver.time_ns()?;
            self.end_ns = (burst.start_ns + self.duration(burst.length).as_nanos() as i64).max(now);
            self.booked = Duration::from_nanos((self.end_ns - now) as u64);
            self.unacknowledged += 1;
        }
        Ok(true)
    }

    /// Looks for underflows now and then while a burst goes on.
    fn watch(&mut self, driver: &mut dyn Driver, mtu: usize) -> Attempt<()> {
        if self.stream.profile.underflow_means_empty && self.unwatched >= mtu {
            // Before a burst's second buffer, an empty queue was only idleness. Later it cut a frame.
            let begun = self.burst.is_some_and(|burst| burst.length - self.staged.len() > mtu);
            if driver.status(Duration::ZERO) == Err(Fault::Underflow) && begun {
                self.stream.health.update(|health| health.underflows += 1);
            }
            self.unwatched = 0;
        } else if self.stream.profile.keeps_time() && self.duration(self.unwatched) > PATIENCE {
            self.hear_status(driver, Duration::ZERO)?;
            self.unwatched = 0;
        }
        Ok(())
    }

    /// Counts the transmitter's events, waiting so long for the first. Returns whether any came.
    fn hear_status(&mut self, driver: &mut dyn Driver, mut timeout: Duration) -> Attempt<bool> {
        for heard in 0..1000 {
            match driver.status(std::mem::take(&mut timeout)) {
                Ok(ended) => self.unacknowledged = self.unacknowledged.saturating_sub(ended.into()),
                Err(Fault::Underflow | Fault::Corrupt) => {
                    self.stream.health.update(|health| health.underflows += 1)
                }
                Err(Fault::Late) => self.stream.health.update(|health| health.late_bursts += 1),
                Err(Fault::Timeout) => return Ok(heard > 0),
                Err(fault) => return Err(fault),
            }
        }
        Ok(true)
    }

    /// Waits until every sample has left the antenna. Stopping earlier would cancel them.
    fn drain(&mut self, driver: &mut dyn Driver) -> Attempt<()> {
        let (Some(mtu), Some(_)) = (self.stream.mtu, self.busy_until) else {
            self.busy_until = None;
            return Ok(());
        };
        let mut budget = STALL
            + if self.stream.profile.keeps_time() {
                self.booked
            } else {
                self.duration(DRIVER_QUEUE)
            };
        let mut spend = || budget.checked_sub(PATIENCE).inspect(|&left| budget = left).is_some();
        match self.stream.profile.flush {
            Flush::Acknowledged => {
                while self.unacknowledged > 0 && (self.hear_status(driver, PATIENCE)? || spend()) {}
            }
            Flush::Buffers(count) => {
                self.burst = Some(OpenBurst { closing: true, ..OpenBurst::default() });
                self.append(Vec::new(), count * mtu);
                while self.burst.is_some() {
                    match self.write(driver, mtu, PATIENCE) {
                        Err(Fault::Timeout) if spend() => {}
                        other => drop(other?),
                    }
                }
                // An underflow flag may be left from before; only the next one means empty.
                if self.stream.profile.underflow_means_empty
                    && driver.status(Duration::ZERO) != Err(Fault::Unsupported)
                {
                    while driver
                        .status(PATIENCE)
                        .map_or_else(|fault| fault == Fault::Timeout && spend(), |_| true)
                    {
                    }
                } else {
                    std::thread::sleep(
                        self.busy_until.map_or(Duration::ZERO, |until| until - Instant::now())
                            + PATIENCE / 2,
                    );
                }
            }
        }
        (self.busy_until, self.unacknowledged) = (None, 0);
        Ok(())
    }

    /// After the stream was opened afresh: what the old one held is lost, and the rest goes on.
    pub fn restart(&mut self) {
        let unwritten = self.staged.len();
        if let Some(burst) = &mut self.burst {
            (burst.at_ns, burst.length) = (None, unwritten);
        }
        (self.busy_until, self.unacknowledged) = (None, 0);
    }

    /// Ends an open burst at once, so that the radio is left idle and not starved.
    pub fn abort(&mut self, driver: &mut dyn Driver) {
        if self.burst.is_none() || self.stream.mtu.is_none() || !self.stream.profile.keeps_time() {
            return;
        }
        // An empty write cannot carry the flag.
        let tail = vec![Complex32::ZERO; self.ramp()];
        self.booked += STALL;
        if driver.write(&tail, None, true, self.booked).is_ok() {
            self.unacknowledged += 1;
            let _ = self.drain(driver);
        }
    }
}
