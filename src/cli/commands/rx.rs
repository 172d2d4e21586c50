//! `mynah rx`

use std::path::PathBuf;

use serde_json::json;

use crate::base::error::{Result, within};
use crate::base::units::{count, fraction};
use crate::blocks::{FileWriter, ReceiverBlock};
use crate::cli::options::adapt::AdaptArgs;
use crate::cli::options::antennas::AntennaArgs;
use crate::cli::options::radio::RadioArgs;
use crate::cli::options::{DecodingArgs, ListeningArgs, OfdmArgs};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::status::{Subject, UiArgs};
use crate::cli::ui::summary;
use crate::cli::ui::watch::Watch;
use crate::link::{DEFAULT_PAYLOAD, OVERHEAD};
use crate::node::{Adapting, Diagnoser, Evidence, Receiving, Run, SymbolFile};

/// How long a radio waits for the rest of a file, in seconds.
const DEFAULT_IDLE: f64 = 5.0;
const DEFAULT_IDD_BUDGET: f64 = 0.5;

/// Receive a file; the efficiency, or the modem and code, are learnt from each frame's header
///
/// A recording is read to its end. On a radio, `rx` ends when the file is complete.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where the file goes; - is standard output. An incomplete one is saved as FILE.partial
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also save the symbols, what was sent, the noise and the channel of each frame that passes
    #[arg(long, value_name = "FILE.npz")]
    symbols_out: Option<PathBuf>,
    /// A model file that the sender may use (repeatable)
    #[arg(long, value_name = "FILE")]
    modem: Vec<String>,
    /// An alist, .qc or .proto file that the sender may use, or an nr-K-N too large for a header (repeatable)
    #[arg(long, value_name = "FILE")]
    code: Vec<String>,
    /// The most of a core that --idd may take [default: 0.5 on a radio, and no limit on a file]
    #[arg(long, value_name = "SHARE", value_parser = fraction, requires = "idd")]
    idd_budget: Option<f64>,
    /// Threads that decode [default: one a core, up to 8]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    threads: Option<usize>,
    #[command(flatten)]
    antennas: AntennaArgs,
    #[command(flatten)]
    listening: ListeningArgs,
    #[command(flatten)]
    radio: RadioArgs,
    #[command(flatten)]
    decoding: DecodingArgs,
    #[command(flatten)]
    adapt: AdaptArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
    #[command(flatten)]
    ui: UiArgs,
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let budget = args.idd_budget.map(|share| within("idd-budget", share, 0.0, 1.0)).transpose()?;
    let threads =
        within("threads", args.threads.unwrap_or_else(ReceiverBlock::usual_threads), 1, 64)?;
    let reception = args.decoding.reception(args.ofdm.numerology()?)?;
    let mut reception = console.extend(reception, &args.modem, &args.code)?;
    args.output.iter().chain(&args.symbols_out).try_for_each(|path| console.will_write(path))?;
    args.listening.check(console)?;
    let adapting = args.adapt.adapting("rx", console)?;
    let stop = stop_on_signal()?;
    let watch = Watch::default();
    let monitor = console.monitor();
    let writer = FileWriter::new(args.output.as_deref(), &stop)?;
    if !args.radio.config(&watch).has_file() {
        reception.prepare(DEFAULT_PAYLOAD + OVERHEAD);
    }
    let source = args.radio.source_of(
        args.antennas.given()?,
        Some(reception.numerology),
        &watch,
        console,
        &stop,
    )?;
    reception.iterative_budget = budget.or(source.info.is_live().then_some(DEFAULT_IDD_BUDGET));
    let adapting = adapting.map(|adapting| Adapting { is_live: source.info.is_live(), ..adapting });
    let rate = source.info.rate;
    let create = |path| SymbolFile::create(path, reception.numerology, rate);
    let symbols = args.symbols_out.as_deref().map(create).transpose()?;
    let until_complete = source.info.is_live() && args.listening.duration.is_none();
    let listener = args.listening.listener(
        &source.info,
        reception.numerology,
        until_complete.then_some(DEFAULT_IDLE),
        &monitor,
        &stop,
    )?;

    let diagnoser = Diagnoser { numerology: reception.numerology, rate, decodes: true };
    let mut subject = Subject::new("rx", diagnoser, &monitor, &watch.log);
    subject.pauses = !source.info.is_live();
    let recording = source.info.origin.clone();
    subject.recording = recording.clone();
    let status = args.ui.start(subject, console)?;
    let tick = || {
        watch.check();
        status.show_counts(&monitor);
    };
    let writer = writer.until_complete(until_complete);
    let receiving = Receiving { listener, reception, threads, adapting, writer, symbols };
    let received = receiving.run(source, &Run { stop: &stop, tick: &tick })?;
    let shown = status.finish(console);

    let health = watch.check();
    let evidence = Evidence { recording, ..Evidence::gather(&monitor, health) };
    let diagnosis = summary::diagnose(&received, diagnoser, &evidence);
    let extra = summary::merged([
        json!(health),
        json!({ "diagnosis": diagnosis }),
        args.adapt.conclude(&received, console)?,
    ]);
    summary::print(&received, rate, args.output.as_deref(), extra, console)?;
    summary::faults(&health, console)?;
    summary::conclude(&received.delivery, diagnosis, &stop, console).and(shown)
}
