//! The flags that choose and set up a node's radios.

use std::path::Path;

use clap::Args;

use super::licence::LicenceArgs;
use super::recording::{RecordingArgs, open_source};
use super::waveform::WaveformArgs;
use crate::base::error::Result;
use crate::base::stop::Stop;
use crate::base::units::{number, si};
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::{note, warn};
use crate::cli::ui::watch::Watch;
use crate::ofdm::Numerology;
use crate::radio::{Gain, RadioConfig, RxStream, StreamInfo, Transceiver, TxStream};

#[derive(Args)]
#[command(next_help_heading = "Radio")]
pub(in crate::cli) struct RadioArgs {
    /// SoapySDR arguments (driver=uhd,serial=…; driver=hackrf; driver=mynah,node=NAME for a virtual
    /// radio), seify:ARGS, or file:PATH (.cf32, .cs16, .cu8, .wav, .sigmf-meta and more; - for a pipe)
    #[arg(long, value_name = "RADIO")]
    radio: Option<String>,
    /// The same, for receiving only
    #[arg(long, value_name = "RADIO")]
    rx_radio: Option<String>,
    /// The same, for sending only
    #[arg(long, value_name = "RADIO")]
    tx_radio: Option<String>,
    /// Samples a second [default: a recording's own, else 20M]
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
    /// The same, for receiving only [default: 40 on a B210 or Pluto, 32 on a HackRF]
    #[arg(long, value_name = "DB")]
    rx_gain: Option<Gain>,
    /// The same, for sending only [default: 60 on a B210 or Pluto, 28 on a HackRF, 25 on a LimeSDR, else the least]
    #[arg(long, value_name = "DB")]
    tx_gain: Option<Gain>,
    /// The receiving port [default: the driver's, RX2 on a B210]
    #[arg(long, value_name = "NAME", alias = "antenna")]
    rx_antenna: Option<String>,
    /// The sending port [default: the driver's]
    #[arg(long, value_name = "NAME")]
    tx_antenna: Option<String>,
    /// The transmitter that one stream goes on, of a B210's two
    #[arg(long, default_value = "1", value_name = "N", value_parser = clap::value_parser!(u8).range(1..=2))]
    tx_channel: u8,
    /// The reference: on a B210 internal, external or gpsdo
    #[arg(long, value_name = "NAME")]
    clock_source: Option<String>,
    /// Offset the oscillator from the frequency by this, and make that up in the radio's DSP
    #[arg(long, default_value = "0", value_name = "HZ", value_parser = number)]
    lo_offset: f64,
    #[command(flatten)]
    pub waveform: WaveformArgs,
    #[command(flatten)]
    licence: LicenceArgs,
    #[command(flatten)]
    file: RecordingArgs,
}

/// Says what a radio was set to, or warns of a recording that does not suit the rate.
pub(in crate::cli) fn announce(verb: &str, info: &StreamInfo) {
    if let Some((name, applied)) = &info.radio {
        note(format_args!("{verb} on {name}: {applied}"));
    }
    info.misfit.iter().for_each(warn);
    if let Some(recorded) = info.other_rate() {
        warn(format_args!(
            "--rate is {}, but the recording was made at {}; give --file-rate {recorded} to resample it",
            si(info.rate, "S/s"),
            si(recorded, "S/s")
        ));
    }
}

pub(in crate::cli) fn announce_both(radio: &Transceiver) {
    announce("Sending", &radio.tx.info);
    announce("Listening", &radio.rx.info);
}

pub(in crate::cli) fn open_sink(
    config: &RadioConfig,
    console: &Console,
    stop: &Stop,
) -> Result<TxStream> {
    config.files()[1].map_or(Ok(()), |path| console.will_write(path))?;
    config.open_tx(stop).inspect(|stream| announce("Sending", &stream.info))
}

impl RadioArgs {
    /// Its radios count their faults in `watch`.
    pub fn config(&self, watch: &Watch) -> RadioConfig {
        self.file.apply(RadioConfig {
            rx_address: self.rx_radio.clone().or(self.radio.clone()),
            tx_address: self.tx_radio.clone().or(self.radio.clone()),
            rate: self.rate,
            frequency: self.freq,
            tx_frequency: self.tx_freq,
            antennas: Some(1),
            rx_gain: self.rx_gain.clone().or(self.gain.clone()),
            tx_gain: self.tx_gain.clone().or(self.gain.clone()),
            rx_antenna: self.rx_antenna.clone(),
            tx_antenna: self.tx_antenna.clone(),
            uses_second_channel: self.tx_channel == 2,
            licence: self.licence.licence(),
            clock_source: self.clock_source.clone(),
            lo_offset: self.lo_offset,
            waveform: self.waveform.config(),
            health: watch.log.clone(),
            ..RadioConfig::default()
        })
    }

    /// `--rate`, or the default.
    pub fn rate(&self) -> Result<f64> {
        self.config(&Watch::default()).rate_or(None)
    }

    pub fn source(&self, watch: &Watch, console: &Console, stop: &Stop) -> Result<RxStream> {
        self.source_of(Some(1), None, watch, console, stop)
    }

    /// `antennas` is as in [`RadioConfig`], and `numerology` as in [`open_source`].
    pub fn source_of(
        &self,
        antennas: Option<usize>,
        numerology: Option<Numerology>,
        watch: &Watch,
        console: &Console,
        stop: &Stop,
    ) -> Result<RxStream> {
        let config = RadioConfig { antennas, ..self.config(watch) };
        open_source(config, numerology, console, stop)
            .inspect(|stream| announce("Listening", &stream.info))
    }

    pub fn sink(&self, watch: &Watch, console: &Console, stop: &Stop) -> Result<TxStream> {
        self.sink_of(1, watch, console, stop)
    }

    pub fn sink_of(
        &self,
        streams: usize,
        watch: &Watch,
        console: &Console,
        stop: &Stop,
    ) -> Result<TxStream> {
        open_sink(
            &RadioConfig { rx_address: None, streams: Some(streams), ..self.config(watch) },
            console,
            stop,
        )
    }

    /// A recording, and the radio that is to send it: at its rate, unless --rate is given.
    pub fn replay(
        &self,
        (path, streams): (&Path, usize),
        watch: &Watch,
        console: &Console,
        stop: &Stop,
    ) -> Result<(RxStream, TxStream)> {
        let config = RadioConfig {
            rx_address: RadioConfig::of_recording(path).rx_address,
            antennas: Some(streams),
            streams: Some(streams),
            ..self.config(watch)
        };
        let recording = open_source(config.without_waveform(), None, console, stop)?;
        announce("Reading", &recording.info);
        let radio =
            open_sink(&RadioConfig { rate: Some(recording.info.rate), ..config }, console, stop)?;
        Ok((recording, radio))
    }

    /// It receives and sends on so many `antennas`.
    pub fn both(
        &self,
        antennas: usize,
        watch: &Watch,
        console: &Console,
        stop: &Stop,
    ) -> Result<Transceiver> {
        let config =
            RadioConfig { antennas: Some(antennas), streams: Some(antennas), ..self.config(watch) };
        // One file for both is refused with its own remedy.
        if let [input, output] = config.files()
            && input != output
        {
            input.map_or(Ok(()), |path| console.will_read(path))?;
            output.map_or(Ok(()), |path| console.will_write(path))?;
        }
        let radio = config.open(stop)?;
        console.will_play(&radio.rx.info);
        announce_both(&radio);
        Ok(radio)
    }
}
