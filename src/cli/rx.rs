//! `mynah rx`

use std::path::PathBuf;

use serde_json::json;

use super::console::{Console, Progress, stop_on_signal};
use super::options::{DecodingArgs, OfdmArgs};
use super::radio_options::{DEFAULT_RATE, RadioArgs};
use super::report;
use crate::base::error::Result;
use crate::fec::Code;
use crate::link::Assembler;
use crate::model::Modem;
use crate::node::{Receiving, Run};
use crate::phy::Monitor;
use crate::radio::FileSink;

/// Receive a file; the modem and code are learnt from each frame's header
#[derive(clap::Args)]
pub(super) struct Args {
    /// Where the file goes; - is standard output. An incomplete one is saved as FILE.partial
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// A model file that the sender may use (repeatable)
    #[arg(long, value_name = "FILE")]
    modem: Vec<String>,
    /// An alist file that the sender may use (repeatable)
    #[arg(long, value_name = "FILE")]
    code: Vec<String>,
    /// Also save the received samples, as SigMF or raw IQ
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    #[command(flatten)]
    radio: RadioArgs,
    #[command(flatten)]
    decoding: DecodingArgs,
    #[command(flatten)]
    ofdm: OfdmArgs,
}

pub(super) fn run(args: Args, console: &Console) -> Result<()> {
    let modems = args.modem.iter().map(|name| Modem::open(name)).collect::<Result<_>>()?;
    let codes = args.code.iter().map(|name| Code::open(name)).collect::<Result<_>>()?;
    let reception = args.decoding.reception(args.ofdm.numerology()?, modems, codes)?;
    args.output.iter().chain(&args.record).try_for_each(|path| console.will_write(path))?;
    let stop = stop_on_signal()?;
    let assembler = Assembler::new(args.output.as_deref())?;
    let (radio, capture) = args.radio.source(&stop)?;
    let recorder = args.record.map(|path| FileSink::create(&path, capture)).transpose()?;

    let (monitor, progress) = (Monitor::default(), Progress::new());
    let receiving = Receiving {
        reception,
        assembler,
        recorder,
        monitor: monitor.clone(),
        until_complete: false,
    };
    let tick = || progress.show(|| report::progress_line(&monitor.statistics()));
    let received = receiving.run(radio, &Run { stop: &stop, tick: &tick })?;
    drop(progress);

    let rate = capture.rate.unwrap_or(DEFAULT_RATE);
    report::print(&received, rate, args.output.as_deref(), json!({ "overflows": 0 }), console)?;
    report::conclude(&received, &stop)
}
