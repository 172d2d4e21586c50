//! seify's own drivers, which need no system library, as a [`Driver`].
//!
//! seify has no timestamps, stream status, sensors or choice of clock.

use std::time::Duration;

use num_complex::Complex32;
use seify::{DynDevice, DynRxStreamer, DynTxStreamer, RangeItem, RxStreamer, TxStreamer};

use super::driver::{Direction, Driver, DriverResult, Element, Fault, Identity};
use crate::base::error::{Error, Result};

const STOP_DEADLINE: Duration = Duration::from_secs(3);

pub(super) struct Seify {
    rx: Option<DynRxStreamer>,
    tx: Option<DynTxStreamer>,
    device: DynDevice,
    /// A stream would not stop, and still holds the device.
    wedged: bool,
}

impl From<seify::Error> for Fault {
    fn from(error: seify::Error) -> Self {
        match error {
            seify::Error::Timeout => Self::Timeout,
            seify::Error::Overrun => Self::Overflow,
            seify::Error::Underrun => Self::Underflow,
            seify::Error::Unsupported { .. } => Self::Unsupported,
            other => Self::Broken(other.to_string()),
        }
    }
}

pub(super) fn find(arguments: &str) -> Result<Vec<String>> {
    let found = seify::enumerate_with_args(arguments)
        .map_err(|error| Error::Run(format!("cannot list seify:{arguments}: {error}")))?;
    let pair = |radio: &seify::Args, key| {
        radio.get::<String>(key).ok().map(|value| format!("{key}={value}"))
    };
    let address = |radio| {
        ["driver", "serial"].iter().filter_map(|key| pair(radio, key)).collect::<Vec<_>>().join(",")
    };
    Ok(found.iter().map(|radio| format!("seify:{}", address(radio))).collect())
}

impl Seify {
    pub fn open(arguments: &str) -> Result<Self> {
        let device = DynDevice::from_args(arguments).map_err(|error| {
            Error::Run(format!("cannot open the radio seify:{arguments}: {error}\nseify's drivers here are hackrf and dummy; give others through SoapySDR."))
        })?;
        Ok(Self { rx: None, tx: None, device, wedged: false })
    }
}

/// seify's receive and transmit channels have the same methods but no common trait.
macro_rules! on_channel {
    ($self:ident, $direction:expr, $channel:ident => $body:expr) => {
        match $direction {
            Direction::Rx => $self.device.rx(0).and_then(|$channel| $body),
            Direction::Tx => $self.device.tx(0).and_then(|$channel| $body),
        }
        .map_err(Fault::from)
    };
}

fn element(name: String, range: seify::Range) -> Element {
    let mut element = Element { name, low: f64::MAX, high: f64::MIN, step: 0.0 };
    for item in &range.items {
        let (low, high, step) = match *item {
            RangeItem::Interval(low, high) => (low, high, 0.0),
            RangeItem::Step(low, high, step) => (low, high, step),
            RangeItem::Value(value) => (value, value, (value - element.high).abs()),
        };
        element =
            Element { low: element.low.min(low), high: element.high.max(high), step, ..element };
    }
    element
}

fn closed() -> Fault {
    Fault::Broken("the stream is closed".into())
}

impl Driver for Seify {
    fn identity(&self) -> Identity {
        let name = format!("{:?}", self.device.driver());
        Identity {
            key: name.to_lowercase(),
            name,
            serial: self.device.info().ok().and_then(|info| info.get("serial").ok()),
            full_duplex: self.device.full_duplex().unwrap_or(false),
            has_clock: false,
            lock_step: false,
        }
    }

    fn clock_sources(&self) -> DriverResult<Vec<String>> {
        Ok(Vec::new())
    }

    fn set_clock_source(&mut self, _: &str) -> DriverResult<()> {
        Err(Fault::Unsupported)
    }

    fn is_locked(&self, _: Option<Direction>) -> DriverResult<bool> {
        Ok(true)
    }

    fn antennas(&self, direction: Direction) -> DriverResult<Vec<String>> {
        on_channel!(self, direction, channel => channel.antenna().ports())
    }

    fn set_antenna(&mut self, direction: Direction, name: &str) -> DriverResult<()> {
        on_channel!(self, direction, channel => channel.antenna().select(name))
    }

    fn set_rate(&mut self, direction: Direction, rate: f64) -> DriverResult<f64> {
        on_channel!(self, direction, channel => channel.sample_rate().set(rate).and_then(|()| channel.sample_rate().value()))
    }

    fn set_bandwidth(&mut self, direction: Direction, bandwidth: f64) -> DriverResult<()> {
        on_channel!(self, direction, channel => channel.bandwidth().set(bandwidth))
    }

    fn shift_range(&self, _: Direction) -> Option<f64> {
        None
    }

    fn tune(&mut self, direction: Direction, frequency: f64, _: f64) -> DriverResult<f64> {
        on_channel!(self, direction, channel => channel.frequency().set(frequency).and_then(|()| channel.frequency().value()))
    }

    fn gain_elements(&self, direction: Direction) -> DriverResult<Vec<Element>> {
        on_channel!(self, direction, channel => channel.gain().elements().and_then(|names| {
            names.into_iter().map(|name| channel.gain().element(&name).range().map(|range| element(name, range))).collect()
        }))
    }

    fn set_gain(&mut self, direction: Direction, name: &str, db: f64) -> DriverResult<f64> {
        on_channel!(self, direction, channel => {
            let element = channel.gain().element(name);
            element.set(db).and_then(|()| element.value()).map(|read| read.unwrap_or(db))
        })
    }

    fn disable_agc(&mut self) -> DriverResult<()> {
        match self.device.rx(0)?.agc().disable().map_err(Fault::from) {
            Err(Fault::Unsupported) => Ok(()),
            other => other,
        }
    }

    fn start(&mut self, direction: Direction) -> DriverResult<usize> {
        if self.wedged {
            return Err(Fault::Broken("its last stream would not stop".into()));
        }
        Ok(match direction {
            Direction::Rx => {
                let rx = self.rx.insert(self.device.rx_streamer(&[0])?);
                rx.activate().and_then(|()| rx.mtu())?
            }
            Direction::Tx => {
                let tx = self.tx.insert(self.device.tx_streamer(&[0])?);
                tx.activate().and_then(|()| tx.mtu())?
            }
        })
    }

    /// Always closes, so that a half-duplex radio has one stream at a time.
    fn stop(&mut self, direction: Direction, _: bool) {
        let rx = self.rx.take_if(|_| direction == Direction::Rx);
        let tx = self.tx.take_if(|_| direction == Direction::Tx);
        // seify's HackRF drains before it stops, and on a stalled radio waits for ever.
        let (running, ended) = crossbeam_channel::bounded::<()>(0);
        std::thread::spawn(move || {
            let _running = running;
            drop((rx.map(|mut rx| rx.deactivate()), tx.map(|mut tx| tx.deactivate())));
        });
        self.wedged |= ended.recv_timeout(STOP_DEADLINE).is_err_and(|error| error.is_timeout());
    }

    fn read(
        &mut self,
        buffers: &mut [&mut [Complex32]],
        timeout: Duration,
    ) -> DriverResult<(usize, i64)> {
        match self.rx.as_mut().ok_or_else(closed)?.read(buffers, timeout.as_micros() as i64)? {
            0 => Err(Fault::Timeout),
            count => Ok((count, 0)),
        }
    }

    fn write(
        &mut self,
        [samples, _]: [&[Complex32]; 2],
        _: Option<i64>,
        end: bool,
        timeout: Duration,
    ) -> DriverResult<usize> {
        match self.tx.as_mut().ok_or_else(closed)?.write(
            &[samples],
            None,
            end,
            timeout.as_micros() as i64,
        )? {
            0 => Err(Fault::Timeout),
            count => Ok(count),
        }
    }

    fn status(&mut self, _: Duration) -> DriverResult<bool> {
        Err(Fault::Unsupported)
    }

    fn time_ns(&self) -> DriverResult<i64> {
        Err(Fault::Unsupported)
    }
}
