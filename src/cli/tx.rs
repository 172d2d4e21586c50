//! `mynah tx`

use std::path::PathBuf;
use std::sync::atomic::Ordering;

use super::console::{Console, Progress, stop_on_signal};
use super::options::{FramingArgs, OfdmArgs, SchemeArgs};
use super::radio_options::{DEFAULT_RATE, RadioArgs};
use crate::base::error::Result;
use crate::base::input::Input;
use crate::node::Run;
use crate::phy::Scheme;

/// Send a file or standard input
#[derive(clap::Args)]
pub(super) struct Args {
    /// The file to send; - is standard input
    #[arg(long, default_value = "-", value_name = "FILE")]
    input: PathBuf,
    #[command(flatten)]
    scheme: SchemeArgs,
    #[command(flatten)]
    radio: RadioArgs,
    #[command(flatten)]
    framing: FramingArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
}

pub(super) fn run(args: Args, console: &Console) -> Result<()> {
    let (modem, code) = args.scheme.open()?;
    let scheme = Scheme::new(modem, code, args.ofdm.numerology()?);
    let stop = stop_on_signal()?;
    let sending = args.framing.sending(scheme, Input::open(&args.input, &stop)?, 0)?;
    let (radio, capture) = args.radio.sink(console)?;

    let (frames, progress) = (sending.frames.clone(), Progress::new());
    let tick = || progress.show(|| format!("{} frames sent", frames.load(Ordering::Relaxed)));
    let sent = sending.run(radio, &Run { stop: &stop, tick: &tick })?;
    drop(progress);

    console.say(format_args!(
        "Sent {} frames: {} samples, or {:.3} s of air, in {:.2} s ({:.1} MS/s)",
        sent.frames_sent,
        sent.samples,
        sent.samples as f64 / capture.rate.unwrap_or(DEFAULT_RATE),
        sent.seconds,
        sent.samples_per_second / 1e6
    ))?;
    console.json(&sent)
}
