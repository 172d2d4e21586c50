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

/// A transmitter with nothing to write waits this long for work. In lock step it then lets as much
/// time pass on the air.
pub(super) const POLL: Duration = Duration::from_millis(2);
/// No driver queues more samples than this.
const DRIVER_QUEUE: usize = 1 << 22;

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
        } else {
            std::thread::sleep(self.remaining(device)? + CALL_TIMEOUT / 2);
        }
        stream.failures = 0;
        self.samples = 0;
        self.unacknowledged = 0;
        Ok(())
    }
}
