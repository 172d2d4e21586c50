//! Moves received samples from the driver to the queue, and accounts for those that get lost.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, TryRecvError, TrySendError};
use num_complex::Complex32;

use super::connect::Device;
use super::driver::{DriverResult, Fault};
use super::profile::Profile;
use super::stale::StaleFilter;
use super::stream::{CALL_TIMEOUT, STALL, Stream};
use super::tally::Tally;
use crate::base::math::as_floats;
use crate::base::pool::{self, Pooled};
use crate::base::simd::{self, vectorized};
use crate::radio::Chunk;

/// About how much is read at a time, where the MTU allows. A frame's end waits that long at most.
pub(crate) const LIVE_CHUNK_SECONDS: f64 = 0.21e-3;
/// The decoders may fall this many seconds behind before the radio's thread needs new memory.
const STOCK_SECONDS: f64 = 13e-3;
/// The same on a lock-step clock, where waiting costs nothing and each call does.
const LOCK_STEP_CHUNK_SECONDS: f64 = 1e-3;
/// The most lag that is made up by longer reads.
const CATCH_UP_SECONDS: f64 = 32e-3;
/// Received samples that may wait for the decoder.
pub(super) const QUEUE_SECONDS: f64 = 0.4;
/// A B210 goes idle after an overflow, and not every version of UHD starts it again. With one channel and with two, it
/// is given this long to do so. UHD starts two channels 10 ms ahead.
const RESTART_WAITS: [Duration; 2] = [Duration::from_millis(10), Duration::from_millis(50)];
/// A read waits only this long for a stream that may be idle, as the same thread feeds the transmitter.
const BRIEF_TIMEOUT: Duration = Duration::from_millis(2);
/// An 8-bit converter's largest value is 127/128.
const CLIPPED: f32 = 0.99;

pub(super) struct Reader {
    pub stream: Stream,
    chunks: Sender<Chunk>,
    /// Whether the pool has buffers for that queue.
    is_stocked: bool,
    /// The lengths of the chunks in that queue.
    queued: VecDeque<usize>,
    /// When the last read began, and how far the wall clock has run ahead of the samples, in seconds.
    last_read: Instant,
    lag: f64,
    /// On a lock-step radio, a chunk is read only when it has been asked for.
    demands: Option<Receiver<()>>,
    demanded: bool,
    /// The last read found the clock standing still.
    held: bool,
    disconnected: bool,
    gap: bool,
    /// No sample has come since it overflowed, or since two channels were told to start. After this much longer it is
    /// started again.
    patience: Option<Duration>,
    /// The queue filled up, and samples are thrown away until half of it is free. One long hole
    /// costs whole frames; many short ones would spoil them all.
    shedding: bool,
    /// When the next sample is due, and whether that is by the radio's own stamps.
    expected: Option<(i64, bool)>,
    /// Samples' time that has passed since the last chunk that was delivered.
    skipped: u64,
    stale: StaleFilter,
}

/// The usual time from one read to the next.
pub(super) fn round(profile: Profile) -> Duration {
    Duration::from_secs_f64(if profile.lock_step {
        LOCK_STEP_CHUNK_SECONDS
    } else {
        LIVE_CHUNK_SECONDS
    })
}

/// The values of I and Q that lie on the converter's limit.
fn count_clipped(samples: &[Complex32]) -> u32 {
    vectorized!(simd::level(), {
        as_floats(samples).iter().map(|x| u32::from(x.abs() > CLIPPED)).sum()
    })
}

/// Has the pool make buffers in advance, for live chunks of this `length` on each of the `antennas`.
pub(crate) fn stock_chunks(rate: f64, length: usize, antennas: usize) {
    let count = (STOCK_SECONDS * rate / length as f64).ceil() as usize;
    pool::stock(Complex32::ONE, length, antennas * count);
}

impl Reader {
    pub fn new(stream: Stream, chunks: Sender<Chunk>, demands: Option<Receiver<()>>) -> Self {
        Self {
            stream,
            chunks,
            is_stocked: false,
            queued: VecDeque::new(),
            last_read: Instant::now(),
            lag: 0.0,
            demands,
            demanded: false,
            held: false,
            disconnected: false,
            gap: false,
            patience: None,
            shedding: false,
            expected: None,
            skipped: 0,
            stale: StaleFilter::default(),
        }
    }

    /// Whether to read now.
    pub fn await_demand(&mut self) -> bool {
        let Some(demands) = &self.demands else { return true };
        if self.demanded {
            // No further demand comes before this one is met, but the source may go meanwhile.
            self.disconnected |= demands.try_recv() == Err(TryRecvError::Disconnected);
            return true;
        }
        let answer = demands.recv_timeout(CALL_TIMEOUT);
        self.demanded = answer.is_ok();
        self.disconnected = answer == Err(RecvTimeoutError::Disconnected);
        self.demanded
    }

    /// Whether a read is unfinished because a lock-step clock stands still.
    pub fn is_held(&self) -> bool {
        self.held
    }

    /// Whether the other end of the queue has gone.
    pub fn is_disconnected(&self) -> bool {
        self.disconnected
    }

    /// Whether the driver holds so many samples that a read would not wait.
    pub fn is_due(&self, device: &mut Device) -> DriverResult<bool> {
        let buffer = self.stream.span_ns(2 * self.stream.mtu.unwrap_or(0));
        let buffer = buffer.max(
            (self.stream.profile.read_seconds.max(2.0 * round(self.stream.profile).as_secs_f64())
                * 1e9) as i64,
        );
        Ok(self.stream.tally.backlog(device.now_ns()?).is_none_or(|ns| ns > buffer))
    }

    /// Stops receiving. The next step starts again, after a gap.
    pub fn interrupt(&mut self, device: &mut Device) {
        self.gap = true;
        self.stream.halt(device);
    }

    /// The same, with the stream opened afresh.
    pub fn reset(&mut self, device: &mut Device) -> &mut Stream {
        self.gap = true;
        self.stream.close(device);
        &mut self.stream
    }

    pub fn step(&mut self, device: &mut Device) -> DriverResult<()> {
        // Whole MTUs only: SoapyHackRF keeps the rest of a part-read buffer, even across a restart.
        if self.stream.mtu.is_none() {
            self.patience = (self.stream.applied.channels > 1).then_some(STALL);
        }
        let mtu = self.stream.ensure_started(device)?;
        let rate = self.stream.applied.rate;
        let whole_mtus = |seconds: f64| ((rate * seconds) as usize / mtu).max(1) * mtu;
        let length = whole_mtus(self.read_seconds());
        let channels = self.stream.applied.channels;
        if !std::mem::replace(&mut self.is_stocked, true) && self.demands.is_none() {
            stock_chunks(rate, whole_mtus(LIVE_CHUNK_SECONDS), channels);
        }
        let [mut samples, mut second] =
            [1, channels - 1].map(|count| Pooled::from(pool::take_to_overwrite(count * length)));
        let buffers = &mut [&mut samples[..], &mut second[..]][..channels];
        let keeps_time = self.stream.profile.keeps_time();
        let timeout = if self.patience.is_some() { BRIEF_TIMEOUT } else { CALL_TIMEOUT };
        let asked_ns = if keeps_time { 0 } else { device.now_ns()? };
        let outcome = device.read(buffers, timeout);
        self.held = outcome == Err(Fault::Held);
        let (count, stamp_ns) = match outcome {
            Ok((0, _)) | Err(Fault::Held) => return Ok(()),
            Ok(read) => read,
            Err(Fault::Timeout) => {
                self.patience = self.patience.map(|left| left.saturating_sub(timeout));
                if self.patience.take_if(|left| left.is_zero()).is_some() {
                    self.stream.halt(device);
                }
                return self.stream.timed_out(timeout, STALL);
            }
            Err(Fault::Overflow | Fault::Corrupt) => {
                self.gap = true;
                self.patience = keeps_time.then_some(RESTART_WAITS[channels - 1]);
                self.stream.health.update(|health| health.overflows += 1);
                // A stream that gives nothing but these has stalled too.
                return self.stream.timed_out(CALL_TIMEOUT / 10, STALL);
            }
            Err(fault) => return Err(fault),
        };
        self.patience = None;
        self.stream.moved();
        self.stream.failures = 0;
        self.lag -= count as f64 / self.stream.applied.rate;
        samples.truncate(count);
        second.truncate(count);
        if self.stream.profile.repeats_buffers && self.stale.is_stale(&samples) {
            self.gap = true;
            self.stream.health.update(|health| {
                health.overflows += 1;
                health.samples_lost += count as u64;
            });
            return Ok(());
        }
        let span_ns = self.stream.span_ns(count);
        let time_ns = if keeps_time {
            device.clock.timeline_ns(stamp_ns)
        } else {
            device.now_ns()? - span_ns
        };
        device.clock.reached(time_ns + span_ns);
        // A driver that has no stamp for a read leaves it at zero.
        let own_stamp =
            Some(stamp_ns).filter(|ns| !keeps_time && self.stream.profile.has_stamps && *ns != 0);
        self.check_time(own_stamp.unwrap_or(time_ns), keeps_time || own_stamp.is_some(), count);
        if !keeps_time {
            if self.gap && !self.shedding {
                self.stream.tally = Tally::default();
            }
            let lost = self.stream.count(count, [asked_ns, time_ns + span_ns]);
            if lost > 0 {
                self.stream.health.update(|health| health.samples_lost += lost);
            }
        }
        let clipped = count_clipped(&samples) + count_clipped(&second);
        if clipped > 0 {
            self.stream.health.update(|health| health.samples_clipped += u64::from(clipped));
        }
        let time = keeps_time.then(|| (time_ns as f64 * 1e-9 * self.stream.applied.rate).round());
        self.deliver([samples, second].map(Pooled::into_vec), time);
        Ok(())
    }

    /// How much to read, in seconds. After waiting for a core, one long read catches up where many
    /// short ones would each wait again.
    fn read_seconds(&mut self) -> f64 {
        let elapsed =
            std::mem::replace(&mut self.last_read, Instant::now()).elapsed().as_secs_f64();
        // The leak forgets a lag that is none, as from a sample clock that runs a little slow.
        self.lag = (0.95 * self.lag + elapsed).clamp(0.0, CATCH_UP_SECONDS);
        if self.stream.profile.lock_step {
            LOCK_STEP_CHUNK_SECONDS
        } else {
            (self.lag / 2.0).max(LIVE_CHUNK_SECONDS)
        }
    }

    /// Timestamps tell how much an overflow lost, and reveal a loss that was not reported.
    /// Without them, the time of reading only tells how long a known gap was.
    fn check_time(&mut self, time_ns: i64, is_stamp: bool, count: usize) {
        let expected = self.expected.replace((time_ns + self.stream.span_ns(count), is_stamp));
        let late_ns = expected.filter(|own| own.1 == is_stamp).map_or(0, |own| time_ns - own.0);
        let lost = (late_ns as f64 * 1e-9 * self.stream.applied.rate).round() as u64;
        if is_stamp || self.gap {
            self.skipped += lost;
        }
        if is_stamp && lost > 0 {
            let unreported = !std::mem::replace(&mut self.gap, true);
            self.stream.health.update(|health| {
                health.samples_lost += lost;
                health.overflows += u64::from(unreported);
            });
        }
    }

    fn deliver(&mut self, [samples, second]: [Vec<Complex32>; 2], time: Option<f64>) {
        self.queued.drain(..self.queued.len().saturating_sub(self.chunks.len()));
        let waiting = self.queued.iter().sum::<usize>() as f64 / self.stream.applied.rate;
        let was_shedding = self.shedding;
        self.shedding = waiting >= if was_shedding { QUEUE_SECONDS / 2.0 } else { QUEUE_SECONDS };
        let count = samples.len() as u64;
        if !self.shedding {
            let chunk = Chunk { samples, second, after_gap: self.gap, lost: self.skipped, time };
            match self.chunks.try_send(chunk) {
                Ok(()) => {
                    self.skipped = 0;
                    self.gap = false;
                    self.demanded = false;
                    return self.queued.push_back(count as usize);
                }
                Err(TrySendError::Disconnected(_)) => return self.disconnected = true,
                Err(TrySendError::Full(_)) => self.shedding = true,
            }
        }
        self.gap = true;
        self.skipped += count;
        self.stream.health.update(|health| {
            health.samples_lost += count;
            health.overflows += u64::from(!was_shedding);
            health.overloads += u64::from(!was_shedding);
        });
    }
}
