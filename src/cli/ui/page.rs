//! `--report FILE.html`: starts a page with a command's settings. The console adds what the run shows.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Arg, ArgMatches, Command, value_parser};

use super::settings::Settings;
use crate::base::files::with_suffix;
use crate::report::Page;

/// These, or all their subcommands, take the flag.
const COMMANDS: [&str; 6] = ["loopback", "inspect", "sim", "analyze", "train", "compare"];

pub(crate) fn offer(root: Command) -> Command {
    fn add(command: Command) -> Command {
        if command.has_subcommands() {
            return command.mut_subcommands(add);
        }
        let flag = Arg::new("report")
            .long("report")
            .value_name("FILE.html")
            .value_parser(value_parser!(PathBuf));
        command.arg(
            flag.help("Also write one page of plots, results and settings").help_heading("Output"),
        )
    }
    root.mut_subcommands(|command| {
        if COMMANDS.contains(&command.get_name()) { add(command) } else { command }
    })
}

/// As a shell would take it.
fn quoted(word: &OsString) -> String {
    let word = word.to_string_lossy();
    let plain = word.chars().all(|c| c.is_alphanumeric() || "-_=.,:/+".contains(c));
    if plain && !word.is_empty() {
        word.into()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

/// The page and its file, if one was asked for.
pub(crate) fn start(
    mut command: &Command,
    mut matches: &ArgMatches,
    words: &[OsString],
) -> Option<(PathBuf, Page)> {
    let mut title = command.get_name().to_owned();
    while let Some((name, inner)) = matches.subcommand() {
        (command, matches, title) =
            (command.find_subcommand(name)?, inner, format!("{title} {name}"));
    }
    let path_of = |flag| matches.try_get_one::<PathBuf>(flag).ok().flatten();
    // `train air --full` always ends in a page.
    let is_full = matches.try_get_one::<bool>("full").is_ok_and(|flag| flag == Some(&true));
    let usual = || path_of("out").filter(|_| is_full).map(|out| with_suffix(out, ".html"));
    let path = path_of("report").cloned().or_else(usual)?;
    let name = title.split_once(' ').map_or("", |(_, name)| name);
    let settings = Settings { name, command, matches }.used();
    let typed: Vec<_> = words.iter().skip(1).map(quoted).collect();
    Some((
        path,
        Page { title, command: format!("mynah {}", typed.join(" ")), settings, ..Page::default() },
    ))
}
