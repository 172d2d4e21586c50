//! Chooses, sets up and opens a node's radios.

use std::path::Path;

use super::device::{self, Applied, Gain, HealthLog, Request, Tuning};
use super::file::FileSink;
use super::samples::check_antennas;
use super::stream::{DEFAULT_RATE, RxStream, StreamInfo, Transceiver, TxStream};
use crate::base::error::{Error, Result, within};
use crate::base::stop::Stop;
use crate::base::units::si;

/// Which radios to open, and how. An error names a setting by its flag on the command line.
///
/// An address is SoapySDR's arguments (`driver=uhd,serial=…`, or `driver=mynah,node=NAME` for a virtual
/// radio), `seify:ARGS`, or `file:PATH`.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct RadioConfig {
    /// The radio that receives.
    pub rx_address: Option<String>,
    /// The radio that sends.
    pub tx_address: Option<String>,
    /// Samples a second. Without it, a SigMF file's own rate holds, or else 20 MS/s.
    pub rate: Option<f64>,
    /// The centre frequency in Hz. A radio needs one, as Mynah never chooses it.
    pub frequency: Option<f64>,
    /// The frequency to send on, where it differs.
    pub tx_frequency: Option<f64>,
    /// Receive on 1 or 2 antennas. In a file their samples alternate. Without it, 1 or a SigMF file's own.
    pub antennas: Option<usize>,
    /// Without one, a gain that suits the kind of radio.
    pub rx_gain: Option<Gain>,
    /// The same for sending.
    pub tx_gain: Option<Gain>,
    /// The receiving port's name, or the driver's choice.
    pub rx_antenna: Option<String>,
    /// The same for sending.
    pub tx_antenna: Option<String>,
    /// The reference: on a B210 `internal`, `external` or `gpsdo`.
    pub clock_source: Option<String>,
    /// The oscillator's distance from the frequency in Hz, which the radio's DSP makes up.
    pub lo_offset: f64,
    /// Where the radios count their faults.
    pub(crate) health: HealthLog,
}

fn as_file(address: &str) -> Option<&Path> {
    address.strip_prefix("file:").filter(|path| !path.is_empty()).map(Path::new)
}

fn given(address: &Option<String>) -> Result<&str> {
    address.as_deref().ok_or_else(|| {
        Error::Usage(
            "--radio is needed: a device string as `mynah devices` lists it, or file:PATH".into(),
        )
    })
}

impl RadioConfig {
    /// One radio or file, for either direction or both.
    pub fn new(address: &str) -> Self {
        let address = Some(address.to_owned());
        Self { rx_address: address.clone(), tx_address: address, ..Self::default() }
    }

    /// Whether some address is a virtual radio, and none is a real one.
    pub fn is_virtual(&self) -> bool {
        let addresses = [&self.rx_address, &self.tx_address].into_iter().flatten();
        let mut radios = addresses.filter(|address| as_file(address).is_none()).peekable();
        radios.peek().is_some()
            && radios.all(|address| device::argument(address, "driver") == Some("mynah"))
    }

    /// Opens the receiving direction. A radio starts at once, and leaves its failures in `stop`.
    pub fn open_rx(&self, stop: &Stop) -> Result<RxStream> {
        let address = given(&self.rx_address)?;
        if let Some(path) = as_file(address) {
            let mut stream =
                RxStream::from_file(path, self.antennas.map(check_antennas).transpose()?, stop)?;
            stream.info.rate = self.rate_or(stream.info.recorded_rate)?;
            stream.info.frequency = self.frequencies()?[0].or(stream.info.frequency);
            return Ok(stream);
        }
        let radio = device::open(&self.request(address, [true, false])?, &self.health, stop)?;
        let (source, applied) = radio.source.expect("it was asked to receive");
        Ok(RxStream { info: self.info(&radio.name, applied), source, stop: stop.clone() })
    }

    /// Opens the sending direction. A file gets its name only when its sink has finished.
    pub fn open_tx(&self, stop: &Stop) -> Result<TxStream> {
        let address = given(&self.tx_address)?;
        if let Some(path) = as_file(address) {
            let frequency = self.frequencies()?[1];
            let info = StreamInfo { frequency, ..StreamInfo::at_rate(self.rate_or(None)?) };
            let file = FileSink::create(path, info.capture())?;
            return Ok(TxStream { info, sink: Box::new(file), stop: stop.clone() });
        }
        let radio = device::open(&self.request(address, [false, true])?, &self.health, stop)?;
        let (sink, applied) = radio.sink.expect("it was asked to send");
        Ok(TxStream { info: self.info(&radio.name, applied), sink, stop: stop.clone() })
    }

    /// Opens both directions.
    pub fn open(&self, stop: &Stop) -> Result<Transceiver> {
        let address = given(&self.rx_address)?;
        let other = given(&self.tx_address)?;
        let same =
            if self.has_file() { address == other } else { device::same_radio(address, other) };
        if !same {
            let rx = self.open_rx(stop)?;
            let tx =
                Self { rate: self.rate.or(Some(rx.info.rate)), ..self.clone() }.open_tx(stop)?;
            return Ok(Transceiver { rx, tx, full_duplex: true, keeps_time: false });
        }
        if self.has_file() {
            return Err(Error::Usage("one file cannot be read and written; give --rx-radio file:IN and --tx-radio file:OUT".into()));
        }
        let radio = device::open(&self.request(address, [true, true])?, &self.health, stop)?;
        let (source, rx) = radio.source.expect("it was asked to receive");
        let (sink, tx) = radio.sink.expect("it was asked to send");
        Ok(Transceiver {
            rx: RxStream { info: self.info(&radio.name, rx), source, stop: stop.clone() },
            tx: TxStream { info: self.info(&radio.name, tx), sink, stop: stop.clone() },
            full_duplex: radio.full_duplex,
            keeps_time: radio.keeps_time,
        })
    }

    /// The rate that was given, or else a recording's, or else the default.
    pub(crate) fn rate_or(&self, recorded: Option<f64>) -> Result<f64> {
        within("rate", self.rate.or(recorded).unwrap_or(DEFAULT_RATE), 1e3, 1e9)
    }

    /// Fails now on what would stop [`open_tx`](Self::open_tx) later, where slow work comes between.
    pub(crate) fn check_tx(&self) -> Result<()> {
        match given(&self.tx_address)? {
            address if as_file(address).is_some() => Ok(()),
            address => self.request(address, [false, true]).map(drop),
        }
    }

    /// The file that stands for the receiving radio, and for the sending one.
    pub(crate) fn files(&self) -> [Option<&Path>; 2] {
        [&self.rx_address, &self.tx_address].map(|address| as_file(address.as_deref()?))
    }

    pub(crate) fn has_file(&self) -> bool {
        self.files() != [None; 2]
    }

    /// The sending side, for a model's record.
    pub(crate) fn describe(&self) -> String {
        let arguments = self.tx_address.as_deref().unwrap_or_default().trim_start_matches("seify:");
        format!(
            "driver {} at {} and {}",
            device::argument(arguments, "driver").unwrap_or("file"),
            si(self.tx_frequency.or(self.frequency).unwrap_or(0.0), "Hz"),
            si(self.rate.unwrap_or(DEFAULT_RATE), "S/s")
        )
    }

    fn info(&self, name: &str, applied: Applied) -> StreamInfo {
        StreamInfo {
            rate: applied.rate,
            frequency: Some(applied.frequency),
            antennas: applied.channels,
            recorded_rate: None,
            radio: Some((name.to_owned(), applied)),
            health: self.health.clone(),
        }
    }

    fn frequencies(&self) -> Result<[Option<f64>; 2]> {
        let checked = |name, hz: Option<f64>| hz.map(|hz| within(name, hz, 1.0, 1e12)).transpose();
        Ok([
            checked("freq", self.frequency)?,
            checked("tx-freq", self.tx_frequency.or(self.frequency))?,
        ])
    }

    fn request(&self, address: &str, [rx, tx]: [bool; 2]) -> Result<Request> {
        let rate = self.rate_or(None)?;
        let [rx_frequency, tx_frequency] = self.frequencies()?;
        let tuning = |frequency: Option<f64>, gain: &Option<Gain>, antenna: &Option<String>| {
            let missing =
                "--freq is needed: Mynah never chooses a frequency. Give one that you may use";
            let frequency = frequency.ok_or_else(|| Error::Usage(missing.into()))?;
            Ok::<_, Error>(Tuning { frequency, gain: gain.clone(), antenna: antenna.clone() })
        };
        device::check_address(address)?;
        Ok(Request {
            address: address.to_owned(),
            rate,
            lo_offset: within("lo-offset", self.lo_offset, -30e6, 30e6)?,
            clock_source: self.clock_source.clone(),
            antennas: if rx { check_antennas(self.antennas.unwrap_or(1))? } else { 1 },
            rx: rx.then(|| tuning(rx_frequency, &self.rx_gain, &self.rx_antenna)).transpose()?,
            tx: tx.then(|| tuning(tx_frequency, &self.tx_gain, &self.tx_antenna)).transpose()?,
        })
    }
}
