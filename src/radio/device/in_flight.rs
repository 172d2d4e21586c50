//! Accounts for samples that the driver has taken and that have not yet left the antenna.
//!
//! It reads the transmit stream's status, counts underflows and late bursts, and waits for the
//! radio to run empty.

use std::time::Duration;

use num_complex::Complex32;

use super::connect::Device;
use super::driver::{DriverResult, Fault};
use super::interlock;
use super::stream::{CALL_TIMEOUT, Stream};
use super::tally::Tally;

/// A transmitter with nothing to write waits this long for work. In lock step it then lets as much
/// time pass on the air.
pub(super) const POLL: Duration = Duration::from_millis(2);
/// No driver queues more samples than this.
const DRIVER_QUEUE: usize = 1 << 22;
/// A write may seem this late, in ns, and 1 part in so many of its burst, before the radio is taken to have run dry.
const GRACE: (i64, i64) = (1_000_000, 3000);
/// A watched radio's status is read this often within a burst.
const STATUS_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Default)]
pub(super) struct InFlight {
    /// When the samples will have left, on the device's timeline.
    pub end_ns: i64,
    /// Samples written since the radio was last known to be empty.
    pub samples: usize,
    /// Bursts that have been ended and not yet acknowledged.
    pub unacknowledged: u64,
    /// Samples written since the status was last read.
    unpolled: usize,
    /// The last write ended in the middle of a signal.
    mid_signal: bool,
    /// The write before it did, so an underflow between the two has cut a frame.
    could_be_cut: bool,
    /// When the open burst began, on a radio that is [watched](Self::watch).
    began_ns: Option<i64>,
}

/// Takes one timed-out call from `budget`, and fails when that is used up.
pub(super) fn spend(budget: &mut Duration) -> DriverResult<()> {
    let left = budget.checked_sub(CALL_TIMEOUT).filter(|_| !interlock::is_tripped());
    *budget = left.ok_or(Fault::Broken("its last samples never left".into()))?;
    Ok(())
}

impl InFlight {
    /// The time until the radio runs out of samples.
    pub fn remaining(&self, device: &mut Device) -> DriverResult<Duration> {
        Ok(Duration::from_nanos((self.end_ns - device.now_ns()?).max(0) as u64))
    }

    /// Adds samples that the driver took at `now_ns`.
    pub fn add(&mut self, stream: &mut Stream, written: &[Complex32], now_ns: i64) {
        self.end_ns = self.end_ns.max(now_ns) + stream.span_ns(written.len());
        self.samples += written.len();
        self.unpolled += written.len();
        self.could_be_cut = self.mid_signal;
        self.mid_signal = written.iter().rev().take(8).any(|x| x.re != 0.0);
        // A stalled driver takes a queue's worth too.
        if self.samples > DRIVER_QUEUE {
            stream.failures = 0;
        }
    }

    /// For a radio that may lose samples without a report. Call it on the `count` that a write of `start_ns` has taken,
    /// before they are added. They may be the `last` of their burst.
    pub fn watch(
        &mut self,
        stream: &mut Stream,
        device: &mut Device,
        (count, last): (usize, bool),
        start_ns: i64,
    ) -> DriverResult<()> {
        let (now_ns, is_first) = (device.now_ns()?, self.began_ns.is_none());
        let grace_ns = GRACE.0 + (start_ns - *self.began_ns.get_or_insert(start_ns)) / GRACE.1;
        let mut has_run_dry = !is_first && start_ns > self.end_ns + grace_ns;
        if is_first || last || stream.duration(self.unpolled) > STATUS_INTERVAL {
            self.unpolled = 0;
            // One that was idle before the burst may report that too.
            let mut events = std::iter::repeat_with(|| device.status(Duration::ZERO)).take(100);
            while let Some(event @ (Ok(true) | Err(Fault::Underflow | Fault::Late))) = events.next()
            {
                has_run_dry |= !is_first && event.is_err();
            }
        }
        if has_run_dry && self.mid_signal {
            stream.health.update(|health| health.underflows += 1);
        }
        if is_first || has_run_dry {
            stream.tally = Tally::default();
        }
        stream.count(count, [start_ns, now_ns]);
        if self.end_ns - now_ns > stream.span_ns(DRIVER_QUEUE) + grace_ns {
            stream.health.update(|health| health.miscounts += 1);
            self.end_ns = now_ns;
        }
        self.began_ns.take_if(|_| last);
        Ok(())
    }

    /// Looks for underflows now and then while a burst goes on.
    pub fn poll(
        &mut self,
        stream: &mut Stream,
        device: &mut Device,
        mtu: usize,
    ) -> DriverResult<()> {
        if stream.profile.underflow_means_empty && self.unpolled >= mtu {
            self.unpolled = 0;
            if device.status(Duration::ZERO) == Err(Fault::Underflow) {
                // It was empty before this buffer, which harms only a frame that had begun.
                stream.health.update(|health| health.underflows += u64::from(self.could_be_cut));
                self.end_ns = device.now_ns()? + stream.span_ns(mtu);
            }
        } else if stream.profile.keeps_time() && stream.duration(self.unpolled) > CALL_TIMEOUT {
            self.unpolled = 0;
            self.read_status(stream, device, Duration::ZERO)?;
        }
        Ok(())
    }

    /// Counts the transmitter's events, waiting up to `timeout` for the first. Returns whether any came.
    pub fn read_status(
        &mut self,
        stream: &mut Stream,
        device: &mut Device,
        mut timeout: Duration,
    ) -> DriverResult<bool> {
        for events in 0..1000 {
            match device.status(std::mem::take(&mut timeout)) {
                Ok(ended) => {
                    self.unacknowledged = self.unacknowledged.saturating_sub(ended.into());
                    stream.failures = 0;
                }
                Err(fault @ (Fault::Underflow | Fault::Corrupt | Fault::Late)) => {
                    // The radio discards a packet for each, and that may be a burst's last.
                    self.unacknowledged = self.unacknowledged.saturating_sub(1);
                    stream.health.update(|health| match fault {
                        Fault::Late => health.late_bursts += 1,
                        _ => health.underflows += 1,
                    });
                }
                Err(Fault::Timeout) => return Ok(events > 0),
                Err(fault) => return Err(fault),
            }
        }
        Ok(true)
    }

    /// Waits until every sample has left, or fails after `budget` without progress.
    pub fn wait_until_empty(
        &mut self,
        stream: &mut Stream,
        device: &mut Device,
        mut budget: Duration,
    ) -> DriverResult<()> {
        if stream.profile.keeps_time() {
            while self.unacknowledged > 0 || !self.remaining(device)?.is_zero() {
                let wait = if self.unacknowledged > 0 { CALL_TIMEOUT } else { POLL };
                let came = device.persist(|device| self.read_status(stream, device, wait))?;
                if !came && self.unacknowledged > 0 {
                    spend(&mut budget)?;
                }
            }
        } else if stream.profile.underflow_means_empty
            && device.status(Duration::ZERO) != Err(Fault::Unsupported)
        {
            // That call cleared any old underflow flag, so the next one means empty.
            loop {
                match device.persist(|device| device.status(CALL_TIMEOUT)) {
                    Err(Fault::Underflow) => break,
                    Err(Fault::Timeout) => spend(&mut budget)?,
                    other => drop(other?),
                }
            }
        } else if stream.profile.lock_step {
            // Only a call that waits lets the air's time pass.
            while device.now_ns()? < self.end_ns + GRACE.0 {
                if let Err(fault @ (Fault::Held | Fault::Broken(_))) =
                    device.persist(|device| device.status(POLL))
                {
                    return Err(fault);
                }
            }
        } else {
            std::thread::sleep(self.remaining(device)? + CALL_TIMEOUT / 2);
        }
        stream.failures = 0;
        self.samples = 0;
        self.unacknowledged = 0;
        Ok(())
    }
}
