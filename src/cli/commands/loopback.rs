//! `mynah loopback`

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

use serde_json::json;

use crate::base::error::{Result, within};
use crate::base::input::Input;
use crate::base::rng::Rng;
use crate::base::units::{count, number, si};
use crate::blocks::{FileWriter, Listener};
use crate::cli::options::adapt::AdaptArgs;
use crate::cli::options::antennas::{AntennaArgs, StreamArgs};
use crate::cli::options::channel::{ChannelArgs, Conditions};
use crate::cli::options::{
    DecodingArgs, FramingArgs, OfdmArgs, SNR_LIMIT_DB, SchemeArgs, WaveformArgs,
};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::status::{Subject, UiArgs};
use crate::cli::ui::summary;
use crate::cli::ui::watch::Watch;
use crate::node::{Diagnoser, Evidence, Receiving, Run, loopback};
use crate::radio::StreamInfo;

/// Silence between frames, so that a fading channel can change there.
const DEFAULT_GAP: usize = 64;

/// Send through a simulated channel and receive, in one process
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    scheme: SchemeArgs,
    #[command(flatten)]
    streams: StreamArgs,
    /// The file to send; - is standard input
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// Without --input, send N frames of random bytes
    #[arg(long, default_value = "1000", value_name = "N", value_parser = count::<u64>, conflicts_with = "input")]
    frames: u64,
    /// Where the received file goes; - is standard output
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also save the received samples, as SigMF or raw IQ
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Es/N0 on a data subcarrier, at the level of --back-off. A predistorter's higher drive adds to it
    #[arg(long, default_value = "20", value_name = "DB", value_parser = number)]
    snr: f64,
    /// The same per information bit, in place of --snr
    #[arg(long, value_name = "DB", value_parser = number, conflicts_with = "snr")]
    ebn0: Option<f64>,
    /// Samples a second
    #[arg(long, default_value = "20M", value_name = "HZ", value_parser = number)]
    rate: f64,
    /// The receiver's gain on signal and noise together, in place of the channel's own
    #[arg(long, value_name = "DB", value_parser = number)]
    gain: Option<f64>,
    /// The same seed gives the same run
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    #[command(flatten)]
    antennas: AntennaArgs,
    #[command(flatten)]
    channel: ChannelArgs,
    #[command(flatten)]
    adapt: AdaptArgs,
    #[command(flatten)]
    framing: FramingArgs,
    #[command(flatten)]
    waveform: WaveformArgs,
    #[command(flatten)]
    decoding: DecodingArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
    #[command(flatten)]
    ui: UiArgs,
}

struct RandomBytes(Rng);

impl Read for RandomBytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        buffer.fill(0);
        self.0.whiten(buffer);
        Ok(buffer.len())
    }
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let scheme = args.streams.open(&args.scheme, &args.ofdm, console)?;
    let numerology = scheme.numerology;
    let Args { snr, ebn0, rate, seed, .. } = &args;
    let channel = &args.channel.channel;
    let seed = *seed;
    let efficiency_db = 10.0 * scheme.bits_per_cell().log10();
    let snr_db =
        within("snr", ebn0.map_or(*snr, |ebn0| ebn0 + efficiency_db), -SNR_LIMIT_DB, SNR_LIMIT_DB)?;
    let rate = within("rate", *rate, 1e3, 1e9)?;
    let reception = args.decoding.reception(numerology)?.knowing(&scheme);
    let hops = if args.channel.relay { "a relay and two hops of " } else { "" };
    let route = format!(
        "{}, over {hops}{channel} at Es/N0 {snr_db:.1} dB and {}",
        scheme.name(),
        si(rate, "S/s")
    );

    args.input.iter().try_for_each(|path| console.will_read(path))?;
    args.output.iter().chain(&args.record).try_for_each(|path| console.will_write(path))?;
    let back_off_db = args.waveform.frame_back_off(console)?;
    let stop = stop_on_signal()?;
    let input = match &args.input {
        Some(path) => Input::open(path, &stop)?,
        None => {
            let length = within("frames", args.frames, 1, 60_000_000)?
                .saturating_mul(args.framing.payload(&scheme) as u64);
            Input::from_reader(
                Path::new("random bytes"),
                RandomBytes(Rng::stream(seed, 0)),
                Some(length),
            )
        }
    };
    let sending = args.framing.sending(scheme, input, back_off_db, DEFAULT_GAP)?;
    let conditions = Conditions {
        numerology,
        waveform: args.waveform.config(),
        snr_db,
        rate,
        gain_db: args.gain,
        seed,
    };
    let antennas = args.antennas.given()?.unwrap_or(args.streams.count());
    let path = args.channel.open_to([args.streams.count(), antennas], &reception, &conditions)?;
    let adapting = args.adapt.adapting("loopback", console)?;
    adapting.as_ref().map(|_| reception.modems[0].clone().single("--adapt")).transpose()?;
    let monitor = console.monitor();
    let mut listener = Listener::new(numerology, &monitor, &stop);
    let watch = Watch::default();
    if let Some(path) = &args.record {
        let mut info = StreamInfo::at_rate(rate);
        info.health = watch.log.clone();
        info.antennas = antennas;
        listener = listener.recording(path, &info)?;
    }
    let frames = sending.frames.clone();
    let writer = FileWriter::new(args.output.as_deref(), &stop)?;
    // One thread decodes, so that the measurements are summed in the same order in every run.
    let receiving = Receiving { listener, reception, threads: 1, adapting, writer, symbols: None };

    let diagnoser = Diagnoser { numerology, rate, decodes: true };

    let mut subject = Subject::new("loopback", diagnoser, &monitor, &watch.log);
    subject.pauses = true;
    let status = args.ui.start(subject, console)?;
    let tick = || status.show_counts(&monitor);
    let received = loopback(sending, path, receiving, &Run { stop: &stop, tick: &tick })?;
    let shown = status.finish(console);

    let frames_sent = frames.load(Ordering::Relaxed);
    console.say(format_args!("Sent      {frames_sent} frames: {route}"))?;
    let health = watch.check();
    let diagnosis = summary::diagnose(&received, diagnoser, &Evidence::gather(&monitor, health));
    let extra = summary::merged([
        json!({ "frames_sent": frames_sent, "overflows": 0, "samples_clipped": health.samples_clipped, "diagnosis": diagnosis }),
        args.adapt.conclude(&received, console)?,
    ]);
    summary::print(&received, rate, args.output.as_deref(), extra, console)?;
    summary::faults(&health, console)?;
    summary::conclude(&received.delivery, diagnosis, &stop, console).and(shown)
}
