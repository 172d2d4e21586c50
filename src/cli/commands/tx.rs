//! `mynah tx`

use std::path::PathBuf;
use std::sync::atomic::Ordering;

use serde_json::json;

use crate::base::error::Result;
use crate::base::input::Input;

use crate::cli::options::antennas::StreamArgs;
use crate::cli::options::radio::RadioArgs;
use crate::cli::options::{FramingArgs, OfdmArgs, SchemeArgs, TurnArgs};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::summary;
use crate::cli::ui::terminal::Progress;
use crate::cli::ui::watch::Watch;
use crate::node::{Run, Sending, replay};
use crate::radio::TxStream;

/// Send a file or standard input
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The file to send; - is standard input
    #[arg(long, default_value = "-", value_name = "FILE")]
    input: PathBuf,
    /// Send a recording's samples as they are, in place of a file
    #[arg(long, value_name = "FILE", conflicts_with = "input")]
    replay: Option<PathBuf>,
    /// Also save the samples sent, as SigMF or raw IQ
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    #[command(flatten)]
    scheme: SchemeArgs,
    #[command(flatten)]
    streams: StreamArgs,
    #[command(flatten)]
    radio: RadioArgs,
    #[command(flatten)]
    framing: FramingArgs,
    #[command(flatten)]
    turns: TurnArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    console.will_read(args.replay.as_ref().unwrap_or(&args.input))?;
    args.record.iter().try_for_each(|path| console.will_write(path))?;
    let back_off_db = args.radio.waveform.frame_back_off(console)?;
    let stop = stop_on_signal()?;
    let watch = Watch::default();
    let recorded = |radio: TxStream| match &args.record {
        Some(path) => radio.recording(path),
        None => Ok(radio),
    };
    let (rate, sent) = if let Some(path) = &args.replay {
        let (recording, radio) =
            args.radio.replay((path, args.streams.count()), &watch, console, &stop)?;
        let radio = recorded(radio)?;
        (radio.info.rate, replay(recording, radio, &Run::quiet(&stop))?)
    } else {
        let scheme = args.streams.open(&args.scheme, &args.ofdm, console)?;
        let turns = args.turns.turns(args.radio.rate()?)?;
        let input = Input::open(&args.input, &stop)?;
        let sending = Sending { turns, ..args.framing.sending(scheme, input, back_off_db, 0)? };
        let radio = recorded(args.radio.sink_of(args.streams.count(), &watch, console, &stop)?)?;
        let frames = sending.frames.clone();
        let progress = Progress::new();
        let tick = || {
            watch.check();
            progress.show(|| format!("{} frames sent", frames.load(Ordering::Relaxed)));
        };
        (radio.info.rate, sending.run(radio, &Run { stop: &stop, tick: &tick })?)
    };

    console.say(format_args!(
        "Sent {} frames: {} samples, or {:.3} s of air, in {:.2} s ({:.1} MS/s)",
        sent.frames_sent,
        sent.samples,
        sent.samples as f64 / rate,
        sent.seconds,
        sent.samples_per_second / 1e6
    ))?;
    let health = watch.check();
    summary::faults(&health, console)?;
    console.json(&summary::merged([json!(sent), json!(health)]))?;
    health.all_was_sent()
}
