//! `mynah run`

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use serde_json::json;

use crate::base::error::{Error, Result};
use crate::base::text::command_line;
use crate::cli::options::grammar::CommandGrammar;
use crate::cli::signals::stop_on_signal;
use crate::cli::ui::console::Console;
use crate::cli::ui::terminal::{Progress, note};
use crate::experiment::{Conductor, Experiment, Launcher, Plan, Store, write_results};

/// Run an experiment: its nodes, steps and sweeps from one file, to results.csv and report.html
///
/// It starts the virtual radios' medium and each node, here or through ssh. Whatever fails, every transmitter stops.
/// The same command again goes on where it ended. flowgraphs/experiments/ has files to start from.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The experiment
    #[arg(value_name = "FILE.toml", required_unless_present = "as_node")]
    file: Option<PathBuf>,
    /// Where the results go [default: the file's name without .toml, in the working folder]
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,
    /// Only check the file, and list each run's commands
    #[arg(long)]
    dry_run: bool,
    /// Do finished runs again too. Their earlier results move to the folder `superseded`
    #[arg(long)]
    fresh: bool,
    /// For ssh, in place of your own configuration
    #[arg(long, value_name = "FILE")]
    ssh_config: Option<PathBuf>,
    /// Be that node of an experiment, which gives the job on standard input
    #[arg(long, hide = true, value_name = "NAME")]
    pub as_node: Option<String>,
}

fn whole(path: &Path) -> Result<PathBuf> {
    std::path::absolute(path).map_err(Error::io("find", path))
}

fn list(plan: &Plan, console: &Console) -> Result<()> {
    let mut runs = Vec::new();
    for (name, nodes) in plan.outline() {
        console.say(name)?;
        let lines =
            Vec::from_iter(nodes.into_iter().map(|(node, words)| (node, command_line(words))));
        lines.iter().try_for_each(|(node, line)| console.say(format_args!("  {node}: {line}")))?;
        runs.push(json!({ "name": name, "commands": serde_json::Value::from_iter(lines) }));
    }
    console.json(&json!({ "runs": runs }))
}

/// `program` is the words that start Mynah.
pub(crate) fn run(
    args: Args,
    (grammar, program): (clap::Command, Vec<OsString>),
    console: &Console,
) -> Result<()> {
    let file = args.file.unwrap_or_default();
    let experiment = Experiment::read(&file)?;
    let out = args.out.unwrap_or_else(|| file.file_stem().unwrap_or_default().into());
    let (folder, ssh_config) = (whole(&out)?, args.ssh_config.as_deref().map(whole).transpose()?);
    // The names in the file count from where that lies.
    let home = whole(&file)?.parent().map(Path::to_owned).unwrap_or_default();
    std::env::set_current_dir(&home).map_err(Error::io("enter", &home))?;
    let plan = Plan::new(experiment, &CommandGrammar::new(grammar))?;
    if args.dry_run {
        return list(&plan, console);
    }

    let (stop, store, progress) = (stop_on_signal()?, Store::open(&folder)?, Progress::new());
    let conductor = Conductor {
        plan: &plan,
        store: &store,
        launcher: &Launcher { program, ssh_config },
        is_fresh: args.fresh,
        stop: &stop,
        note: &note,
        show: &|line| progress.show(|| line),
    };
    let (records, outcome) = conductor.perform();
    drop(progress);
    let resumable = |why| {
        Error::Run(format!(
            "{why}\nEvery node has been stopped. The same command goes on from here."
        ))
    };
    if records.is_empty() {
        return outcome.map_err(resumable);
    }
    let written = write_results(&plan, &store, &records, outcome.as_ref().err())?;
    written.findings.iter().try_for_each(|line| console.say(line))?;
    let [report, results] = [&written.report, &written.results]
        .map(|path| out.join(path.file_name().unwrap_or_default()));
    console.say(format_args!(
        "The report is {}, and the figures are in {}.",
        report.display(),
        results.display()
    ))?;
    console.json(&json!({
        "complete": outcome.is_ok(),
        "runs": records.len(),
        "report": report.to_string_lossy(),
        "results": results.to_string_lossy(),
    }))?;
    outcome.map_err(resumable)
}
