//! The command line. It parses, calls the library and prints.

mod commands;
mod experiment_node;
mod options;
mod signals;
mod ui;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::{Arc, OnceLock};

use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::base::error::{Error, Result};
use crate::base::{claims, simd};
use crate::experiment::Report;
use crate::phy::Monitor;
use commands::{
    air, analyze, bench, compare, completions, design_code, devices, exchange, inspect, link,
    loopback, models, relay, run, rx, selftest, sim, train, tx,
};
use ui::console::Console;
use ui::{outputs, terminal};

/// A real-time software-defined-radio transceiver that learns its own modulation.
///
/// Start with `mynah loopback`. Numbers take suffixes (2.35G, 20M). Exit status: 0 done; 1 failed,
/// or data is missing; 2 wrong usage.
#[derive(Parser)]
#[command(name = "mynah", version, args_override_self = true, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object on standard output, and nothing else there
    #[arg(long, global = true, help_heading = "General")]
    json: bool,
    /// Take settings from a TOML file whose keys are these flags; a flag overrides it
    #[arg(long, global = true, value_name = "FILE", help_heading = "General")]
    config: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Command {
    Loopback(loopback::Args),
    Run(run::Args),
    Tx(tx::Args),
    Rx(rx::Args),
    Relay(relay::Args),
    Link(Box<link::Args>),
    Exchange(exchange::Args),
    Inspect(inspect::Args),
    Devices(devices::Args),
    Selftest(selftest::Args),
    Air(air::Args),
    Compare(compare::Args),
    Sim(sim::Args),
    /// Train a model
    #[command(subcommand)]
    Train(Train),
    #[command(subcommand)]
    Models(models::Args),
    /// Draw EXIT charts, capacities and error rates, and measure codebooks
    #[command(subcommand)]
    Analyze(Analyze),
    DesignCode(design_code::Args),
    Bench(bench::Args),
    Completions(completions::Args),
}

#[derive(Subcommand)]
enum Train {
    Shape(train::shape::Args),
    Urc(train::urc::Args),
    Relay(train::relay::Args),
    TwoWay(train::two_way::Args),
    Multirate(train::multirate::Args),
    Air(Box<train::air::Args>),
    Demapper(train::demapper::Args),
}

#[derive(Subcommand)]
enum Analyze {
    Exit(analyze::exit::Args),
    Capacity(analyze::capacity::Args),
    Packing(analyze::packing::Args),
    Curves(analyze::curves::Args),
}

impl Command {
    /// `program` is the words that start Mynah again.
    fn run(self, program: Vec<OsString>, console: &Console) -> Result<()> {
        simd::requested()?;
        match self {
            Self::Loopback(args) => loopback::run(args, console),
            Self::Run(args) => run::run(args, (grammar(), program), console),
            Self::Tx(args) => tx::run(args, console),
            Self::Rx(args) => rx::run(args, console),
            Self::Relay(args) => relay::run(args, console),
            Self::Exchange(args) => exchange::run(args, console),
            Self::Link(args) => link::run(*args, console),
            Self::Inspect(args) => inspect::run(args, console),
            Self::Devices(args) => devices::run(args, console),
            Self::Selftest(args) => selftest::run(args, console),
            Self::Air(args) => air::run(args, console),
            Self::Bench(args) => bench::run(args, console),
            Self::Completions(args) => completions::run(args, grammar(), console),
            Self::Sim(args) => sim::run(args, console),
            Self::Train(Train::Shape(args)) => train::shape::run(args, console),
            Self::Train(Train::Air(args)) => train::air::run(*args, console),
            Self::Train(Train::Demapper(args)) => train::demapper::run(args, console),
            Self::Compare(args) => compare::run(args, console),
            Self::Train(Train::Urc(args)) => train::urc::run(args, console),
            Self::Analyze(Analyze::Exit(args)) => analyze::exit::run(args, console),
            Self::Analyze(Analyze::Capacity(args)) => analyze::capacity::run(args, console),
            Self::Train(Train::Relay(args)) => train::relay::run(args, console),
            Self::Train(Train::TwoWay(args)) => train::two_way::run(args, console),
            Self::Train(Train::Multirate(args)) => train::multirate::run(args, console),
            Self::Analyze(Analyze::Packing(args)) => analyze::packing::run(args, console),
            Self::Analyze(Analyze::Curves(args)) => analyze::curves::run(args, console),
            Self::DesignCode(args) => design_code::run(args, console),
            Self::Models(args) => models::run(args, console),
        }
    }
}

/// Lets every flag's value start with a minus sign, as in `--snr -3:1:5`.
fn allowing_negatives(command: clap::Command) -> clap::Command {
    let numeric = |arg: &clap::Arg| {
        let names = arg.get_value_names().unwrap_or_default();
        names.iter().any(|name| ["DB", "HZ", "PPM", "S", "SWEEP"].contains(&name.as_str()))
    };
    command
        .mut_args(|arg| if numeric(&arg) { arg.allow_hyphen_values(true) } else { arg })
        .mut_subcommands(allowing_negatives)
}

fn grammar() -> clap::Command {
    allowing_negatives(outputs::offer(Cli::command()))
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    ExitCode::from(run(std::env::args_os().collect()))
}

/// Runs a command line, whose first word is the program's name, and returns the exit status.
pub fn run(words: Vec<OsString>) -> u8 {
    let program = std::env::current_exe().map_or_else(|_| "mynah".into(), OsString::from);
    run_as(vec![program], words)
}

/// Like [`run`], in a process that is started by the words of `program`, as Python's is by `python -m mynah`.
pub fn run_as(program: Vec<OsString>, words: Vec<OsString>) -> u8 {
    signals::exit_on_panic();
    claims::start();
    let refusing = Console::new(words.iter().any(|word| word == "--json"));
    let (cli, matches) = match options::config::merge(&grammar(), words.clone()).map(parse) {
        Ok(Ok(parsed)) => parsed,
        Ok(Err(usage)) => {
            if usage.use_stderr() {
                let _ = refusing.json(&serde_json::json!({ "error": usage.to_string() }));
            }
            // The message quotes what was typed, so it then goes through our own escaping.
            if words.iter().any(|word| word.to_string_lossy().contains(terminal::is_command)) {
                terminal::note(usage.to_string().trim_end());
                return usage.exit_code() as u8;
            }
            usage.exit()
        }
        Err(error) => {
            refusing.fail(&error);
            return 2;
        }
    };
    if matches!(&cli.command, Command::Run(args) if args.as_node.is_some()) {
        let served = experiment_node::serve(&perform_job);
        return served
            .map_err(|error| terminal::note(format_args!("error: {error}")))
            .map_or(1, |()| 0);
    }
    let console = Console::new(cli.json);
    let Err(error) = perform((cli, matches), (program, &words), &console) else { return 0 };
    console.fail(&error);
    if matches!(error, Error::Setting { .. } | Error::Usage(_)) { 2 } else { 1 }
}

fn parse(words: Vec<OsString>) -> Result<(Cli, ArgMatches), clap::Error> {
    let matches = grammar().try_get_matches_from(words)?;
    Ok((Cli::from_arg_matches(&matches)?, matches))
}

/// Runs a command, with the outputs that any command may have.
fn perform(
    (cli, matches): (Cli, ArgMatches),
    (program, words): (Vec<OsString>, &[OsString]),
    console: &Console,
) -> Result<()> {
    let opened = console.open(outputs::asked_for(&grammar(), &matches, words));
    let outcome = opened.and_then(|()| cli.command.run(program, console));
    console.warn_of_flaws();
    let closed = console.close(outcome.as_ref().err());
    outcome.and(closed)
}

/// Runs the command of an experiment's node.
fn perform_job(words: Vec<OsString>, monitor: Arc<OnceLock<Monitor>>) -> Report {
    let console = Console::for_experiment(monitor);
    let parsed = parse(words.clone()).map_err(|usage| Error::Usage(usage.to_string()));
    let outcome = parsed.and_then(|parsed| perform(parsed, (Vec::new(), &words), &console));
    console.into_report(outcome.err())
}
