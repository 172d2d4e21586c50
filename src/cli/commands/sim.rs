//! `mynah sim`

use std::path::PathBuf;

use serde_json::json;

use super::sim_results::{Experiment, HEADING, Results, pool, row, write};
use super::sim_two_way::{Setup, TwoWayArgs};
use crate::base::error::{Error, Result, within};
use crate::base::stop::Stop;
use crate::base::units::{Sweep, count, number, sweep};
use crate::channel::SymbolChannel;
use crate::cli::options::output::OutputArgs;
use crate::cli::options::{DecodingArgs, RouteArgs, RuleName, SNR_LIMIT_DB, SchemeArgs};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::summary::merged;
use crate::cli::ui::terminal::Progress;
use crate::modem::information::shannon_snr_db;
use crate::sim::target::{Target, search};
use crate::sim::{Point, Simulation, Tally};

const USUAL_MAX_BLOCKS: u64 = 100_000;

/// Measure error rates at the symbol level, with perfect knowledge of the channel
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    scheme: SchemeArgs,
    #[command(flatten)]
    route: RouteArgs,
    /// Es/N0 in dB: A, A,B,C or START:STEP:STOP. With a target, where the search starts
    #[arg(long, value_name = "SWEEP", value_parser = sweep, required_unless_present_any = ["ebn0", "target_bler", "target_ber", "merge"])]
    snr: Option<Sweep>,
    /// The same per information bit
    #[arg(long, value_name = "SWEEP", value_parser = sweep, conflicts_with = "snr")]
    ebn0: Option<Sweep>,
    /// Find the SNR for this block error rate
    #[arg(long, value_name = "RATE", value_parser = number)]
    target_bler: Option<f64>,
    /// Find the SNR for this bit error rate
    #[arg(long, value_name = "RATE", value_parser = number, conflicts_with = "target_bler")]
    target_ber: Option<f64>,
    /// End a point at this many block errors
    #[arg(long, default_value = "100", value_name = "N", value_parser = count::<u64>)]
    errors: u64,
    /// End a point at this many blocks [default: 100k; with a target, as many as it takes; with
    /// --two-way, 4k]
    #[arg(long, value_name = "N", value_parser = count::<u64>)]
    max_blocks: Option<u64>,
    /// The result is the same for any number [default: one a core]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    threads: Option<usize>,
    /// Run all --iterations on every LDPC codeword, to compare speed with tools that do
    #[arg(long, conflicts_with_all = ["decoder", "idd", "merge", "two_way"])]
    no_early_stop: bool,
    /// The same seed gives the same result
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    /// Simulate nothing, but pool the --json results of runs that differ only in seed or SNR
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = ["snr", "ebn0", "target_bler", "target_ber", "modem", "code", "channel", "relay", "length", "errors", "max_blocks", "seed", "demapper", "decoder", "iterations", "idd"])]
    merge: Vec<PathBuf>,
    #[command(flatten)]
    decoding: DecodingArgs,
    #[command(flatten)]
    two_way: TwoWayArgs,
    #[command(flatten)]
    output: OutputArgs,
}

/// Also gives the Es/N0 and Eb/N0 of the target, if there is one and it was found.
fn simulate(
    args: &Args,
    target: Option<Target>,
    console: &Console,
    stop: &Stop,
) -> Result<(Results, Option<[f64; 2]>)> {
    let (modem, code) = args.scheme.open(console)?;
    if args.no_early_stop && !code.is_ldpc() {
        return Err(Error::setting("code", code.name(), "--no-early-stop needs an LDPC code"));
    }
    let demapping = args.decoding.fair_demapping(&modem);
    let simulation = Simulation {
        modem: modem.with_demapping(demapping)?,
        iterative: args.decoding.iterative(&code)?,
        stops_early: !args.no_early_stop,
        code,
        route: args.route.route()?,
        algorithm: args.decoding.algorithm(),
        iterations: args.decoding.iterations()?,
        threads: within(
            "threads",
            args.threads.unwrap_or(std::thread::available_parallelism().map_or(1, usize::from)),
            1,
            1024,
        )?,
        seed: args.seed,
    };
    let errors = within("errors", args.errors, 1, 1 << 40)?;
    let max_blocks = args.max_blocks.map(|n| within("max-blocks", n, 1, 1 << 50)).transpose()?;
    if let Some(most) = max_blocks.filter(|&most| target.is_some() && most < errors) {
        let remedy = format!("a target needs {errors} block errors; raise it, or lower --errors");
        return Err(Error::setting("max-blocks", most, remedy));
    }
    let efficiency_db = simulation.efficiency_db();
    let (name, offset_db) = if args.snr.is_some() { ("snr", 0.0) } else { ("ebn0", efficiency_db) };
    let values = args.snr.iter().chain(&args.ebn0).flat_map(|sweep| &sweep.0);
    let mut snrs = values
        .map(|&db| within(name, db, -SNR_LIMIT_DB, SNR_LIMIT_DB).map(|db| db + offset_db))
        .collect::<Result<Vec<_>>>()?;

    let mut seen = std::collections::HashSet::new();
    snrs.retain(|db| seen.insert(db.to_bits()));

    console.say(HEADING)?;
    let mut points = Vec::new();
    let mut measure = |snr_db: f64, errors: u64, blocks: u64| {
        let progress = Progress::new();
        let point =
            simulation.point(snr_db, errors, blocks, &|Tally { blocks, block_errors, .. }| {
                progress
                    .show(|| format!("{snr_db:.2} dB: {block_errors} errors in {blocks} blocks"));
                !stop.requested()
            });
        drop(progress);
        stop.check(console.say(row(&point)));
        // A search may come back to a point, and then has the same blocks and more.
        points.retain(|earlier: &Point| target.is_none() || earlier.snr_db != point.snr_db);
        points.push(point.clone());
        (!stop.requested()).then_some(point)
    };
    let found = match target {
        None => snrs
            .iter()
            .try_for_each(|&snr_db| {
                measure(snr_db, errors, max_blocks.unwrap_or(USUAL_MAX_BLOCKS)).map(drop)
            })
            .and(None),
        Some(target) => {
            let start = snrs
                .first()
                .copied()
                .unwrap_or(shannon_snr_db(10f64.powf(efficiency_db / 10.0)) + 1.0);
            search(target, start, errors, |snr_db, errors, blocks| {
                measure(snr_db, errors, blocks.min(max_blocks.unwrap_or(u64::MAX)))
            })
        }
    };
    if target.is_some() {
        points.sort_by(|a, b| a.snr_db.total_cmp(&b.snr_db));
    }
    let experiment = Experiment {
        modem_fingerprint: format!("{:08x}", simulation.modem.id()),
        code_fingerprint: format!("{:04x}", simulation.code.id()),
        channel: args.route.channel.to_lowercase(),
        relay: args.route.rule().map(RuleName::name).map(str::to_owned),
        demapper: format!("{demapping:?}").to_lowercase(),
        decoder: format!("{:?}", simulation.algorithm).to_lowercase(),
        iterations: simulation.iterations,
        idd: simulation.iterative,
    };
    let results = Results {
        modem: simulation.modem.name().into(),
        code: simulation.code.name().into(),
        experiment,
        points,
    };
    Ok((results, found.map(|snr_db| [snr_db, snr_db - efficiency_db])))
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    let rate = |name, rate: Option<f64>| rate.map(|rate| within(name, rate, 1e-9, 0.3)).transpose();
    let bler = rate("target-bler", args.target_bler)?;
    let ber = rate("target-ber", args.target_ber)?;
    let target = bler.map(Target::Bler).or(ber.map(Target::Ber));
    args.output.check(console)?;
    let stop = stop_on_signal()?;
    if let Some(Sweep(snrs_db)) = args.snr.as_ref().filter(|_| args.two_way.two_way) {
        snrs_db
            .iter()
            .try_for_each(|&db| within("snr", db, -SNR_LIMIT_DB, SNR_LIMIT_DB).map(drop))?;
        let setup = Setup {
            modem: &args.scheme.modem,
            fading: args.route.route()?.channel != SymbolChannel::Awgn,
            snrs_db,
            blocks: args.max_blocks.map(|n| within("max-blocks", n, 1, 1 << 50)).transpose()?,
            seed: args.seed,
            output: &args.output,
        };
        return args.two_way.run(&setup, console, &stop);
    }
    let (results, found) = if args.merge.is_empty() {
        simulate(&args, target, console, &stop)?
    } else {
        (pool(&args.merge, console)?, None)
    };
    write(&results, &args.output, console)?;
    found.iter().try_for_each(|[snr, ebn0]| {
        console.say(format_args!("The target is met at Es/N0 {snr:.2} dB, Eb/N0 {ebn0:.2} dB."))
    })?;
    let found_json = found
        .map(|[snr_db, ebn0_db]| json!({ "target": { "snr_db": snr_db, "ebn0_db": ebn0_db } }));
    console.json(&merged([json!(results), json!(found_json)]))?;
    stop.outcome()?;
    if target.is_some() && found.is_none() {
        return Err(Error::Run("the target was not found; start nearer with --snr, raise --max-blocks, or look for an error floor".into()));
    }
    Ok(())
}
