//! `mynah sim`

use std::path::PathBuf;

use serde_json::json;

use super::sim_results::{HEADING, row, write};
use super::sim_two_way::{SharedArgs, TwoWayArgs};
use crate::base::error::{Error, Result};
use crate::base::stop::Stop;
use crate::base::units::{Sweep, check_snrs, count, number, sweep};
use crate::channel::{Amplification, SymbolChannel};
use crate::cli::options::antennas::StreamArgs;
use crate::cli::options::output::OutputArgs;
use crate::cli::options::{DecodingArgs, OfdmArgs, RouteArgs, SchemeArgs};
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::summary::merged;
use crate::cli::ui::terminal::Progress;
use crate::fec::Code;
use crate::model::{Demapping, Modem};
use crate::phy::{Forwarding, Scheme};
use crate::sim::ofdm_channel::OfdmChannel;
use crate::sim::results::Results;
use crate::sim::{Observer, Point, SimConfig, Simulation, Tally, Target, Threshold, Watch};

const DEFAULT_PAYLOAD: usize = 1500;

/// Measure error rates at the symbol level, with perfect knowledge of the channel
#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    scheme: SchemeArgs,
    #[command(flatten)]
    streams: StreamArgs,
    #[command(flatten)]
    route: RouteArgs,
    /// With --relay, the receiver also hears the sender itself, at this Es/N0, and adds the two copies
    #[arg(long, value_name = "DB", value_parser = number, requires = "relay")]
    direct_snr: Option<f64>,
    /// The receiver knows nothing of the fading, whose phase is then zero, as in Davey et al.
    #[arg(long, conflicts_with_all = ["relay", "two_way", "merge"])]
    no_csi: bool,
    /// Samples a second. It matters only to a --channel of `loopback`, such as walking or a TOML file
    #[arg(long, default_value = "20M", value_name = "HZ", value_parser = number)]
    rate: f64,
    /// A block is a whole frame of this payload and its CRC [default: 1500 in version 2, and in version 3
    /// that of a usual frame; in version 1 a block is one codeword]
    #[arg(long, value_name = "BYTES", value_parser = count::<usize>, conflicts_with = "two_way")]
    payload: Option<usize>,
    /// Es/N0 in dB: A, A,B,C or START:STEP:STOP. With a target, where the search starts
    #[arg(long, value_name = "SWEEP", value_parser = sweep, required_unless_present_any = ["ebn0", "target_bler", "target_ber", "merge"])]
    snr: Option<Sweep>,
    /// Eb/N0 in dB, in place of --snr
    #[arg(long, value_name = "SWEEP", value_parser = sweep, conflicts_with = "snr")]
    ebn0: Option<Sweep>,
    /// Find the SNR for this block error rate
    #[arg(long, value_name = "RATE", value_parser = number)]
    target_bler: Option<f64>,
    /// Find the SNR for this bit error rate
    #[arg(long, value_name = "RATE", value_parser = number, conflicts_with = "target_bler")]
    target_ber: Option<f64>,
    /// End a point after N block errors
    #[arg(long, default_value = "100", value_name = "N", value_parser = count::<u64>)]
    errors: u64,
    /// End a point after N blocks [default: 100k; with a target, as many as it takes; with
    /// --two-way, 4k]
    #[arg(long, value_name = "N", value_parser = count::<u64>)]
    max_blocks: Option<u64>,
    /// Worker threads. The result does not depend on their number [default: one a core]
    #[arg(long, value_name = "N", value_parser = count::<usize>)]
    threads: Option<usize>,
    /// Run all --iterations on every LDPC codeword, to compare speed with tools that do
    #[arg(long, conflicts_with_all = ["decoder", "idd", "merge", "two_way"])]
    no_early_stop: bool,
    /// The same seed gives the same result
    #[arg(long, default_value = "1", value_name = "N", value_parser = count::<u64>)]
    seed: u64,
    /// Simulate nothing, but pool the --json results of runs that differ only in seed or SNR
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = ["snr", "ebn0", "target_bler", "target_ber", "efficiency", "frame_version", "streams", "payload", "modem", "code", "channel", "relay", "length", "errors", "max_blocks", "seed", "demapper", "decoder", "iterations", "idd"])]
    merge: Vec<PathBuf>,
    #[command(flatten)]
    decoding: DecodingArgs,
    #[command(flatten)]
    two_way: TwoWayArgs,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    fn target(&self) -> Option<Target> {
        self.target_bler.map(Target::Bler).or(self.target_ber.map(Target::Ber))
    }

    /// `None` for a channel that acts on bare symbols, and where only those will do.
    fn ofdm_channel(&self) -> Result<Option<OfdmChannel>> {
        let name = &self.route.channel;
        if self.route.relay
            || self.no_csi
            || self.two_way.two_way
            || SymbolChannel::open(name).is_ok()
        {
            return Ok(None);
        }
        OfdmChannel::open(name, self.rate, self.seed).map(Some)
    }

    fn config(&self) -> Result<SimConfig> {
        check_snrs("direct-snr", self.direct_snr.as_slice())?;
        let ofdm = self.ofdm_channel()?;
        let route = match ofdm {
            Some(_) => SimConfig::default().route(),
            None => self.route.route()?,
        };
        Ok(SimConfig {
            ofdm,
            channel: route.channel,
            algorithm: self.decoding.algorithm(),
            iterations: self.decoding.iterations()?,
            iterative: self.decoding.idd,
            errors: self.errors,
            max_blocks: self.max_blocks,
            threads: self.threads.unwrap_or_else(|| SimConfig::default().threads),
            seed: self.seed,
            streams: self.streams.count(),
            relay: route.relay,
            forwarding: self.two_way.one_way(self.route.relay)?,
            direct_snr_db: self.direct_snr,
            knows_channel: !self.no_csi,
            stops_early: !self.no_early_stop,
        })
    }

    fn demapping(&self, modem: &Modem) -> Result<Demapping> {
        if !(self.route.relay && modem.relay_network().is_some()) {
            return Ok(self.decoding.fair_demapping(modem));
        }
        if self.decoding.demapping().is_some_and(|given| given != Demapping::Network) {
            let remedy =
                "its relay is a network, which only its own decoder can undo; leave out --demapper";
            return Err(Error::setting("modem", modem.name(), remedy));
        }
        Ok(Demapping::Network)
    }

    /// The simulation, and its record with no points yet.
    fn simulation(&self, scheme: Scheme) -> Result<(Results, Simulation)> {
        let (demapping, payload) = match scheme.code() {
            Some(code) => {
                self.decoding.iterative(code)?;
                (self.demapping(&scheme.modem)?, self.payload)
            }
            None => (
                self.decoding.demapping().unwrap_or_default(),
                self.payload.or(Some(scheme.usual_payload(DEFAULT_PAYLOAD))),
            ),
        };
        let config = self.config()?;

        if self.direct_snr.is_some() && scheme.modem.constellation().is_blind() {
            let remedy = "a blind modem has no channel estimate to add two copies by; leave out --direct-snr";
            return Err(Error::setting("modem", scheme.modem.name(), remedy));
        }
        let is_plain = !scheme.modem.constellation().is_blind()
            && config.relay == Some(Amplification::Instantaneous);
        if config.forwarding != Some(Forwarding::Amplify) && !is_plain {
            let problem = "only a relay that amplifies has a blind modem or another --gain-rule; leave out --forwarding";
            return Err(Error::Usage(problem.into()));
        }
        let results = Results::new(&scheme, payload, demapping, &config);
        let scheme = scheme.with_demapping(demapping)?;
        let simulation = match (scheme.code(), payload) {
            (Some(code), None) => Simulation::new(scheme.modem.clone(), code.clone(), config),
            _ => Simulation::of_frames(&scheme, payload.unwrap_or(DEFAULT_PAYLOAD), config),
        };
        Ok((results, simulation?))
    }

    /// The Es/N0 of each point in dB, from --snr or --ebn0.
    fn snrs_db(&self, efficiency_db: f64) -> Result<Vec<f64>> {
        let (name, values, offset_db) = match (&self.snr, &self.ebn0) {
            (Some(Sweep(values)), _) => ("snr", values, 0.0),
            (None, Some(Sweep(values))) => ("ebn0", values, efficiency_db),
            (None, None) => return Ok(Vec::new()),
        };
        check_snrs(name, values)?;
        Ok(values.iter().map(|db| db + offset_db).collect())
    }
}

/// Shows progress during each point, and prints its row after it.
struct Printer<'a> {
    console: &'a Console,
    stop: &'a Stop,
}

impl Observer for Printer<'_> {
    fn started(&self, snr_db: f64) -> Watch<'_> {
        let progress = Progress::new();
        let stop = self.stop;
        Box::new(move |Tally { blocks, block_errors, .. }| {
            progress.show(|| format!("{snr_db:.2} dB: {block_errors} errors in {blocks} blocks"));
            !stop.requested()
        })
    }

    fn finished(&self, point: &Point) -> bool {
        self.stop.check(self.console.say(row(point)));
        !self.stop.requested()
    }
}

struct Outcome {
    results: Results,
    threshold: Option<Threshold>,
    /// Shannon's limit for the channel, where a block is a frame.
    shannon_snr_db: Option<f64>,
    /// That of version 1 blocks.
    code: Option<Code>,
}

fn simulate(args: &Args, console: &Console, stop: &Stop) -> Result<Outcome> {
    let open = if args.streams.count() == 2 { SchemeArgs::open_lean } else { SchemeArgs::open };
    let scheme = open(&args.scheme, &OfdmArgs::default(), console)?;
    let code = scheme.code().cloned();
    let (results, simulation) = args.simulation(scheme)?;
    let shannon_snr_db = results.experiment.payload.and_then(|_| simulation.shannon_snr_db());
    args.target().into_iter().try_for_each(|target| simulation.check_target(target))?;
    let snrs_db = args.snrs_db(simulation.efficiency_db())?;

    if let Some(code) = &code {
        let (n, k) = (code.coded_bits(), code.information_bits());
        console.say(format_args!(
            "Code {}: n = {n}, k = {k}, rate {:.4}",
            code.name(),
            code.rate()
        ))?;
    }
    console.say(HEADING)?;
    let printer = Printer { console, stop };
    let Some(target) = args.target() else {
        let points = simulation.observed_sweep(&snrs_db, &printer);
        return Ok(Outcome {
            results: Results { points, ..results },
            threshold: None,
            shannon_snr_db,
            code,
        });
    };
    let search = simulation.observed_search(target, snrs_db.first().copied(), &printer);
    Ok(Outcome {
        results: Results { points: search.points, ..results },
        threshold: search.threshold,
        shannon_snr_db,
        code,
    })
}

fn merge(paths: &[PathBuf], console: &Console) -> Result<Results> {
    paths.iter().try_for_each(|path| console.will_read(path))?;
    let pooled = Results::pool(paths)?;
    console.say(HEADING)?;
    pooled.points.iter().try_for_each(|point| console.say(row(point)))?;
    Ok(pooled)
}

pub(crate) fn run(args: Args, console: &Console) -> Result<()> {
    args.output.check(console)?;
    let stop = stop_on_signal()?;
    if args.two_way.two_way && args.snr.is_some() {
        let shared = SharedArgs {
            modem: args.scheme.parts.modem_name(),
            snrs_db: &args.snrs_db(0.0)?,
            config: args.config()?,
            output: &args.output,
        };
        return args.two_way.run(&shared, console, &stop);
    }
    let Outcome { results, threshold, shannon_snr_db, code } = if args.merge.is_empty() {
        simulate(&args, console, &stop)?
    } else {
        Outcome {
            results: merge(&args.merge, console)?,
            threshold: None,
            shannon_snr_db: None,
            code: None,
        }
    };
    write(&results, &args.output, console)?;
    if let Some(Threshold { snr_db, ebn0_db }) = threshold {
        console.say(format_args!(
            "The target is met at Es/N0 {snr_db:.2} dB, Eb/N0 {ebn0_db:.2} dB."
        ))?;
    }
    let gap_db = threshold.zip(shannon_snr_db).map(|(found, limit_db)| found.snr_db - limit_db);
    if let Some(limit_db) = shannon_snr_db {
        console.say(match gap_db {
            Some(gap_db) => {
                format!("That is {gap_db:.2} dB from Shannon's limit of {limit_db:.2} dB.")
            }
            None => format!("Shannon's limit is at Es/N0 {limit_db:.2} dB."),
        })?;
    }
    let shannon =
        shannon_snr_db.map(|db| json!({ "shannon_snr_db": db, "shannon_gap_db": gap_db }));
    let target = threshold.map(|threshold| json!({ "target": threshold }));
    let size = code.map(|code| json!({ "n": code.coded_bits(), "k": code.information_bits(), "code_rate": code.rate() }));
    console.json(&merged([json!(results), json!(size), json!(target), json!(shannon)]))?;
    stop.outcome()?;
    if args.target().is_some() && threshold.is_none() {
        return Err(Error::Run("the target was not found; start nearer with --snr, raise --max-blocks, or look for an error floor".into()));
    }
    Ok(())
}
