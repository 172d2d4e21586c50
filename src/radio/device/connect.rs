//! Opens a radio and sets it up: at the start, and again when it is wedged or has been replugged.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use num_complex::Complex32;

use super::address::{argument, named};
use super::clock::Clock;
use super::driver::{Driver, DriverResult, Fault, lacks_transmitter};
use super::interlock;
use super::profile::Profile;
use super::retries::Retries;
use super::seify::Seify;
use super::settings::{self, Applied, Request};
use super::soapy::Soapy;
use super::standstill::Standstill;
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;

/// To list HackRFs, any process claims each in turn. So one that cannot be opened is tried this long.
const BUSY_WAIT: Duration = Duration::from_secs(3);

/// An open radio, with its timeline.
pub(super) struct Device {
    /// `None` between closing it and opening it again.
    driver: Option<Box<dyn Driver>>,
    pub clock: Clock,
    pub profile: Profile,
    pub name: String,
    /// With the serial number added, so that no other radio is opened in its place.
    request: Request,
    /// Nobody holds the source or the sink any more.
    pub abandon: Arc<AtomicBool>,
    pub stop: Stop,
    standstill: Standstill,
}

fn connect(request: &Request) -> Result<Box<dyn Driver>> {
    let address = request.address.as_str();
    Ok(match address.strip_prefix("seify:") {
        Some(_) if request.antennas > 1 => {
            let remedy =
                "seify's radios have one receiver; leave it out, or give a B210 through SoapySDR";
            return Err(Error::setting("antennas", request.antennas, remedy));
        }
        Some(_) if request.senders[1] => return Err(lacks_transmitter(address)),
        Some(arguments) => Box::new(Seify::open(named(address, arguments)?)?),
        None => named(address, address).and_then(|_| Soapy::open(request)).map(Box::new)?,
    })
}

impl Device {
    /// Also returns what the receiver and the transmitter were set to.
    pub fn open(request: &Request, stop: &Stop) -> Result<(Self, [Option<Applied>; 2])> {
        let arguments = request.address.trim_start_matches("seify:");
        let may_be_busy = |error: &Error| {
            argument(arguments, "driver") == Some("hackrf")
                || error.to_string().contains("Resource busy")
        };
        let mut retries = Retries::new(BUSY_WAIT);
        let mut driver = loop {
            match connect(request) {
                Err(error) if may_be_busy(&error) && retries.back_off() => {
                    stop.unless_interrupted()?
                }
                outcome => break outcome?,
            }
        };
        let identity = driver.identity();
        let profile = Profile::of(&identity);
        let applied = settings::negotiate(&mut *driver, &profile, request)?;
        let clock = Clock::new(profile, &*driver).map_err(|fault| {
            Error::Run(format!("cannot read the clock of {}: {fault}", request.address))
        })?;
        let mut request = request.clone();
        if let Some(serial) = identity.serial.filter(|_| argument(arguments, "serial").is_none()) {
            request.address += &format!(",serial={serial}");
        }
        let device = Self {
            driver: Some(driver),
            clock,
            profile,
            name: identity.name,
            request,
            abandon: Arc::default(),
            stop: stop.clone(),
            standstill: Standstill::default(),
        };
        Ok((device, applied))
    }

    pub fn is_wanted(&self) -> bool {
        !self.abandon.load(Ordering::Relaxed) && self.stop.unless_interrupted().is_ok()
    }

    /// Whether a wait may go on: the radio is wanted, and need not be switched off.
    pub fn may_wait(&self) -> bool {
        self.is_wanted() && !interlock::is_tripped()
    }

    pub fn driver(&mut self) -> DriverResult<&mut (dyn Driver + 'static)> {
        self.driver.as_deref_mut().ok_or_else(closed)
    }

    /// [`Driver::read`], which fails with [`Fault::Held`] if a lock-step clock stands still.
    pub fn read(
        &mut self,
        buffers: &mut [&mut [Complex32]],
        timeout: Duration,
    ) -> DriverResult<(usize, i64)> {
        let outcome = self.driver()?.read(buffers, timeout);
        self.unless_held(matches!(outcome, Ok((0, _))), timeout).and(outcome)
    }

    /// [`Driver::write`], which fails with [`Fault::Held`] if a lock-step clock stands still.
    pub fn write(
        &mut self,
        samples: [&[Complex32]; 2],
        at_ns: Option<i64>,
        end: bool,
        timeout: Duration,
    ) -> DriverResult<usize> {
        let outcome = self.driver()?.write(samples, at_ns, end, timeout);
        self.unless_held(outcome == Ok(0), timeout).and(outcome)
    }

    /// [`Driver::status`], which fails with [`Fault::Held`] if a lock-step clock stands still.
    pub fn status(&mut self, timeout: Duration) -> DriverResult<bool> {
        let outcome = self.driver()?.status(timeout);
        self.unless_held(outcome == Ok(false), timeout).and(outcome)
    }

    /// In lock step a call comes back empty only if the clock stood still.
    fn unless_held(&mut self, is_empty: bool, timeout: Duration) -> DriverResult<()> {
        if is_empty && self.profile.lock_step {
            self.standstill.continues(self.driver.as_deref().ok_or_else(closed)?);
            return Err(Fault::Held);
        }
        if !timeout.is_zero() {
            self.standstill.ends();
        }
        Ok(())
    }

    /// Repeats `call` for as long as the clock is held and the radio may wait.
    pub fn persist<T>(
        &mut self,
        mut call: impl FnMut(&mut Self) -> DriverResult<T>,
    ) -> DriverResult<T> {
        loop {
            match call(self) {
                Err(Fault::Held) if self.may_wait() => {}
                outcome => return outcome,
            }
        }
    }

    pub fn now_ns(&mut self) -> DriverResult<i64> {
        self.clock.now_ns(self.driver.as_deref().ok_or_else(closed)?)
    }

    /// Dropping a driver stops its streams.
    pub fn close(&mut self) {
        self.driver = None;
    }

    /// One try. The old handle goes first, or SoapySDR would give us that again.
    pub fn reopen(&mut self) -> DriverResult<()> {
        // The timeline goes on from the last time that was seen. A radio that has gone gives none.
        if self.profile.lock_step {
            let _ = self.now_ns();
        }
        self.close();
        let broken = |error: Error| Fault::Broken(error.to_string());
        let mut driver = connect(&self.request).map_err(broken)?;
        settings::negotiate(&mut *driver, &self.profile, &self.request).map_err(broken)?;
        self.clock.resume(&*driver)?;
        self.driver = Some(driver);
        Ok(())
    }
}

fn closed() -> Fault {
    Fault::Broken("it is closed".into())
}
