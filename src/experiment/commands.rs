//! What an experiment must know of the commands that its nodes run.

use super::document::{Entry, Value};

pub(super) const COMMANDS: [&str; 17] = [
    "tx",
    "rx",
    "relay",
    "link",
    "exchange",
    "compare",
    "loopback",
    "sim",
    "selftest",
    "design-code",
    "train air",
    "train shape",
    "train urc",
    "train relay",
    "train two-way",
    "train multirate",
    "train demapper",
];
/// Flags whose value is a file to read, those whose value may be one, and those whose value is a file to write.
pub(super) const INPUTS: [&str; 7] =
    ["input", "replay", "predistorter", "second-predistorter", "secret-file", "recording", "merge"];
pub(super) const NAMES_OR_FILES: [&str; 6] =
    ["modem", "baseline", "start", "code", "baseline-code", "channel"];
pub(super) const OUTPUTS: [&str; 10] = [
    "out",
    "output",
    "record",
    "symbols-out",
    "frames-out",
    "log",
    "csv",
    "plot",
    "adapt-out",
    "relay-plot",
];
pub(super) const RADIOS: [&str; 3] = ["radio", "rx-radio", "tx-radio"];
/// Flags that an experiment sets itself, or that make no sense in one.
pub(super) const RESERVED: [&str; 9] = [
    "config",
    "json",
    "report",
    "plots",
    "ui",
    "screenshot",
    "socket",
    "wait-for",
    "export-module",
];

/// The command line's rules. Each error is a problem with its remedy.
pub(crate) trait Grammar {
    /// The long names of a command's flags.
    fn flags(&self, command: &str) -> Vec<String>;

    /// The words that stand for one of those flags with this value.
    fn words(&self, command: &str, flag: &str, value: &Value) -> Result<Vec<String>, String>;

    /// Whether a whole command line is good usage.
    fn check(&self, words: &[String]) -> Result<(), String>;

    /// Whether a modem, a code or a channel can be opened by this name, or from this file.
    fn check_name(&self, command: &str, flag: &str, name: &str) -> Result<(), String>;
}

/// When a node starts and ends, beside the others of its step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Manner {
    /// It starts first, and is ended last.
    Relays,
    /// It starts first. Once the senders are done it listens a little longer, and is then ended.
    Listens,
    /// It starts first, and ends by itself.
    Answers,
    /// It starts once all others are ready, and ends by itself.
    Sends,
}

/// A command with its flags.
pub(super) struct Invocation {
    pub command: String,
    pub flags: Vec<Entry>,
}

impl Invocation {
    pub fn find(&self, flag: &str) -> Option<&Entry> {
        self.flags.iter().find(|entry| entry.key == flag)
    }

    pub fn text(&self, flag: &str) -> Option<&str> {
        self.find(flag)?.text().ok()
    }

    pub fn has_role(&self, role: &str) -> bool {
        self.text("role").is_some_and(|own| own.eq_ignore_ascii_case(role))
    }

    /// Whether it runs both ends on a simulated channel.
    pub fn is_simulated(&self) -> bool {
        self.has_role("both") || self.find("simulate").is_some()
    }

    pub fn radios(&self) -> impl Iterator<Item = &str> {
        RADIOS.iter().filter_map(|flag| self.text(flag))
    }

    pub fn is_live(&self) -> bool {
        self.radios().any(|radio| !radio.starts_with("file:"))
    }

    /// Whether it is one of two ends that need a network between them.
    pub fn needs_feedback(&self) -> bool {
        let is_paired = self.command == "train air"
            || self.command == "compare" && self.find("power").is_none();
        is_paired && self.is_live() && self.find("feedback").is_none()
    }

    pub fn manner(&self) -> Manner {
        match &*self.command {
            "tx" => Manner::Sends,
            _ if self.has_role("tx") => Manner::Sends,
            _ if !self.is_live() => Manner::Answers,
            "relay" => Manner::Relays,
            "exchange" if self.has_role("relay") => Manner::Relays,
            "rx" => Manner::Listens,
            "compare" if self.find("power").is_some() => Manner::Listens,
            _ => Manner::Answers,
        }
    }
}
