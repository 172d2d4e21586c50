//! The thread that makes every call on one radio, and gets it going again after a fault.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread::JoinHandle;
use std::time::Duration;

use super::connect::Device;
use super::driver::{Direction, DriverResult, Fault};
use super::health::HealthLog;
use super::interlock::{self, Permit};
use super::priority::RealTime;
use super::reader::{self, Reader};
use super::retries::Retries;
use super::writer::{Sharing, Writer};
use crate::base::error::{Error, Result};
use crate::base::pool;

/// Failures in a row before the radio is given up. The first restarts the stream, and the others
/// open the whole radio afresh.
const RECOVERIES: u32 = 3;
/// How long a radio that has dropped off the bus is waited for.
const REPLUG_WAIT: Duration = Duration::from_secs(8);

pub(super) struct Owner {
    pub device: Device,
    pub reader: Option<Reader>,
    pub writer: Option<Writer>,
    pub health: HealthLog,
}

impl Owner {
    /// Starts the streams that must run before anybody is told that the radio is ready.
    pub fn start_streams(&mut self) -> DriverResult<()> {
        if let Some(writer) = self.writer.as_mut().filter(|_| self.device.profile.calibrates) {
            writer.stream.ensure_started(&mut self.device)?;
        }
        match &mut self.reader {
            Some(reader) => reader.stream.ensure_started(&mut self.device).map(drop),
            None => Ok(()),
        }
    }

    pub fn spawn(mut self, label: String) -> Result<JoinHandle<()>> {
        let run = move || {
            let mut permit = Some(Permit::acquire());
            let outcome = match catch_unwind(AssertUnwindSafe(|| self.serve(&mut permit))) {
                Ok(served) => served.map_err(|fault| format!("stopped: {}", fault.with_remedy())),
                Err(_) => Err("was switched off after an internal error; please report it".into()),
            };
            let outcome = outcome.map_err(|why| Error::Run(format!("the radio {label} {why}")));
            self.device.stop.check(outcome);
            self.switch_off();
            self.device.close();
        };
        let thread = std::thread::Builder::new().name("radio".into()).spawn(pool::sharing(run));
        thread.map_err(|error| Error::Run(format!("cannot start the radio's thread: {error}")))
    }

    fn serve(&mut self, permit: &mut Option<Permit>) -> DriverResult<()> {
        // A lock-step clock waits for a thread that is late.
        let mut priority = if self.device.profile.lock_step { None } else { RealTime::for_radio() };
        while self.device.is_wanted() && (self.reader.is_some() || self.writer.is_some()) {
            priority.take_if(RealTime::is_abused);
            if interlock::is_tripped() {
                self.switch_off();
                *permit = None;
                *permit = Some(Permit::acquire());
                self.health.update(|health| health.restarts += 1);
            }
            match self.round() {
                Ok(()) | Err((_, Fault::Held)) => {}
                Err((direction, fault)) => self.recover(direction, fault)?,
            }
        }
        Ok(())
    }

    /// Gives the transmitter and the receiver one step each, as far as they may have it.
    fn round(&mut self) -> Result<(), (Direction, Fault)> {
        let Self { device, reader, writer, .. } = self;
        let full_duplex = device.profile.full_duplex;
        // In lock step, whatever the last chunk caused is in the queue by the time the next is asked for.
        let reads = reader.as_mut().is_some_and(Reader::await_demand);
        if let Some(mut disconnected) = reader.take_if(|reader| reader.is_disconnected()) {
            disconnected.stream.halt(device);
        }
        // Between two reads on a lock-step clock, the transmitter has a further step only if it is given
        // something new. Otherwise a slow machine would change where its bursts end, and when it has stalled.
        let is_between_reads = reader.as_ref().is_some_and(|reader| !reads || reader.is_held());
        let interleaves = reads && device.profile.interleaves();
        let is_due = match reader {
            Some(reader) if interleaves => {
                reader.is_due(device).map_err(|fault| (Direction::Rx, fault))?
            }
            _ => false,
        };
        if let Some(writer) = writer
            && !is_due
            && (!full_duplex || interleaves || !is_between_reads || writer.has_input())
        {
            let sharing = match reader {
                None => Sharing::Alone,
                Some(_) if full_duplex => {
                    Sharing::Beside(reader::round(device.profile) * u32::from(!is_between_reads))
                }
                Some(_) => Sharing::ByTurns,
            };
            let busy = writer.has_work(sharing);
            if busy && !full_duplex {
                reader.iter_mut().for_each(|reader| reader.interrupt(device));
            }
            let taken = writer.samples_taken();
            writer.step(device, sharing).map_err(|fault| (Direction::Tx, fault))?;
            let is_its_turn =
                reader.is_some() && !full_duplex && (busy || writer.stream.mtu.is_some());
            // A read that had to wait would starve a transmitter with a short queue.
            if is_its_turn || (interleaves && writer.samples_taken() > taken) {
                return Ok(());
            }
        }
        writer.take_if(|writer| writer.is_finished());
        match reader {
            Some(reader) if reads => reader.step(device).map_err(|fault| (Direction::Rx, fault)),
            _ => Ok(()),
        }
    }

    fn recover(&mut self, direction: Direction, fault: Fault) -> DriverResult<()> {
        let stream = match direction {
            Direction::Rx => self.reader.as_mut().map(|reader| reader.reset(&mut self.device)),
            Direction::Tx => self.writer.as_mut().map(|writer| writer.reset(&mut self.device)),
        };
        let failures = stream.map_or(1, |stream| {
            stream.failures += 1;
            stream.failures
        });
        if failures > RECOVERIES {
            return Err(fault);
        }
        self.health.update(|health| health.restarts += 1);
        if failures == 1 {
            return Ok(());
        }
        let mut retries = Retries::new(REPLUG_WAIT);
        loop {
            self.close_streams();
            if self.device.reopen().and_then(|()| self.start_streams()).is_ok() {
                return Ok(());
            }
            if !self.device.may_wait() || !retries.back_off() {
                return Err(fault);
            }
        }
    }

    fn switch_off(&mut self) {
        self.writer.iter_mut().for_each(|writer| writer.abort(&mut self.device));
        self.close_streams();
    }

    fn close_streams(&mut self) {
        if let Some(writer) = &mut self.writer {
            writer.reset(&mut self.device);
        }
        if let Some(reader) = &mut self.reader {
            reader.reset(&mut self.device);
        }
    }
}
