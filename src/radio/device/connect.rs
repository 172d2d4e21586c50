//! Opens a radio and sets it up: at the start, and again when it is wedged or has been replugged.

use std::time::{Duration, Instant};

use super::address::{argument, named};
use super::clock::Clock;
use super::driver::{Driver, DriverResult, Fault};
use super::profile::Profile;
use super::seify::Seify;
use super::settings::{self, Applied, Request};
use super::soapy::Soapy;
use crate::base::error::{Error, Result};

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
}

fn connect(request: &Request) -> Result<Box<dyn Driver>> {
    let address = request.address.as_str();
    Ok(match address.strip_prefix("seify:") {
        Some(_) if request.antennas > 1 => {
            let remedy =
                "seify's radios have one receiver; leave it out, or give a B210 through SoapySDR";
            return Err(Error::setting("antennas", request.antennas, remedy));
        }
        Some(arguments) => Box::new(Seify::open(named(address, arguments)?)?),
        None => named(address, address).and_then(|_| Soapy::open(request)).map(Box::new)?,
    })
}

/// Sleeps for 20 to 270 ms, so that two processes that got in each other's way fall out of step.
pub(super) fn back_off() {
    std::thread::sleep(Duration::from_millis(20 + getrandom::u64().unwrap_or(0) % 250));
}

impl Device {
    /// Also returns what the receiver and the transmitter were set to.
    pub fn open(request: &Request) -> Result<(Self, [Option<Applied>; 2])> {
        let arguments = request.address.trim_start_matches("seify:");
        let may_be_busy = |error: &Error| {
            argument(arguments, "driver") == Some("hackrf")
                || error.to_string().contains("Resource busy")
        };
        let started = Instant::now();
        let mut driver = loop {
            match connect(request) {
                Err(error) if may_be_busy(&error) && started.elapsed() < BUSY_WAIT => back_off(),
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
        Ok((Self { driver: Some(driver), clock, profile, name: identity.name, request }, applied))
    }

    pub fn driver(&mut self) -> DriverResult<&mut (dyn Driver + 'static)> {
        self.driver.as_deref_mut().ok_or_else(closed)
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
