//! Chooses, sets up and opens a node's radios.

use std::path::Path;

use super::device::{self, Applied, Gain, HealthLog, Request, Tuning};
use super::file::{FileSink, FileSource, Placement};
use super::licence::Licence;
use super::oversampling::{Decimated, Oversampler, WaveformConfig};
use super::recording::sigmf::Pair;
use super::recording::{Capture, Conversion, Origin, Reader, Unnamed};
use super::samples::{Sink, Source, check_antennas};
use super::stream::{DEFAULT_RATE, RxStream, StreamInfo, Transceiver, TxStream};
use crate::base::error::{Error, Result, within};
use crate::base::sample_format::SampleFormat;
use crate::base::stop::Stop;
use crate::base::units::si;

/// The least and the most samples a second.
const RATES: [f64; 2] = [1e3, 1e9];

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
    /// Samples a second. Without it, a recording's own rate holds, or else 20 MS/s.
    pub rate: Option<f64>,
    /// The centre frequency in Hz. A radio needs one, as Mynah never chooses it.
    pub frequency: Option<f64>,
    /// The frequency to send on, where it differs.
    pub tx_frequency: Option<f64>,
    /// Receive on 1 or 2 antennas. In a file their samples alternate. Without it, 1 or a SigMF file's own.
    pub antennas: Option<usize>,
    /// Send on 1 or 2 antennas. In a file their samples alternate. Without it, 1.
    pub streams: Option<usize>,
    /// Send one stream on the second channel, and nothing on the first.
    pub uses_second_channel: bool,
    /// A call sign, and limits on the time on the air.
    pub licence: Licence,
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
    /// How a file holds its samples, for a pipe or a name that does not tell.
    pub sample_format: Option<SampleFormat>,
    /// A file's own samples a second, where they are not `rate`. The samples are resampled between the two.
    /// This and the next two are for the file that is read, or if there is none for the one that is written.
    pub file_rate: Option<f64>,
    /// Where the signal's centre lies in the file, in Hz.
    pub shift: f64,
    /// Whether the file has Q before I.
    pub swap_iq: bool,
    /// Oversampling, peak reduction and predistortion. A node that only receives takes just the first, for a
    /// radio or for a file that does not tell.
    pub waveform: WaveformConfig,
    /// Whether a file that tells no format is read in the one that its bytes look like.
    pub(crate) guesses_format: bool,
    /// Where the radios count their faults.
    pub(crate) health: HealthLog,
}

/// A sender's waveform stages, if it has any, and a warning if they do not suit it.
struct Stages(Option<Oversampler>, Option<String>);

impl Stages {
    fn factor(&self) -> usize {
        self.0.as_ref().map_or(1, Oversampler::factor)
    }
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

    /// A file to read.
    pub(crate) fn of_recording(path: &Path) -> Self {
        Self { rx_address: Some(format!("file:{}", path.display())), ..Self::default() }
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
            return self.open_recording(path, stop);
        }
        let factor = self.waveform.checked_factor()?.unwrap_or(1);
        let radio = self.open_device(address, [true, false], factor, stop)?;
        Ok(self.receiving(
            &radio.name,
            radio.source.expect("it was asked to receive"),
            factor,
            stop,
        ))
    }

    /// Opens the sending direction. A file gets its name only when its sink has finished.
    pub fn open_tx(&self, stop: &Stop) -> Result<TxStream> {
        let address = given(&self.tx_address)?;
        let stages = self.stages(as_file(address).is_some())?;
        if let Some(path) = as_file(address) {
            return self.create_recording(path, stages, stop);
        }
        let radio = self.open_device(address, [false, true], stages.factor(), stop)?;
        Ok(self.sending(&radio.name, radio.sink.expect("it was asked to send"), stages, stop))
    }

    /// Opens both directions.
    pub fn open(&self, stop: &Stop) -> Result<Transceiver> {
        let address = given(&self.rx_address)?;
        let other = given(&self.tx_address)?;
        let same =
            if self.has_file() { address == other } else { device::same_radio(address, other) };
        if !same {
            let rx = self.without_waveform().open_rx(stop)?;
            let tx =
                Self { rate: self.rate.or(Some(rx.info.rate)), ..self.clone() }.open_tx(stop)?;
            return Ok(Transceiver {
                rx,
                tx,
                full_duplex: true,
                keeps_time: false,
                read_delay: 0.0,
            });
        }
        if self.has_file() {
            return Err(Error::Usage("one file cannot be read and written; give --rx-radio file:IN and --tx-radio file:OUT".into()));
        }
        let stages = self.stages(false)?;
        let radio = self.open_device(address, [true, true], stages.factor(), stop)?;
        let source = radio.source.expect("it was asked to receive");
        Ok(Transceiver {
            rx: self.receiving(&radio.name, source, stages.factor(), stop),
            tx: self.sending(&radio.name, radio.sink.expect("it was asked to send"), stages, stop),
            full_duplex: radio.full_duplex,
            keeps_time: radio.keeps_time,
            read_delay: radio.read_delay,
        })
    }

    /// For what a sender reads, which has its own rate.
    pub(crate) fn without_waveform(&self) -> Self {
        Self { waveform: WaveformConfig::default(), ..self.clone() }
    }

    fn stages(&self, is_file: bool) -> Result<Stages> {
        self.licence.limits(1.0).and(self.licence.interval())?;
        let (stages, warning) =
            Oversampler::open(&self.waveform, self.rate_or(None)?, is_file)?.unzip();
        Ok(Stages(stages, warning.flatten()))
    }

    /// Whether each of two channels sends.
    fn senders(&self) -> Result<[bool; 2]> {
        match (within("streams", self.streams.unwrap_or(1), 1, 2)?, self.uses_second_channel) {
            (2, true) => {
                Err(Error::setting("tx-channel", 2, "two streams take both; leave it out"))
            }
            (streams, is_second) => Ok([!is_second, is_second || streams == 2]),
        }
    }

    /// At `factor` times the frames' rate.
    fn open_device(
        &self,
        address: &str,
        directions: [bool; 2],
        factor: usize,
        stop: &Stop,
    ) -> Result<device::Radio> {
        let mut request = self.request(address, directions)?;
        request.rate *= factor as f64;
        device::open(&request, &self.health, stop).map_err(|error| match error {
            Error::Setting { name, value, remedy } if name == "rate" && factor > 1 => {
                Error::setting(
                    "rate",
                    value,
                    format!("that is --rate times --oversample {factor}; {remedy}"),
                )
            }
            other => other,
        })
    }

    fn receiving(
        &self,
        name: &str,
        (source, applied): (Box<dyn Source>, Applied),
        factor: usize,
        stop: &Stop,
    ) -> RxStream {
        RxStream {
            info: self.info(name, applied, factor),
            source: Decimated::wrap(source, factor),
            stop: stop.clone(),
        }
    }

    fn sending(
        &self,
        name: &str,
        (sink, applied): (Box<dyn Sink>, Applied),
        stages: Stages,
        stop: &Stop,
    ) -> TxStream {
        let oversample = stages.factor();
        let info =
            StreamInfo { oversample, misfit: stages.1, ..self.info(name, applied, oversample) };
        self.stream(info, sink, stages.0, stop)
    }

    /// [`stages`](Self::stages) has checked the licence.
    fn stream(
        &self,
        info: StreamInfo,
        sink: Box<dyn Sink>,
        stages: Option<Oversampler>,
        stop: &Stop,
    ) -> TxStream {
        let call_sign = self.licence.call_sign.clone().zip(self.licence.interval().ok());
        let limits = self.licence.limits(info.rate).unwrap_or_default();
        TxStream { info, sink, stages, call_sign, limits, stop: stop.clone() }
    }

    /// `sample_format` as it applies to the file that is read, and to the one that is written. It overrules
    /// the name of the first, unless only the second has need of it.
    fn sample_formats(&self) -> [Option<SampleFormat>; 2] {
        let tells =
            |path: &Path| SampleFormat::of_file(path).is_some() || Pair::named(path).is_some();
        let files = self.files();
        let applies = match files.map(|file| file.map(tells)) {
            _ if files[0] == files[1] => [true, true],
            [Some(true), Some(false)] => [false, true],
            [Some(_), Some(true)] => [true, false],
            _ => [true, true],
        };
        applies.map(|applies| self.sample_format.filter(|_| applies))
    }

    fn open_recording(&self, path: &Path, stop: &Stop) -> Result<RxStream> {
        let antennas = self.antennas.map(check_antennas).transpose()?;
        let frequency = self.frequencies()?[0];
        let unnamed = if self.guesses_format { Unnamed::Guessed } else { Unnamed::Refused };
        let reader =
            Reader::open(path, self.sample_formats()[0].map_or(unnamed, Unnamed::Given), stop)?;
        let mut origin = reader.origin.clone();
        self.check_file_rate(&mut origin)?;
        let stated = origin.capture;
        let factor = self.waveform.checked_factor()?.or(stated.oversample).unwrap_or(1) as f64;
        let rate = self.rate_or(self.file_rate.or(stated.rate).map(|rate| rate / factor))?;
        // A shift in Hz means nothing without the file's true rate.
        let file_rate =
            self.file_rate.or(stated.rate.filter(|_| self.shift != 0.0 || factor > 1.0));
        let file_rate = file_rate.or((factor > 1.0).then_some(factor * rate));
        let placement = Placement::new(rate, file_rate.unwrap_or(rate), self.shift, self.swap_iq)?;
        origin.conversion = Conversion { file_rate, shift: self.shift, swapped: self.swap_iq };
        let source = FileSource::new(reader, antennas, placement)?;
        let info = StreamInfo {
            frequency: frequency.or(stated.frequency.map(|hz| hz + self.shift)),
            antennas: source.antennas,
            origin: Some(origin),
            recorded_rate: stated.rate.filter(|_| file_rate.is_none()),
            misfit: placement.misfit(rate),
            health: self.health.clone(),
            ..StreamInfo::at_rate(rate)
        };
        Ok(RxStream { info, source: Box::new(source), stop: stop.clone() })
    }

    /// Blames a file's rate that cannot work on whatever gave it. One that `rate` can stand in for is dropped.
    fn check_file_rate(&self, origin: &mut Origin) -> Result<()> {
        let stated = match (self.file_rate, origin.capture.rate) {
            (Some(given), _) if self.rate.is_none() => {
                return within("file-rate", given, RATES[0], RATES[1]).map(drop);
            }
            (None, Some(stated)) => stated,
            _ => return Ok(()),
        };
        let range = format!("from {} to {}", si(RATES[0], "S/s"), si(RATES[1], "S/s"));
        let problem = match self.rate.map(|_| self.rate_or(None)).transpose()? {
            None if (RATES[0]..=RATES[1]).contains(&stated) => return Ok(()),
            None => format!("is not {range}; correct it, or give --rate"),
            Some(rate) if Placement::can_resample(rate, stated) => return Ok(()),
            Some(_) if self.shift != 0.0 => {
                "is too far from --rate; correct it, or give the true one as --file-rate".into()
            }
            Some(_) => {
                origin.capture.rate = None;
                origin.flaws.note(format!(
                    "it states {stated} samples a second, too far from --rate to resample, so it was read at --rate"
                ));
                return Ok(());
            }
        };
        let problem = format!("it states {stated} samples a second, which {problem}");
        Err(Error::content(&origin.described_in, problem))
    }

    fn create_recording(&self, path: &Path, stages: Stages, stop: &Stop) -> Result<TxStream> {
        let (oversample, frame_rate) = (stages.factor(), self.rate_or(None)?);
        let (rate, frequency) = (oversample as f64 * frame_rate, self.frequencies()?[1]);
        let (file_rate, shift, swapped) = match self.files()[0].filter(|read| *read != path) {
            None => (self.file_rate.unwrap_or(rate), self.shift, self.swap_iq),
            Some(_) => (rate, 0.0, false),
        };
        let placement = Placement::new(rate, file_rate, shift, swapped)?;
        let format = self.sample_formats()[1];
        if let Some((given, named)) =
            format.zip(SampleFormat::of_file(path)).filter(|(a, b)| a != b)
        {
            let remedy =
                format!("the name {} tells of {named}; leave the flag out", path.display());
            return Err(Error::setting("sample-format", given, remedy));
        }
        let antennas = 1 + usize::from(self.senders()? == [true; 2]);
        let capture = Capture {
            rate: Some(file_rate),
            frequency: frequency.map(|hz| hz - shift),
            channels: Some(antennas),
            oversample: Some(oversample).filter(|&factor| factor > 1 && file_rate == rate),
        };
        let sink = FileSink::create(path, capture, format, &self.health)?.placing(placement);
        let (health, misfit) = (self.health.clone(), placement.misfit(rate).or(stages.1));
        let info = StreamInfo {
            frequency,
            health,
            misfit,
            oversample,
            antennas,
            ..StreamInfo::at_rate(frame_rate)
        };
        Ok(self.stream(info, Box::new(sink), stages.0, stop))
    }

    /// The rate that was given, or else a recording's, or else the default.
    pub(crate) fn rate_or(&self, recorded: Option<f64>) -> Result<f64> {
        within("rate", self.rate.or(recorded).unwrap_or(DEFAULT_RATE), RATES[0], RATES[1])
    }

    /// Fails now on what would stop [`open_tx`](Self::open_tx) later, where slow work comes between.
    pub(crate) fn check_tx(&self) -> Result<()> {
        self.stages(false)?;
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

    fn info(&self, name: &str, applied: Applied, factor: usize) -> StreamInfo {
        StreamInfo {
            rate: applied.rate / factor as f64,
            oversample: 1,
            frequency: Some(applied.frequency),
            antennas: applied.channels,
            origin: None,
            record_format: self.sample_format,
            recorded_rate: None,
            misfit: None,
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
        if !self.has_file() && (self.file_rate.is_some() || self.shift != 0.0 || self.swap_iq) {
            return Err(Error::Usage("--file-rate, --shift and --swap-iq are for file:PATH; set a radio with --rate and --freq".into()));
        }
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
            senders: if tx { self.senders()? } else { [true, false] },
            rx: rx.then(|| tuning(rx_frequency, &self.rx_gain, &self.rx_antenna)).transpose()?,
            tx: tx.then(|| tuning(tx_frequency, &self.tx_gain, &self.tx_antenna)).transpose()?,
        })
    }
}
