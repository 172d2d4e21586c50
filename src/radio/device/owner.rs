//! The thread that makes every call on one radio.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use super::driver::{Attempt, Direction, Driver, Fault};
use super::health::HealthLog;
use super::profile::Profile;
use super::reader::{self, Reader};
use super::settings::Applied;
use super::writer::Writer;
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;

/// The longest that one call waits, and so how soon a stop request is seen.
pub(super) const PATIENCE: Duration = Duration::from_millis(100);
/// A stream that moves no sample for this long has stalled.
pub(super) const STALL: Duration = Duration::from_secs(1);
/// Restarts in a row, with no sample between them, before the radio is given up.
const RESTARTS: u32 = 3;

/// One direction's stream: starting it, and starting it again when it stalls.
pub(super) struct Stream {
    pub applied: Applied,
    pub profile: Profile,
    pub health: HealthLog,
    /// Known while the stream is active.
    pub mtu: Option<usize>,
    /// Counted in the driver's own timeouts, so that it also holds on a virtual clock.
    waited: Duration,
    restarts: u32,
}

impl Stream {
    pub fn new(applied: Applied, profile: Profile, health: &HealthLog) -> Self {
        Self {
            applied,
            profile,
            health: health.clone(),
            mtu: None,
            waited: Duration::ZERO,
            restarts: 0,
        }
    }

    /// Returns the MTU.
    pub fn ensure_started(&mut self, driver: &mut dyn Driver) -> Attempt<usize> {
        if let Some(mtu) = self.mtu {
            return Ok(mtu);
        }
        if !self.profile.full_duplex {
            self.applied.tune(driver, &self.profile)?;
        }
        let mtu = driver.start(self.applied.direction)?.max(1);
        if !self.profile.full_duplex {
            // SoapyHackRF up to 0.3.4 sets the amplifier only for a direction that is streaming.
            self.applied.set_gains(driver)?;
        }
        Ok(*self.mtu.insert(mtu))
    }

    pub fn halt(&mut self, driver: &mut dyn Driver) {
        if self.mtu.take().is_some() {
            driver.stop(self.applied.direction, false);
        }
    }

    pub fn moved(&mut self) {
        (self.waited, self.restarts) = (Duration::ZERO, 0);
    }

    /// Adds a call that timed out, and fails if that makes more than `allowed`.
    pub fn timed_out(&mut self, waited: Duration, allowed: Duration) -> Attempt<()> {
        self.waited += waited;
        if self.waited > allowed {
            Err(Fault::Broken("no samples moved for a second".into()))
        } else {
            Ok(())
        }
    }

    /// Closes the stream so that its next use opens it afresh, or passes the fault on for good.
    fn recover(&mut self, driver: &mut dyn Driver, fault: Fault) -> Attempt<()> {
        driver.stop(self.applied.direction, true);
        (self.mtu, self.waited) = (None, Duration::ZERO);
        self.restarts += 1;
        if self.restarts > RESTARTS {
            return Err(fault);
        }
        self.health.update(|health| health.restarts += 1);
        Ok(())
    }
}

pub(super) struct Owner {
    pub driver: Box<dyn Driver>,
    pub profile: Profile,
    pub reader: Option<Reader>,
    pub writer: Option<Writer>,
    /// Nobody holds the source or the sink any more.
    pub abandon: Arc<AtomicBool>,
    pub stop: Stop,
}

impl Owner {
    pub fn spawn(mut self, label: String) -> Result<JoinHandle<()>> {
        let run = move || {
            let outcome = self.serve().map_err(|fault| {
                Error::Run(format!("the radio {label} stopped and {RESTARTS} restarts did not help: {fault}. Was it unplugged? Check its cable and power."))
            });
            self.stop.check(outcome);
            if let Some(writer) = &mut self.writer {
                writer.abort(&mut *self.driver);
            }
            self.driver.stop(Direction::Tx, true);
            self.driver.stop(Direction::Rx, true);
        };
        let thread = std::thread::Builder::new().name("radio".into()).spawn(run);
        thread.map_err(|error| Error::Run(format!("cannot start the radio's thread: {error}")))
    }

    fn serve(&mut self) -> Attempt<()> {
        let driver = &mut *self.driver;
        while !self.abandon.load(Ordering::Relaxed) && self.stop.unless_interrupted().is_ok() {
            // In lock step, whatever the last chunk caused is in the queue by the time the next is asked for.
            let wanted = self.reader.as_mut().is_some_and(Reader::await_demand);
            if let Some(mut reader) = self.reader.take_if(|reader| reader.is_deserted()) {
                reader.stream.halt(driver);
            }
            if let Some(writer) = &mut self.writer {
                let busy = writer.has_work(self.reader.is_none());
                if busy && !self.profile.full_duplex {
                    self.reader.iter_mut().for_each(|reader| reader.interrupt(driver));
                }
                // Beside a running receiver it must not wait, and each round then lasts a chunk.
                let beside = (self.reader.is_some() && self.profile.full_duplex)
                    .then(|| reader::round(self.profile));
                let takes_turns = self.reader.is_some() && !self.profile.full_duplex;
                if let Err(fault) =
                    writer.step(driver, beside.filter(|_| wanted), beside.is_some(), takes_turns)
                {
                    writer.stream.recover(driver, fault)?;
                    writer.restart();
                }
                if !self.profile.full_duplex && (busy || writer.stream.mtu.is_some()) {
                    continue;
                }
            }
            self.writer.take_if(|writer| writer.is_finished());
            match &mut self.reader {
                Some(reader) if wanted => {
                    if let Err(fault) = reader.step(driver) {
                        reader.interrupt(driver);
                        reader.stream.recover(driver, fault)?;
                    }
                }
                None if self.writer.is_none() => break,
                _ => {}
            }
        }
        Ok(())
    }
}
