//! `--config FILE.toml`: each key stands for the flag of the same name, so the two cannot drift apart.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Command};
use toml::{Table, Value};

use super::grammar::words_for;
use crate::base::error::{Error, Result, suggestion};
use crate::base::files::read_toml;
use crate::cli::ui::terminal::note;
use crate::model::Modem;
use crate::phy::ProtographCode;

/// The commands whose `--efficiency` stands in for `--modem` and `--code`.
const SENDERS: [&str; 6] = ["tx", "loopback", "sim", "link", "compare", "bench"];

/// The commands that a source or a destination may run from one file. Each passes over the others' keys.
const NODE_COMMANDS: [&str; 6] = ["tx", "rx", "link", "compare", "train air", "selftest"];

/// Whether `long` is a flag of one of the [`NODE_COMMANDS`].
fn is_node_setting(root: &Command, long: &str) -> bool {
    let find =
        |path: &&str| path.split(' ').try_fold(root, |command, name| command.find_subcommand(name));
    let mut flags = NODE_COMMANDS.iter().filter_map(find).flat_map(Command::get_arguments);
    long != "config" && long != "help" && flags.any(|arg| arg.get_long() == Some(long))
}

/// Appends the file's settings to the command line `words`, except those that a flag overrides.
pub(crate) fn merge(root: &Command, mut words: Vec<OsString>) -> Result<Vec<OsString>> {
    // A lenient first pass, as the file may hold a required setting.
    let Ok(matches) = root.clone().ignore_errors(true).try_get_matches_from(&words) else {
        return Ok(words);
    };
    let mut root = root.clone();
    root.build();
    let mut command = &root;
    let mut matches = &matches;
    let mut names = Vec::new();
    while let Some((name, inner)) = matches.subcommand()
        && let Some(subcommand) = command.find_subcommand(name)
    {
        (command, matches) = (subcommand, inner);
        names.push(name);
    }
    let name = names.join(" ");
    let Ok(Some(path)) = matches.try_get_one::<PathBuf>("config") else { return Ok(words) };

    let typed =
        |arg: &Arg| matches.value_source(arg.get_id().as_str()) == Some(ValueSource::CommandLine);
    let flags = || {
        command.get_arguments().filter(|arg| !["help", "config"].contains(&arg.get_id().as_str()))
    };
    let mut unused = Vec::new();
    for (key, value) in read_toml::<Table>(path, str::to_owned)? {
        let long = key.to_lowercase().replace('_', "-");
        let Some(arg) = flags().find(|arg| arg.get_long() == Some(&long)) else {
            if NODE_COMMANDS.contains(&&*name) && is_node_setting(&root, &long) {
                // Room for a relay is nothing that a receiver could have missed.
                unused.extend((!long.starts_with("relay-")).then_some(long));
                continue;
            }
            let hint = suggestion(&long, flags().filter_map(Arg::get_long));
            let problem =
                format!("unknown key '{key}'; {hint}the keys are the flags of `{name} --help`");
            return Err(Error::content(path, problem));
        };
        let clashes = |a: &Arg, b: &Arg| command.get_arg_conflicts_with(a).contains(&b);
        // The file's tx-gain must not outrank a --gain on the command line.
        let both_sides = ["gain", "radio"]
            .into_iter()
            .find(|name| long.strip_prefix("rx-").or(long.strip_prefix("tx-")) == Some(name));
        let overridden = |other: &Arg| {
            other == arg
                || (both_sides.is_some() && other.get_long() == both_sides)
                || clashes(arg, other)
                || clashes(other, arg)
                || (SENDERS.contains(&&*name) && replaces_scheme(matches, other, &long, &value))
                || (long == "frame-version" && name != "link" && is_of_version_1(matches, other))
        };
        if !flags().any(|other| typed(other) && overridden(other)) {
            words.extend(as_flags(path, arg, &long, &value)?);
        }
    }
    if !unused.is_empty() {
        note(format_args!("{}: `{name}` does not use {}", path.display(), unused.join(", ")));
    }
    Ok(words)
}

/// Whether a flag that was `typed` names another scheme than the file's `key` does. An efficiency stands
/// in for a modem and a code, though a protograph goes with it.
fn replaces_scheme(matches: &ArgMatches, typed: &Arg, key: &str, value: &Value) -> bool {
    let is_protograph = || {
        let mut names = matches.get_raw(typed.get_id().as_str()).into_iter().flatten();
        names.any(|name| ProtographCode::is_file_name(&name.to_string_lossy()))
    };
    match (typed.get_long(), key) {
        (Some("efficiency"), "modem") | (Some("modem"), "efficiency") => true,
        (Some("efficiency"), "code") => !value.as_str().is_some_and(ProtographCode::is_file_name),
        (Some("code"), "efficiency") => !is_protograph(),
        _ => false,
    }
}

/// Whether a flag that was `typed` names a modem or a code that only version 1 frames have.
fn is_of_version_1(matches: &ArgMatches, typed: &Arg) -> bool {
    let values = matches.get_raw(typed.get_id().as_str()).into_iter().flatten();
    values.map(|value| value.to_string_lossy()).any(|name| match typed.get_long() {
        Some("modem") => Modem::open(&name).is_ok_and(|modem| modem.shaping().is_none()),
        Some("code") => !ProtographCode::is_file_name(&name),
        _ => false,
    })
}

/// The command-line arguments that stand for the file's `long = value`.
fn as_flags(path: &Path, arg: &Arg, long: &str, value: &Value) -> Result<Vec<OsString>> {
    let plain = |value: &Value| match value {
        Value::String(text) => Some(text.clone()),
        Value::Integer(_) | Value::Float(_) => Some(value.to_string()),
        _ => None,
    };
    let texts = match value {
        Value::Array(items) => items.iter().map(plain).collect(),
        value => plain(value).map(|text| vec![text]),
    };
    let words = words_for(arg, value.as_bool(), texts);
    let words = words.map_err(|why| Error::content(path, format!("{long} = {value}: {why}")))?;
    Ok(words.into_iter().map(OsString::from).collect())
}
