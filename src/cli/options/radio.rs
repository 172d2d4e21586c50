//! The flags that choose and set up a node's radios.

use std::path::Path;

use clap::Args;

use crate::base::error::{Error, Result, within};
use crate::base::stop::Stop;
use crate::base::units::{number, si};
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::{note, warn};
use crate::cli::ui::watch::Watch;
use crate::radio::device::{self, Applied, Gain, Request, Tuning};
use crate::radio::{Capture, FileSink, FileSource, Sink, Source};

/// The sample rate of Cammerer's prototype.
const DEFAULT_RATE: f64 = 20e6;

#[derive(Args)]
#[command(next_help_heading = "Radio")]
pub(in crate::cli) struct RadioArgs {
    /// SoapySDR arguments (driver=uhd,serial=…; driver=hackrf; driver=mynah,node=NAME for a virtual
    /// radio), seify:ARGS, or file:PATH (.cf32, .cs16, .cs8, .sigmf-meta; - for a pipe)
    #[arg(long, value_name = "RADIO")]
    radio: Option<String>,
    /// The same, for receiving only
    #[arg(long, value_name = "RADIO")]
    rx_radio: Option<String>,
    /// The same, for sending only
    #[arg(long, value_name = "RADIO")]
    tx_radio: Option<String>,
    /// Samples a second [default: a SigMF file's own, else 20M]
    #[arg(long, value_name = "HZ", value_parser = number)]
    rate: Option<f64>,
    /// The centre frequency. It has no default: give one that you may use. A file needs none
    #[arg(long, value_name = "HZ", value_parser = number)]
    freq: Option<f64>,
    /// The frequency to send on, where it differs
    #[arg(long, value_name = "HZ", value_parser = number)]
    tx_freq: Option<f64>,
    /// Overall, or by element as in LNA=16,VGA=20. Only AMP=14 turns a HackRF's amplifier on
    #[arg(long, value_name = "DB")]
    gain: Option<Gain>,
    /// The same, for receiving only [default: 40 on a B210, 32 on a HackRF]
    #[arg(long, value_name = "DB")]
    rx_gain: Option<Gain>,
    /// The same, for sending only [default: 60 on a B210, 28 on a HackRF, else the least]
    #[arg(long, value_name = "DB")]
    tx_gain: Option<Gain>,
    /// The receiving port [default: the driver's, RX2 on a B210]
    #[arg(long, value_name = "NAME", alias = "antenna")]
    rx_antenna: Option<String>,
    /// The sending port [default: the driver's]
    #[arg(long, value_name = "NAME")]
    tx_antenna: Option<String>,
    /// The reference: on a B210 internal, external or gpsdo
    #[arg(long, value_name = "NAME")]
    clock_source: Option<String>,
    /// Put the oscillator so far beside the frequency, and make that up in the radio's DSP
    #[arg(long, default_value = "0", value_name = "HZ", value_parser = number)]
    lo_offset: f64,
}

/// One direction of an open radio or file.
pub(in crate::cli) struct Port<T> {
    pub stream: T,
    pub rate: f64,
    pub frequency: Option<f64>,
    /// `None` for a file.
    pub applied: Option<Applied>,
}

pub(in crate::cli) type RxPort = Port<Box<dyn Source>>;
pub(in crate::cli) type TxPort = Port<Box<dyn Sink>>;

impl<T> Port<T> {
    fn live(name: &str, verb: &str, (stream, applied): (T, Applied)) -> Self {
        note(format_args!("{verb} on {name}: {applied}"));
        Self {
            stream,
            rate: applied.rate,
            frequency: Some(applied.frequency),
            applied: Some(applied),
        }
    }

    pub fn capture(&self) -> Capture {
        Capture { rate: Some(self.rate), frequency: self.frequency }
    }

    /// Whether two ports are in separate bands, or one is a file. Bands that partly overlap are refused.
    pub fn is_apart_from<U>(&self, other: &Port<U>) -> Result<bool> {
        match self.applied.as_ref().zip(other.applied.as_ref()).map(|(a, b)| (a.frequency - b.frequency).abs()) {
        Some(apart) if 1e4 < apart && apart < self.rate => Err(Error::Usage(
            "--tx-freq overlaps the band that is received; put it at least one sample rate from --freq".into(),
        )),
        apart => Ok(apart.is_none_or(|apart| apart >= self.rate)),
    }
    }

    pub fn samples_in(&self, seconds: f64) -> u64 {
        (seconds * self.rate).round() as u64
    }
}

fn as_file(address: &str) -> Option<&Path> {
    address.strip_prefix("file:").filter(|path| !path.is_empty()).map(Path::new)
}

impl RadioArgs {
    fn address<'a>(&'a self, own: &'a Option<String>) -> Result<&'a str> {
        let missing = || {
            Error::Usage(
                "--radio is needed: a device string as `mynah devices` lists it, or file:PATH"
                    .into(),
            )
        };
        own.as_deref().or(self.radio.as_deref()).ok_or_else(missing)
    }

    pub fn rate(&self, recorded: Option<f64>) -> Result<f64> {
        if let Some((given, recorded)) = self
            .rate
            .zip(recorded)
            .filter(|(given, recorded)| (given / recorded - 1.0).abs() > 1e-4)
        {
            warn(format_args!(
                "--rate is {}, but the recording was made at {}",
                si(given, "S/s"),
                si(recorded, "S/s")
            ));
        }
        within("rate", self.rate.or(recorded).unwrap_or(DEFAULT_RATE), 1e3, 1e9)
    }

    fn frequencies(&self) -> Result<[Option<f64>; 2]> {
        let checked = |name, hz: Option<f64>| hz.map(|hz| within(name, hz, 1.0, 1e12)).transpose();
        Ok([checked("freq", self.freq)?, checked("tx-freq", self.tx_freq.or(self.freq))?])
    }

    fn request(&self, address: &str, rate: f64, [rx, tx]: [bool; 2]) -> Result<Request> {
        let [rx_frequency, tx_frequency] = self.frequencies()?;
        let tuning = |frequency: Option<f64>, gain: &Option<Gain>, antenna: &Option<String>| {
            let missing = || {
                Error::Usage(
                    "--freq is needed: Mynah never chooses a frequency. Give one that you may use"
                        .into(),
                )
            };
            Ok::<_, Error>(Tuning {
                frequency: frequency.ok_or_else(missing)?,
                gain: gain.clone().or(self.gain.clone()),
                antenna: antenna.clone(),
            })
        };
        device::check_address(address)?;
        Ok(Request {
            address: address.to_owned(),
            rate,
            lo_offset: within("lo-offset", self.lo_offset, -30e6, 30e6)?,
            clock_source: self.clock_source.clone(),
            rx: rx.then(|| tuning(rx_frequency, &self.rx_gain, &self.rx_antenna)).transpose()?,
            tx: tx.then(|| tuning(tx_frequency, &self.tx_gain, &self.tx_antenna)).transpose()?,
        })
    }

    /// Fails now on what would stop `sink` later, where slow work comes between.
    pub fn check_sink(&self) -> Result<()> {
        let address = self.address(&self.tx_radio)?;
        if as_file(address).is_some() {
            Ok(())
        } else {
            self.request(address, self.rate(None)?, [false, true]).map(drop)
        }
    }

    /// The device string of the radio that sends.
    pub fn tx_address(&self) -> Result<&str> {
        self.address(&self.tx_radio)
    }

    pub fn has_file(&self) -> bool {
        [&self.rx_radio, &self.tx_radio]
            .into_iter()
            .any(|own| self.address(own).is_ok_and(|address| as_file(address).is_some()))
    }

    /// The sending side, for a model's record.
    pub fn describe(&self) -> String {
        let driver = self
            .address(&self.tx_radio)
            .ok()
            .and_then(|address| device::argument(address.trim_start_matches("seify:"), "driver"));
        let rate = self.rate.unwrap_or(DEFAULT_RATE);
        let frequency = self.tx_freq.or(self.freq).unwrap_or(0.0);
        format!(
            "driver {} at {} and {}",
            driver.unwrap_or("file"),
            si(frequency, "Hz"),
            si(rate, "S/s")
        )
    }

    pub fn source(&self, watch: &Watch, console: &Console, stop: &Stop) -> Result<RxPort> {
        let address = self.address(&self.rx_radio)?;
        if let Some(path) = as_file(address) {
            console.will_read(path)?;
            let file = FileSource::open(path, stop)?;
            let rate = self.rate(file.capture.rate)?;
            let frequency = self.frequencies()?[0].or(file.capture.frequency);
            return Ok(Port { stream: Box::new(file), rate, frequency, applied: None });
        }
        let radio = device::open(
            &self.request(address, self.rate(None)?, [true, false])?,
            &watch.log,
            stop,
        )?;
        Ok(Port::live(&radio.name, "Listening", radio.source.expect("it was asked to receive")))
    }

    /// `usual_rate` stands in for `--rate`.
    pub fn sink(
        &self,
        usual_rate: Option<f64>,
        watch: &Watch,
        console: &Console,
        stop: &Stop,
    ) -> Result<TxPort> {
        let address = self.address(&self.tx_radio)?;
        let rate = self.rate(usual_rate)?;
        if let Some(path) = as_file(address) {
            console.will_write(path)?;
            let frequency = self.frequencies()?[1];
            let file = FileSink::create(path, Capture { rate: Some(rate), frequency })?;
            return Ok(Port { stream: Box::new(file), rate, frequency, applied: None });
        }
        let radio = device::open(&self.request(address, rate, [false, true])?, &watch.log, stop)?;
        Ok(Port::live(&radio.name, "Sending", radio.sink.expect("it was asked to send")))
    }

    /// Both directions of one radio that can send at a given time.
    pub fn timed(&self, watch: &Watch, stop: &Stop) -> Result<(RxPort, TxPort)> {
        let refuse = |what: &str| {
            Error::Usage(format!(
                "{what} cannot send at a set time, and an exchange needs both terminals within a cyclic prefix; \
         use a USRP B210, or `link` through a one-way relay"
            ))
        };
        let address = self.address(&self.rx_radio)?;
        if as_file(address).is_some() || address != self.address(&self.tx_radio)? {
            return Err(refuse("a file or a pair of radios"));
        }
        if self.tx_freq.is_some_and(|hz| Some(hz) != self.freq) {
            return Err(Error::Usage(
                "an exchange runs on one frequency; leave out --tx-freq".into(),
            ));
        }
        let radio = device::open(
            &self.request(address, self.rate(None)?, [true, true])?,
            &watch.log,
            stop,
        )?;
        match radio.source.zip(radio.sink).filter(|_| radio.keeps_time) {
            Some((source, sink)) => Ok((
                Port::live(&radio.name, "Listening", source),
                Port::live(&radio.name, "Sending", sink),
            )),
            None => Err(refuse(&format!("the radio {} ({address})", radio.name))),
        }
    }

    /// Both directions, and whether they can run at the same time.
    pub fn both(
        &self,
        watch: &Watch,
        console: &Console,
        stop: &Stop,
    ) -> Result<(RxPort, TxPort, bool)> {
        let address = self.address(&self.rx_radio)?;
        let other = self.address(&self.tx_radio)?;
        let files = as_file(address).is_some() || as_file(other).is_some();
        let same = if files { address == other } else { device::same_radio(address, other) };
        if !same {
            let source = self.source(watch, console, stop)?;
            let sink = self.sink(Some(source.rate), watch, console, stop)?;
            return Ok((source, sink, true));
        }
        if as_file(address).is_some() {
            return Err(Error::Usage("one file cannot be read and written; give --rx-radio file:IN and --tx-radio file:OUT".into()));
        }
        let radio = device::open(
            &self.request(address, self.rate(None)?, [true, true])?,
            &watch.log,
            stop,
        )?;
        let (source, sink) = radio.source.zip(radio.sink).expect("it was asked for both");
        let sink = Port::live(&radio.name, "Sending", sink);
        Ok((Port::live(&radio.name, "Listening", source), sink, radio.full_duplex))
    }
}
