//! The settings that a run has used, for its report. Many of a command's flags apply only in some runs.

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Command};

use crate::channel::SymbolChannel;

/// What `train air` takes from its transmitter alone, and a resumed run from its checkpoint.
pub(crate) const TRAINED: [&str; 11] = [
    "amplifier",
    "aclr",
    "modem",
    "efficiency",
    "length",
    "bits",
    "steps",
    "code-rate",
    "snr",
    "idd",
    "seed",
];

/// Flags that apply only beside one of some others.
const DEPENDENT: [(&str, &[&str]); 4] = [
    ("gain-rule", &["relay"]),
    ("input-level", &["relay"]),
    ("prior", &["idd"]),
    ("device", &["adapt", "out"]),
];

/// One command's flags, and their values in this run.
pub(super) struct Settings<'a> {
    /// Such as `train air`.
    pub name: &'a str,
    pub command: &'a Command,
    pub matches: &'a ArgMatches,
}

impl Settings<'_> {
    /// The flag, value and meaning of each that was used.
    pub fn used(&self) -> Vec<[String; 3]> {
        let row = |arg: &Arg| {
            let long = arg.get_long().filter(|long| self.is_used(arg, long))?;
            Some([format!("--{long}"), self.value_of(arg)?, arg.get_help()?.to_string()])
        };
        self.command.get_arguments().filter_map(row).collect()
    }

    fn find(&self, long: &str) -> Option<&Arg> {
        self.command.get_arguments().find(|arg| arg.get_long() == Some(long))
    }

    fn value_of(&self, arg: &Arg) -> Option<String> {
        let values = self.matches.get_raw(arg.get_id().as_str())?;
        Some(Vec::from_iter(values.map(|value| value.to_string_lossy())).join(" "))
    }

    fn value(&self, long: &str) -> String {
        self.find(long).and_then(|arg| self.value_of(arg)).unwrap_or_default().to_lowercase()
    }

    /// Whether it was typed or is in the settings file.
    fn is_given(&self, arg: &Arg) -> bool {
        self.matches.value_source(arg.get_id().as_str()) == Some(ValueSource::CommandLine)
    }

    fn has(&self, long: &str) -> bool {
        self.find(long).is_some_and(|arg| self.is_given(arg))
    }

    fn is_used(&self, arg: &Arg, long: &str) -> bool {
        let clashes = |a: &Arg, b: &Arg| self.command.get_arg_conflicts_with(a).contains(&b);
        let replaces =
            |other: &Arg| self.is_given(other) && (clashes(arg, other) || clashes(other, arg));
        let is_off = !arg.get_action().takes_values() && !self.is_given(arg);
        let lacks_partner = |(flag, partners): &(&str, &[&str])| {
            *flag == long
                && partners.iter().any(|partner| self.find(partner).is_some())
                && !partners.iter().any(|partner| self.has(partner))
        };
        !is_off
            && !self.command.get_arguments().any(replaces)
            && !DEPENDENT.iter().any(lacks_partner)
            && self.suits_command(arg.get_help_heading().unwrap_or_default(), long)
    }

    fn suits_command(&self, heading: &str, long: &str) -> bool {
        match (self.name, long) {
            ("compare" | "train air", _) => self.suits_role(heading, long),
            ("train shape", "code") => self.has("unrolled-steps"),
            ("sim", "rate") => SymbolChannel::open(&self.value("channel")).is_err(),
            ("sim", "decoder" | "iterations") => {
                !self.has("two-way") && self.value("code") != "none"
            }
            ("sim", "errors") => !self.has("two-way"),
            _ => true,
        }
    }

    fn suits_role(&self, heading: &str, long: &str) -> bool {
        let is_training = self.name == "train air";
        let is_room = ["relay-slot", "relay-guard"].contains(&long);
        match &*self.value("role") {
            "both" => {
                let needs_radio = heading == "Radio" || heading.starts_with("Recording") || is_room;
                long == "rate"
                    || !(needs_radio || ["feedback", "secret-file", "timeout"].contains(&long))
            }
            _ if heading == "Simulated channel" || (!is_training && long == "snr") => false,
            _ if heading.starts_with("Recording") => ["radio", "rx-radio", "tx-radio"]
                .iter()
                .any(|flag| self.value(flag).starts_with("file:")),
            "rx" if is_training && (TRAINED.contains(&long) || long == "frame-loss") => false,
            // With its feedback on the air, each end both sends and listens.
            _ if self.value("feedback") == "air" => true,
            "rx" => {
                !(is_room || ["back-off", "peak-limit"].contains(&long) || long.starts_with("tx-"))
            }
            _ => !long.starts_with("rx-"),
        }
    }
}
