//! SoapySDR as a [`Driver`].

use std::time::Duration;

use num_complex::{Complex, Complex32};
use soapysdr::{Args, Device, ErrorCode, RxStream, TxStream};

use super::address::argument;
use super::b210::{self, MOST_HALVINGS};
use super::driver::{
    Direction, Driver, DriverResult, Element, Fault, Identity, USB_MEMORY, lacks_transmitter,
    lacks_usb_memory,
};
use super::settings::Request;
use crate::base::error::{Error, Result};
use crate::radio::emulator::module;

const END_BURST: i32 = 2;
/// UHD refuses to start two channels at once, as they would not be aligned. So they start this much later.
const START_DELAY: Duration = Duration::from_millis(20);
const CHANNELS: [usize; 2] = [0, 1];

pub(super) struct Soapy {
    rx: Option<Reception>,
    tx: Option<TxStream<Complex32>>,
    /// The channels in use, by direction. A B210 refuses two receivers beside one transmitter, so a
    /// transmitter that is none of the `senders` sends `silence`, at its least gain.
    channels: [&'static [usize]; 2],
    senders: [bool; 2],
    silence: Vec<Complex32>,
    device: Device,
}

enum Reception {
    Floats(RxStream<Complex32>),
    /// SoapyHackRF loses a buffer if one arrives while it converts another. A plain copy is the
    /// shortest that can be made, so we convert afterwards.
    Bytes(RxStream<Complex<i8>>, Vec<Complex<i8>>),
}

impl Reception {
    fn open(device: &Device, channels: &[usize]) -> DriverResult<Self> {
        Ok(if device.driver_key()? == "HackRF" {
            Self::Bytes(device.rx_stream(&[0])?, Vec::new())
        } else {
            Self::Floats(device.rx_stream(channels)?)
        })
    }

    fn activate(&mut self, at_ns: Option<i64>) -> DriverResult<usize> {
        Ok(match self {
            Self::Floats(rx) => rx.activate(at_ns).and_then(|()| rx.mtu())?,
            Self::Bytes(rx, _) => rx.activate(None).and_then(|()| rx.mtu())?,
        })
    }

    fn deactivate(&mut self) -> DriverResult<()> {
        match self {
            Self::Floats(rx) => Ok(rx.deactivate(None)?),
            Self::Bytes(rx, _) => Ok(rx.deactivate(None)?),
        }
    }

    fn read(
        &mut self,
        buffers: &mut [&mut [Complex32]],
        timeout_us: i64,
    ) -> DriverResult<(usize, i64)> {
        match self {
            Self::Floats(rx) => Ok((rx.read(buffers, timeout_us)?, rx.time_ns())),
            Self::Bytes(rx, bytes) => {
                let samples = &mut *buffers[0];
                bytes.resize(samples.len(), Complex::ZERO);
                let count = rx.read(&mut [bytes], timeout_us)?;
                samples
                    .iter_mut()
                    .zip(&*bytes)
                    .for_each(|(y, x)| *y = Complex32::new(x.re.into(), x.im.into()) / 128.0);
                Ok((count, rx.time_ns()))
            }
        }
    }
}

impl From<soapysdr::Error> for Fault {
    fn from(error: soapysdr::Error) -> Self {
        match error.code {
            ErrorCode::Timeout => Self::Timeout,
            ErrorCode::Overflow => Self::Overflow,
            ErrorCode::Underflow => Self::Underflow,
            ErrorCode::TimeError => Self::Late,
            ErrorCode::Corruption => Self::Corrupt,
            ErrorCode::NotSupported => Self::Unsupported,
            _ if error.message.is_empty() => Self::Broken("the stream failed".into()),
            _ => Self::Broken(error.message),
        }
    }
}

impl From<Direction> for soapysdr::Direction {
    fn from(direction: Direction) -> Self {
        if direction == Direction::Rx { Self::Rx } else { Self::Tx }
    }
}

fn prepare(address: &str) -> Result<Args> {
    let mut arguments = Args::from(address);
    let driver = argument(address, "driver");
    if driver == Some(module::DRIVER) {
        module::load()?;
        arguments.set(
            "air",
            module::socket(argument(address, "air").map(AsRef::as_ref))
                .as_os_str()
                .as_encoded_bytes(),
        );
    }
    if driver == Some("uhd")
        && ["type", "addr", "resource"].iter().all(|key| argument(address, key).is_none())
    {
        // With no type, UHD also broadcasts for networked radios.
        arguments.set("type", "b200");
    }
    Ok(arguments)
}

fn arguments_for(request: &Request, halvings: u32) -> Result<Args> {
    let mut arguments = prepare(&request.address)?;
    if arguments.get("driver") == Some(module::DRIVER) || arguments.get("type") == Some("b200") {
        b210::add_arguments(&mut arguments, request, halvings)?;
    }
    Ok(arguments)
}

pub(super) fn find(address: &str) -> Result<Vec<String>> {
    let found = soapysdr::enumerate(prepare(address)?)
        .map_err(|error| Error::Run(format!("cannot list {address}: {}", error.message)))?;
    let keys = ["driver", "type", "addr", "uri", "serial", "node", "kind"];
    let pair = |radio: &Args, key| radio.get(key).map(|value| format!("{key}={value}"));
    Ok(found
        .iter()
        .map(|radio| keys.iter().filter_map(|key| pair(radio, key)).collect::<Vec<_>>().join(","))
        .collect())
}

impl Soapy {
    pub fn open(request: &Request) -> Result<Self> {
        let address = request.address.as_str();
        let mut opened = Device::new(arguments_for(request, 0)?);
        for halvings in 1..=MOST_HALVINGS {
            if opened.as_ref().is_err_and(|error| lacks_usb_memory(&error.message)) {
                opened = Device::new(arguments_for(request, halvings)?);
            }
        }
        let device = opened.map_err(|error| {
            let remedy = match argument(address, "driver") {
                _ if lacks_usb_memory(&error.message) => format!("\n{USB_MEMORY}"),
                Some(module::DRIVER) => String::new(),
                driver => format!(
                    "\nCheck that it is plugged in, not in use and yours to open, and that its module is installed \
                     (Debian: soapysdr-module-{}). `mynah devices` lists what is found.",
                    driver.unwrap_or_default()
                ),
            };
            Error::Run(format!("cannot open the radio {address}: {}{remedy}", error.message))
        })?;
        if request.antennas > 1
            && !device
                .num_channels(soapysdr::Direction::Rx)
                .is_ok_and(|count| count >= request.antennas)
        {
            let remedy =
                format!("the radio {address} has one receiver; leave it out, or give a B210");
            return Err(Error::setting("antennas", request.antennas, remedy));
        }
        let is_b210 = device.driver_key().is_ok_and(|key| key.eq_ignore_ascii_case("b200"));
        let senders = request.senders;
        if senders[1] && !device.num_channels(soapysdr::Direction::Tx).is_ok_and(|count| count > 1)
        {
            return Err(lacks_transmitter(address));
        } else if senders[1] && is_b210 && request.rx.is_some() && request.antennas == 1 {
            let remedy =
                "a B210 that uses its second transmitter receives on both antennas; give 2";
            return Err(Error::setting("antennas", 1, remedy));
        }
        let sending = if is_b210 { request.channels() } else { 1 + usize::from(senders[1]) };
        let channels = [request.antennas, sending].map(|count| &CHANNELS[..count]);
        Ok(Self { rx: None, tx: None, channels, senders, silence: Vec::new(), device })
    }

    /// Makes a setting on each channel that a direction uses.
    fn set(
        &self,
        direction: Direction,
        set: impl Fn(soapysdr::Direction, usize) -> Result<(), soapysdr::Error>,
    ) -> DriverResult<()> {
        Ok(self.channels[direction as usize]
            .iter()
            .try_for_each(|&channel| set(direction.into(), channel))?)
    }
}

fn microseconds(timeout: Duration) -> i64 {
    timeout.as_micros() as i64
}

fn stream<T>(stream: &mut Option<T>) -> DriverResult<&mut T> {
    stream.as_mut().ok_or_else(|| Fault::Broken("the stream is closed".into()))
}

impl Driver for Soapy {
    fn identity(&self) -> Identity {
        let info = self.device.hardware_info().unwrap_or_default();
        let serial = ["serial", "mboard_serial"].iter().find_map(|key| info.get(key));
        Identity {
            serial: serial.filter(|serial| !serial.is_empty()).map(str::to_owned),
            key: self.device.driver_key().unwrap_or_default().to_lowercase(),
            name: self.device.hardware_key().unwrap_or_default(),
            full_duplex: self.device.full_duplex(soapysdr::Direction::Rx, 0).unwrap_or(false),
            has_clock: self.device.has_hardware_time(None).unwrap_or(false),
            lock_step: info.get("mynah_clock") == Some("lock-step"),
        }
    }

    fn clock_sources(&self) -> DriverResult<Vec<String>> {
        Ok(self.device.list_clock_sources()?)
    }

    fn set_clock_source(&mut self, name: &str) -> DriverResult<()> {
        Ok(self.device.set_clock_source(name)?)
    }

    fn is_locked(&self, oscillator: Option<Direction>) -> DriverResult<bool> {
        let has = |sensors: Vec<String>, name| sensors.iter().any(|sensor| sensor == name);
        let reading = match oscillator.map(Into::into) {
            None if has(self.device.list_sensors()?, "ref_locked") => {
                self.device.read_sensor("ref_locked")?
            }
            Some(side) if has(self.device.list_channel_sensors(side, 0)?, "lo_locked") => {
                self.device.read_channel_sensor(side, 0, "lo_locked")?
            }
            _ => return Ok(true),
        };
        Ok(reading == "true")
    }

    fn antennas(&self, direction: Direction) -> DriverResult<Vec<String>> {
        Ok(self.device.antennas(direction.into(), 0)?)
    }

    fn set_antenna(&mut self, direction: Direction, name: &str) -> DriverResult<()> {
        self.set(direction, |side, channel| self.device.set_antenna(side, channel, name))
    }

    fn set_rate(&mut self, direction: Direction, rate: f64) -> DriverResult<f64> {
        if self.device.num_channels(direction.into())? == 0 {
            return Err(Fault::Broken(format!("it has no {direction:?} channel")));
        }
        self.set(direction, |side, channel| self.device.set_sample_rate(side, channel, rate))?;
        Ok(self.device.sample_rate(direction.into(), 0)?)
    }

    fn listed_rates(&self, direction: Direction) -> Vec<f64> {
        let ranges = self.device.get_sample_rate_range(direction.into(), 0).unwrap_or_default();
        ranges
            .iter()
            .filter(|range| range.minimum == range.maximum)
            .map(|range| range.minimum)
            .collect()
    }

    fn set_bandwidth(&mut self, direction: Direction, bandwidth: f64) -> DriverResult<()> {
        self.set(direction, |side, channel| self.device.set_bandwidth(side, channel, bandwidth))
    }

    fn shift_range(&self, direction: Direction) -> Option<f64> {
        let parts = self.device.list_frequencies(direction.into(), 0).ok()?;
        parts.iter().find(|part| *part == "BB")?;
        let ranges = self.device.component_frequency_range(direction.into(), 0, "BB").ok()?;
        ranges.iter().map(|range| range.maximum).reduce(f64::max)
    }

    fn tune(&mut self, direction: Direction, frequency: f64, offset: f64) -> DriverResult<f64> {
        let arguments = if offset == 0.0 { String::new() } else { format!("OFFSET={offset}") };
        self.set(direction, |side, channel| {
            self.device.set_frequency(side, channel, frequency, arguments.as_str())
        })?;
        Ok(self.device.frequency(direction.into(), 0)?)
    }

    fn gain_elements(&self, direction: Direction) -> DriverResult<Vec<Element>> {
        let element = |name: String| {
            let range = self.device.gain_element_range(direction.into(), 0, name.as_str())?;
            Ok(Element { name, low: range.minimum, high: range.maximum, step: range.step })
        };
        self.device.list_gains(direction.into(), 0)?.into_iter().map(element).collect()
    }

    fn set_gain(&mut self, direction: Direction, element: &str, db: f64) -> DriverResult<f64> {
        self.set(direction, |side, channel| {
            let is_silent = direction == Direction::Tx && !self.senders[channel];
            self.device.set_gain_element(side, channel, element, if is_silent { 0.0 } else { db })
        })?;
        let first = usize::from(direction == Direction::Tx && !self.senders[0]);
        Ok(self.device.gain_element(direction.into(), first, element)?)
    }

    fn disable_agc(&mut self) -> DriverResult<()> {
        if self.device.has_gain_mode(soapysdr::Direction::Rx, 0)? {
            self.set(Direction::Rx, |side, channel| {
                self.device.set_gain_mode(side, channel, false)
            })?;
        }
        Ok(())
    }

    fn start(&mut self, direction: Direction) -> DriverResult<usize> {
        let channels = self.channels[direction as usize];
        Ok(match direction {
            Direction::Rx => {
                let rx =
                    self.rx.take().map_or_else(|| Reception::open(&self.device, channels), Ok)?;
                let is_timed = channels.len() > 1 && self.device.has_hardware_time(None)?;
                let now_ns = is_timed.then(|| self.time_ns()).transpose()?;
                self.rx.insert(rx).activate(now_ns.map(|ns| ns + START_DELAY.as_nanos() as i64))?
            }
            Direction::Tx => {
                let tx = self.tx.take().map_or_else(|| self.device.tx_stream(channels), Ok)?;
                let tx = self.tx.insert(tx);
                tx.activate(None).and_then(|()| tx.mtu())?
            }
        })
    }

    fn stop(&mut self, direction: Direction, close: bool) {
        // Dropping a stream closes it. One that will not deactivate goes too, and is opened afresh.
        match direction {
            Direction::Rx => drop(self.rx.take_if(|rx| rx.deactivate().is_err() || close)),
            Direction::Tx => drop(self.tx.take_if(|tx| tx.deactivate(None).is_err() || close)),
        }
    }

    fn read(
        &mut self,
        buffers: &mut [&mut [Complex32]],
        timeout: Duration,
    ) -> DriverResult<(usize, i64)> {
        stream(&mut self.rx)?.read(buffers, microseconds(timeout))
    }

    fn write(
        &mut self,
        [first, second]: [&[Complex32]; 2],
        at_ns: Option<i64>,
        end: bool,
        timeout: Duration,
    ) -> DriverResult<usize> {
        let channels = self.channels[Direction::Tx as usize].len();
        self.silence.resize(first.len() * (channels - 1), Complex32::ZERO);
        let second = if second.is_empty() { &self.silence } else { second };
        Ok(stream(&mut self.tx)?.write(
            &if self.senders[0] { [first, second] } else { [second, first] }[..channels],
            at_ns,
            end,
            microseconds(timeout),
        )?)
    }

    fn status(&mut self, mut timeout: Duration) -> DriverResult<bool> {
        loop {
            let (mut channels, mut flags, wait) =
                (0, 0, microseconds(std::mem::take(&mut timeout)));
            let outcome =
                stream(&mut self.tx)?.read_status(&mut channels, &mut flags, &mut 0, wait);
            // Each event comes once for each channel, and the first's stands for both.
            if channels != 1 << 1 {
                return Ok(outcome.map(|_| flags & END_BURST != 0)?);
            }
        }
    }

    fn time_ns(&self) -> DriverResult<i64> {
        Ok(self.device.get_hardware_time(None)?)
    }

    fn clock_holder(&self) -> Option<String> {
        match self.device.read_setting("mynah_clock_holder").ok()?.as_str() {
            "none" => None,
            // An air or a module from before version 3 of the wire cannot tell.
            "" => {
                Some("the air waits for more radios (--wait-for), or another node holds it".into())
            }
            holder => Some(holder.to_owned()),
        }
    }
}
