//! `mynah loopback`

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

use serde_json::json;

use super::console::{Console, Progress, stop_on_signal};
use super::options::{DecodingArgs, FramingArgs, OfdmArgs, RelayArgs, SNR_LIMIT_DB, SchemeArgs};
use super::report;
use crate::base::error::{Result, within};
use crate::base::input::Input;
use crate::base::rng::Rng;
use crate::base::units::{count, number, si};
use crate::channel::{Channel, Impairments};
use crate::link::Assembler;
use crate::node::{Loopback, Receiving, Run};
use crate::phy::{Monitor, Scheme};
use crate::radio::{Capture, FileSink};

/// Silence between frames, so that a fading channel can change there.
const DEFAULT_GAP: usize = 64;

/// Send through a simulated channel and receive, in one process
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    scheme: SchemeArgs,
    /// The file to send; - is standard input
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// Without --input, send so many frames of random bytes
    #[arg(long, default_value = "1000", value_name = "N", value_parser = count::<u64>, conflicts_with = "input")]
    frames: u64,
    /// Where the received file goes; - is standard output
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also save the received samples, as SigMF or raw IQ
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Go through an amplify-and-forward relay. Each hop has its own draw of the channel, at --snr
    #[arg(long)]
    relay: bool,
    /// Es/N0 of the hop from the relay, where it differs
    #[arg(long, value_name = "DB", value_parser = number, requires = "relay")]
    second_snr: Option<f64>,
    #[command(flatten)]
    relaying: RelayArgs,
    #[command(flatten)]
    channel: ChannelArgs,
    #[command(flatten)]
    framing: FramingArgs,
    #[command(flatten)]
    decoding: DecodingArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Channel")]
struct ChannelArgs {
    /// awgn, block-rayleigh, multipath, b210, hackrf, or a TOML file
    #[arg(long, default_value = "awgn")]
    channel: String,
    /// Es/N0 on a data subcarrier
    #[arg(long, default_value = "20", value_name = "DB", value_parser = number)]
    snr: f64,
    /// The same per information bit, in place of --snr
    #[arg(long, value_name = "DB", value_parser = number, conflicts_with = "snr")]
    ebn0: Option<f64>,
    /// Samples a second
    #[arg(long, default_value = "20M", value_name = "HZ", value_parser = number)]
    rate: f64,
    /// Carrier offset, in place of the channel's own
    #[arg(long, value_name = "HZ", value_parser = number)]
    cfo: Option<f64>,
    /// Sample-clock offset, in place of the channel's own
    #[arg(long, value_name = "PPM", value_parser = number)]
    clock_ppm: Option<f64>,
    /// The receiver's gain on signal and noise together, in place of the channel's own
    #[arg(long, value_name = "DB", value_parser = number)]
    gain: Option<f64>,
    /// The same seed gives the same run
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
}

impl ChannelArgs {
    fn impairments(&self) -> Result<Impairments> {
        let named = Impairments::open(&self.channel)?;
        Ok(Impairments {
            cfo_hz: self.cfo.unwrap_or(named.cfo_hz),
            clock_ppm: self.clock_ppm.unwrap_or(named.clock_ppm),
            gain_db: self.gain.unwrap_or(named.gain_db),
            ..named
        })
    }
}

struct RandomBytes(Rng);

impl Read for RandomBytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        buffer.fill(0);
        self.0.whiten(buffer);
        Ok(buffer.len())
    }
}

pub(super) fn run(args: Args, console: &Console) -> Result<()> {
    let (modem, code) = args.scheme.open()?;
    let ChannelArgs { ref channel, snr, ebn0, rate, seed, .. } = args.channel;
    let efficiency_db = 10.0 * (modem.bits() as f64 * code.rate()).log10();
    let snr_db =
        within("snr", ebn0.map_or(snr, |ebn0| ebn0 + efficiency_db), -SNR_LIMIT_DB, SNR_LIMIT_DB)?;
    let (rate, impairments) = (within("rate", rate, 1e3, 1e9)?, args.channel.impairments()?);
    let numerology = args.ofdm.numerology()?;
    let reception = args.decoding.reception(numerology, vec![modem.clone()], vec![code.clone()])?;
    let hops = if args.relay { "a relay and two hops of " } else { "" };
    let route = format!(
        "{} with {}, over {hops}{channel} at Es/N0 {snr_db:.1} dB and {}",
        modem.name(),
        code.name(),
        si(rate, "S/s")
    );

    args.output.iter().chain(&args.record).try_for_each(|path| console.will_write(path))?;
    let stop = stop_on_signal()?;
    let input = match &args.input {
        Some(path) => Input::open(path, &stop)?,
        None => {
            let length = within("frames", args.frames, 1, 60_000_000)?
                .saturating_mul(args.framing.payload as u64);
            Input::from_reader(
                Path::new("random bytes"),
                RandomBytes(Rng::stream(seed, 0)),
                Some(length),
            )
        }
    };
    let sending = args.framing.sending(Scheme::new(modem, code, numerology), input, DEFAULT_GAP)?;
    let hop = |snr_db: f64, seed: u64| {
        let noise_power = sending.scheme.noise_power(
            sending.back_off_db,
            within("second-snr", snr_db, -SNR_LIMIT_DB, SNR_LIMIT_DB)?,
        );
        Channel::new(impairments.clone(), rate, noise_power, seed)
    };
    let channel = hop(args.second_snr.unwrap_or(snr_db), seed)?;
    let relay = args.relaying.relay(numerology, sending.back_off_db, Some(-sending.back_off_db))?;
    let relay = if args.relay { Some((hop(snr_db, !seed)?, relay)) } else { None };
    let capture = Capture { rate: Some(rate), frequency: None };
    let recorder = args.record.map(|path| FileSink::create(&path, capture)).transpose()?;
    let (frames, monitor) = (sending.frames.clone(), Monitor::default());
    let assembler = Assembler::new(args.output.as_deref())?;
    let receiving =
        Receiving { reception, assembler, monitor: monitor.clone(), until_complete: false };

    let progress = Progress::new();
    let tick = || progress.show(|| report::progress_line(&monitor.statistics()));
    let received = Loopback { sending, relay, channel, recorder, receiving }
        .run(&Run { stop: &stop, tick: &tick })?;
    drop(progress);

    let frames_sent = frames.load(Ordering::Relaxed);
    console.say(format_args!("Sent      {frames_sent} frames: {route}"))?;
    let extra = json!({ "frames_sent": frames_sent, "overflows": 0 });
    report::print(&received, rate, args.output.as_deref(), extra, console)?;
    report::conclude(&received, &stop)
}
