//! The two directions of an open radio or file.

use std::path::Path;

use super::device::{Applied, Health, HealthLog};
use super::file::{FileSink, Recorded};
use super::licence::Limits;
use super::oversampling::{Oversampled, Oversampler};
use super::recording::{Capture, Origin};
use super::samples::{Sink, Source};
use crate::base::error::{Error, Result};
use crate::base::sample_format::SampleFormat;
use crate::base::stop::Stop;

/// The sample rate of Cammerer's prototype.
pub(super) const DEFAULT_RATE: f64 = 20e6;
/// Frequencies closer than this are one, in Hz.
const SAME_FREQUENCY: f64 = 1e4;

/// How one direction is set.
#[derive(Clone)]
#[non_exhaustive]
pub struct StreamInfo {
    /// Samples a second.
    pub rate: f64,
    /// The centre frequency in Hz. A file may have none.
    pub frequency: Option<f64>,
    /// The antennas that it receives or sends on.
    pub antennas: usize,
    /// The samples that are sent for each of the frames'.
    pub(crate) oversample: usize,
    /// The recording that is read, if it is one.
    pub(crate) origin: Option<Origin>,
    /// The rate that a recording says it was made at, unless it is resampled from that.
    pub(crate) recorded_rate: Option<f64>,
    /// A warning, if a file's band or a predistorter does not suit the signal.
    pub(crate) misfit: Option<String>,
    /// A radio's name and settings, as it reports them.
    pub(crate) radio: Option<(String, Applied)>,
    pub(crate) health: HealthLog,
    /// For a record whose name does not tell its format.
    pub(super) record_format: Option<SampleFormat>,
}

impl StreamInfo {
    /// For samples that no radio is behind.
    pub(crate) fn at_rate(rate: f64) -> Self {
        Self {
            rate,
            frequency: None,
            antennas: 1,
            oversample: 1,
            origin: None,
            record_format: None,
            recorded_rate: None,
            misfit: None,
            radio: None,
            health: HealthLog::default(),
        }
    }

    /// Whether it is a radio, real or virtual, and not a file. A radio's samples never end.
    pub fn is_live(&self) -> bool {
        self.radio.is_some()
    }

    /// The samples in that time.
    pub fn samples_in(&self, seconds: f64) -> u64 {
        (seconds * self.rate).round() as u64
    }

    /// The radio's faults until now.
    pub fn health(&self) -> Health {
        self.health.read()
    }

    /// The rate that a recording states, if it is read as if it had another.
    pub(crate) fn other_rate(&self) -> Option<f64> {
        self.recorded_rate.filter(|recorded| (self.rate / recorded - 1.0).abs() > 1e-4)
    }

    /// A file for this stream's samples.
    pub(crate) fn recorder(&self, path: &Path) -> Result<FileSink> {
        let capture = Capture {
            rate: Some(self.rate * self.oversample as f64),
            oversample: Some(self.oversample).filter(|&factor| factor > 1),
            frequency: self.frequency,
            channels: Some(self.antennas),
        };
        FileSink::create(path, capture, self.record_format, &self.health)
    }
}

/// The receiving direction, for a [`RadioSource`](crate::blocks::RadioSource).
pub struct RxStream {
    /// How it is set.
    pub info: StreamInfo,
    pub(crate) source: Box<dyn Source>,
    pub(crate) stop: Stop,
}

impl RxStream {
    /// For samples that no radio is behind.
    pub(crate) fn from_source(source: impl Source + 'static, rate: f64, stop: &Stop) -> Self {
        Self { info: StreamInfo::at_rate(rate), source: Box::new(source), stop: stop.clone() }
    }
}

/// The sending direction, for a [`RadioSink`](crate::blocks::RadioSink).
pub struct TxStream {
    /// How it is set.
    pub info: StreamInfo,
    /// It lies behind any waveform `stages`.
    pub(crate) sink: Box<dyn Sink>,
    pub(super) stages: Option<Oversampler>,
    /// What its sink is to keep to: any call sign with its interval in seconds, and the limits.
    pub(crate) call_sign: Option<(String, f64)>,
    pub(crate) limits: Limits,
    pub(crate) stop: Stop,
}

impl TxStream {
    /// For samples that go to no radio of their own.
    pub(crate) fn from_sink(sink: impl Sink + 'static, rate: f64, stop: &Stop) -> Self {
        Self {
            info: StreamInfo::at_rate(rate),
            sink: Box::new(sink),
            stages: None,
            call_sign: None,
            limits: Limits::default(),
            stop: stop.clone(),
        }
    }

    /// For a node that times its own transmissions by the duty cycle. The sink then only refuses a burst that is too long.
    pub(crate) fn take_limits(&mut self) -> Limits {
        let limits = self.limits;
        self.limits.duty_cycle = 1.0;
        let interval = self.call_sign.as_ref().map_or(f64::INFINITY, |(_, seconds)| *seconds);
        limits.beside_call_sign(interval * self.info.rate)
    }

    /// The sink for the frames' own samples.
    pub(crate) fn into_sink(self) -> Box<dyn Sink> {
        match self.stages {
            Some(stages) => Box::new(Oversampled(stages, self.sink, self.info.health)),
            None => self.sink,
        }
    }

    /// Also saves all that is sent, as SigMF or raw IQ by the file's name.
    pub fn recording(self, path: &Path) -> Result<Self> {
        let recorder = self.info.recorder(path)?;
        Ok(Self { sink: Box::new(Recorded(self.sink, recorder)), ..self })
    }
}

/// Both directions, of one radio or of two.
#[non_exhaustive]
pub struct Transceiver {
    /// The receiving direction.
    pub rx: RxStream,
    /// The sending direction.
    pub tx: TxStream,
    /// Whether both can run at the same time.
    pub full_duplex: bool,
    /// Whether chunks have time stamps and bursts can be sent at a set time, on one clock.
    pub keeps_time: bool,
    /// The seconds for which received samples may lie in the driver, where that is long.
    pub(crate) read_delay: f64,
}

impl Transceiver {
    /// Whether it sends and receives in separate bands, or one direction is a file. Bands that partly
    /// overlap are an error.
    pub fn has_two_frequencies(&self) -> Result<bool> {
        let [rx, tx] =
            [&self.rx.info, &self.tx.info].map(|info| info.frequency.filter(|_| info.is_live()));
        let Some((rx, tx)) = rx.zip(tx) else { return Ok(true) };
        let apart = (rx - tx).abs();
        if SAME_FREQUENCY < apart && apart < self.rx.info.rate {
            return Err(Error::Usage(
                "--tx-freq overlaps the band that is received; put it at least one sample rate from --freq".into(),
            ));
        }
        Ok(apart >= self.rx.info.rate)
    }

    /// Whether it must be silent while it listens.
    pub fn takes_turns(&self) -> Result<bool> {
        Ok(!self.has_two_frequencies()? || !self.full_duplex)
    }
}
