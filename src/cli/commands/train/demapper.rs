//! `mynah train demapper`

use std::path::PathBuf;
use std::time::Instant;

use serde_json::json;

use super::progress;
use crate::base::error::{Result, within};
use crate::base::files::AtomicFile;
use crate::base::units::count;
use crate::cli::options::recording::ReadingArgs;
use crate::cli::options::{DeviceArgs, OfdmArgs};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::summary::merged;
use crate::learn::online::adapt::fit;
use crate::model::Origin;
use crate::node::read_decoded_frames;
use crate::phy::Reception;

/// More of a recording is not read.
const MOST_SYMBOLS: usize = 8_000_000;

/// Train a demapper on the frames in a recording that pass their CRC
///
/// The points stay, so the sender needs no change: give the result to `rx --modem`.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// A recording of ordinary traffic, as from `rx --record`
    #[arg(long, value_name = "FILE")]
    recording: PathBuf,
    /// The model file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The sender's model file, if it is not built in
    #[arg(long, value_name = "FILE")]
    modem: Option<String>,
    /// The sender's alist file, if it has one
    #[arg(long, value_name = "FILE")]
    code: Option<String>,
    /// Training steps
    #[arg(long, default_value = "10k", value_name = "N", value_parser = count::<usize>)]
    steps: usize,
    /// The same seed gives the same model
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
    #[command(flatten)]
    reading: ReadingArgs,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let steps = within("steps", args.steps, 1, 100_000_000)?;
    let compute = args.device.compute()?;
    let stop = stop_on_signal()?;
    console.will_read(&args.recording).and_then(|()| console.will_write(&args.out))?;
    let file = AtomicFile::create(&args.out)?;
    let started = Instant::now();

    let reception = Reception { numerology: args.ofdm.numerology()?, ..Reception::default() };
    let reception = console.extend(reception, args.modem.as_slice(), args.code.as_slice())?;
    let (modem, sets) = read_decoded_frames(
        args.reading.open(&args.recording, reception.numerology, console, &stop)?,
        &reception,
        MOST_SYMBOLS,
        &stop,
    )?;
    let recording = args.recording.display();
    let command = format!(
        "mynah train demapper --recording {recording} --modem {} --steps {steps} --seed {}",
        modem.name(),
        args.seed
    );
    let origin = Origin::tuned(command, args.seed, format!("recording: {recording}"));
    let (model, outcome) = progress::observed(console, &stop, |observer| {
        fit(&modem, sets.each_ref(), steps, &origin, &compute, observer)
    })?;
    file.finish(&model.to_bytes())?;

    console.say(format_args!(
        "BMI of {} on frames that were held out: {:.3} bit before, {:.3} after.\nWrote {}{}.",
        modem.name(),
        outcome.bmi_before,
        outcome.bmi_after,
        args.out.display(),
        if outcome.rollbacks > 0 { ", with the demapper unchanged" } else { "" }
    ))?;
    console.json(&merged([
        json!({ "seconds": started.elapsed().as_secs_f64(), "steps": steps }),
        json!(outcome),
    ]))
}
