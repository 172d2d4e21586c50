//! `mynah sim`

use serde_json::json;

use super::console::{Console, Progress, stop_on_signal};
use super::options::{DecodingArgs, SNR_LIMIT_DB, SchemeArgs};
use crate::base::error::{Error, Result, suggestion, within};
use crate::base::units::{Sweep, count, sweep};
use crate::channel::SymbolChannel;
use crate::model::Demapping;
use crate::sim::{Simulation, Tally};

/// Measure error rates at the symbol level, with perfect knowledge of the channel
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    scheme: SchemeArgs,
    /// awgn, rayleigh (a new gain each symbol) or block-rayleigh (each codeword)
    #[arg(long, default_value = "awgn")]
    channel: String,
    /// Es/N0 in dB: A, A,B,C or START:STEP:STOP
    #[arg(long, value_name = "SWEEP", value_parser = sweep, required_unless_present = "ebn0")]
    snr: Option<Sweep>,
    /// The same per information bit
    #[arg(long, value_name = "SWEEP", value_parser = sweep, conflicts_with = "snr")]
    ebn0: Option<Sweep>,
    /// End a point at this many block errors
    #[arg(long, default_value = "100", value_name = "N", value_parser = count::<u64>)]
    errors: u64,
    /// End a point at this many blocks
    #[arg(long, default_value = "100k", value_name = "N", value_parser = count::<u64>)]
    max_blocks: u64,
    /// The result is the same for any number [default: one a core]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    threads: Option<usize>,
    /// The same seed gives the same result
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    #[command(flatten)]
    decoding: DecodingArgs,
}

fn channel(name: &str) -> Result<SymbolChannel> {
    let found = SymbolChannel::NAMED.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    found.map(|(_, channel)| *channel).ok_or_else(|| {
        let hint = suggestion(name, SymbolChannel::NAMED.map(|(known, _)| known));
        let remedy =
            "give awgn, rayleigh or block-rayleigh; the others need OFDM, so use `loopback`";
        Error::setting("channel", name, hint + remedy)
    })
}

pub(super) fn run(args: Args, console: &Console) -> Result<()> {
    let (modem, code) = args.scheme.open()?;
    let fair = if modem.model().is_some() { Demapping::Compiled } else { Demapping::Exact };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let simulation = Simulation {
        modem: modem.with_demapping(args.decoding.demapping().unwrap_or(fair))?,
        code,
        channel: channel(&args.channel)?,
        algorithm: args.decoding.algorithm(),
        iterations: args.decoding.iterations()?,
        errors: within("errors", args.errors, 1, u64::MAX)?,
        max_blocks: within("max-blocks", args.max_blocks, 1, u64::MAX)?,
        threads: within("threads", args.threads.unwrap_or(cores), 1, 1024)?,
        seed: args.seed,
    };
    let (name, offset_db) =
        if args.snr.is_some() { ("snr", 0.0) } else { ("ebn0", simulation.efficiency_db()) };
    let values = args.snr.or(args.ebn0).map_or_else(Vec::new, |sweep| sweep.0);
    for &value in &values {
        within(name, value, -SNR_LIMIT_DB, SNR_LIMIT_DB)?;
    }

    let stop = stop_on_signal()?;
    console.say("Es/N0 dB  Eb/N0 dB        BER       BLER     blocks   errors  seconds")?;
    let mut points = Vec::new();
    for value in values.into_iter().take_while(|_| !stop.requested()) {
        let progress = Progress::new();
        let point =
            simulation.point(value + offset_db, &|Tally { blocks, block_errors, .. }| {
                progress.show(|| format!("{value} dB: {block_errors} errors in {blocks} blocks"));
                !stop.requested()
            });
        drop(progress);
        console.say(format_args!(
            "{:8.2} {:9.2} {:10.2e} {:10.2e} {:10} {:8} {:8.1}",
            point.snr_db,
            point.ebn0_db,
            point.ber,
            point.bler,
            point.tally.blocks,
            point.tally.block_errors,
            point.seconds
        ))?;
        points.push(point);
    }
    let (modem, code) = (simulation.modem.name(), simulation.code.name());
    console.json(&json!({ "modem": modem, "code": code, "channel": args.channel, "seed": args.seed, "points": points }))?;
    stop.unless_interrupted()
}
