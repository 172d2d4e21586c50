//! The outputs that many commands share: `--report`, `--plots` and `--frames-out`. The console fills them.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Arg, ArgMatches, Command, value_parser};

use super::settings::Settings;
use crate::base::files::with_suffix;
use crate::base::text::command_line;
use crate::report::Page;

/// The commands that draw, or all of whose subcommands do, and those that receive.
const DRAWING: [&str; 6] = ["loopback", "inspect", "sim", "analyze", "train", "compare"];
const RECEIVING: [&str; 7] = ["rx", "relay", "link", "exchange", "loopback", "inspect", "compare"];

#[derive(Default)]
pub(crate) struct Outputs {
    /// With the command's settings, and nothing of its results yet.
    pub page: Page,
    pub report: Option<PathBuf>,
    pub plots: Option<PathBuf>,
    pub frames: Option<PathBuf>,
    /// A file that the page must tell nothing of.
    pub secret: Option<PathBuf>,
}

fn flag(long: &'static str, value: &'static str, help: &'static str) -> Arg {
    let flag = Arg::new(long).long(long).value_name(value).value_parser(value_parser!(PathBuf));
    flag.help(help).help_heading("Output")
}

fn offer_frames(command: Command) -> Command {
    command.arg(flag(
        "frames-out",
        "FILE.csv",
        "Also write a row for each frame, failed ones included",
    ))
}

fn offer_page(command: Command) -> Command {
    if command.has_subcommands() {
        return command.mut_subcommands(offer_page);
    }
    let command = if command.get_name() == "air" { offer_frames(command) } else { command };
    command
        .arg(flag("report", "FILE.html", "Also write one page of plots, results and settings"))
        .arg(flag("plots", "FOLDER", "Also write each of that page's plots as SVG and as CSV"))
}

pub(crate) fn offer(root: Command) -> Command {
    root.mut_subcommands(|command| {
        let [draws, receives] =
            [&DRAWING[..], &RECEIVING].map(|all| all.contains(&command.get_name()));
        let command = if receives { offer_frames(command) } else { command };
        if draws { offer_page(command) } else { command }
    })
}

pub(crate) fn asked_for(
    mut command: &Command,
    mut matches: &ArgMatches,
    words: &[OsString],
) -> Outputs {
    let mut title = command.get_name().to_owned();
    while let Some((name, inner)) = matches.subcommand()
        && let Some(subcommand) = command.find_subcommand(name)
    {
        (command, matches, title) = (subcommand, inner, format!("{title} {name}"));
    }
    let path_of = |flag| matches.try_get_one::<PathBuf>(flag).ok().flatten().cloned();
    // `train air --full` always ends in a page.
    let is_full = matches.try_get_one::<bool>("full").is_ok_and(|flag| flag == Some(&true));
    let usual = || path_of("out").filter(|_| is_full).map(|out| with_suffix(&out, ".html"));
    let name = title.split_once(' ').map_or("", |(_, name)| name);
    let settings = Settings { name, command, matches }.used();
    let typed = Vec::from_iter(words.iter().skip(1).map(|word| word.to_string_lossy()));
    Outputs {
        report: path_of("report").or_else(usual),
        plots: path_of("plots"),
        frames: path_of("frames-out"),
        secret: path_of("secret_file"),
        page: Page { title, command: command_line(&typed), settings, ..Page::default() },
    }
}
