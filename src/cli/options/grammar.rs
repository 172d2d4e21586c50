//! Checks the keys and values of a file by the command line's own rules, so that the two cannot drift apart.

use std::cell::RefCell;
use std::collections::HashSet;

use clap::{Arg, ArgAction, Command};

use super::version::VersionArgs;
use crate::channel::{Impairments, SymbolChannel};
use crate::experiment::{Grammar, Value};
use crate::model::Modem;
use crate::model::two_way::TwoWayModel;
use crate::phy::Reception;

/// The words that give a flag a value, which is a `switch`, or `texts`, or neither. Each text is tried now, so that a
/// complaint can name its file.
pub(super) fn words_for(
    arg: &Arg,
    switch: Option<bool>,
    texts: Option<Vec<String>>,
) -> Result<Vec<String>, String> {
    let long = arg.get_long().unwrap_or_default();
    if !arg.get_action().takes_values() {
        let is_on = switch.ok_or("give true or false")?;
        return Ok(Vec::from_iter(is_on.then(|| format!("--{long}"))));
    }
    let mut texts = texts.ok_or("give a number or a string")?;
    if !matches!(arg.get_action(), ArgAction::Append) {
        texts = vec![texts.join(",")];
    }
    let probe = Arg::new("value").long("value").value_parser(arg.get_value_parser().clone());
    let probe = Command::new("probe").arg(probe.ignore_case(arg.is_ignore_case_set()));
    for text in &texts {
        if let Err(error) =
            probe.clone().try_get_matches_from(["probe", &format!("--value={text}")])
        {
            let choices = Vec::from_iter(
                arg.get_possible_values().iter().map(|own| own.get_name().to_owned()),
            );
            let reason = std::error::Error::source(&error).map(ToString::to_string);
            return Err(reason.unwrap_or_else(|| format!("give one of {}", choices.join(", "))));
        }
    }
    Ok(texts.iter().map(|text| format!("--{long}={text}")).collect())
}

pub(in crate::cli) struct CommandGrammar {
    root: RefCell<Command>,
    /// The modems, codes and channels that have been opened. A sweep names each many times.
    opened: RefCell<HashSet<[String; 3]>>,
}

impl CommandGrammar {
    pub fn new(mut root: Command) -> Self {
        root.build();
        Self { root: root.into(), opened: RefCell::default() }
    }

    fn with_flags<T>(
        &self,
        command: &str,
        work: impl FnOnce(&mut dyn Iterator<Item = &Arg>) -> T,
    ) -> T {
        let root = self.root.borrow();
        let found =
            command.split(' ').try_fold(&*root, |parent, name| parent.find_subcommand(name));
        work(&mut found.into_iter().flat_map(Command::get_arguments))
    }
}

impl Grammar for CommandGrammar {
    fn flags(&self, command: &str) -> Vec<String> {
        self.with_flags(command, |all| {
            all.filter_map(Arg::get_long)
                .filter(|long| *long != "help")
                .map(str::to_owned)
                .collect()
        })
    }

    fn words(&self, command: &str, flag: &str, value: &Value) -> Result<Vec<String>, String> {
        let switch = if let Value::Switch(is_on) = value { Some(*is_on) } else { None };
        let texts = value.texts().map(|texts| texts.into_iter().map(str::to_owned).collect());
        let arg = self.with_flags(command, |all| {
            all.filter(|arg| arg.get_long() == Some(flag)).last().cloned()
        });
        words_for(&arg.ok_or("there is no such flag")?, switch, texts)
            .map_err(|why| format!("{flag}: {why}"))
    }

    fn check(&self, words: &[String]) -> Result<(), String> {
        let line = ["mynah"].into_iter().chain(words.iter().map(|word| &**word));
        let matches = self.root.borrow_mut().try_get_matches_from_mut(line).map_err(|error| {
            let text = error.to_string();
            let problem =
                text.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
            Vec::from_iter(problem.split_whitespace()).join(" ")
        })?;
        let (mut name, mut own) = ("", &matches);
        while let Some(inner) = own.subcommand() {
            (name, own) = inner;
        }
        // These commands need `--frame-version` for an efficiency of version 3.
        if ["tx", "loopback", "sim", "compare", "air"].contains(&name)
            && let Ok(Some(&bits)) = own.try_get_one::<f64>("efficiency")
        {
            let is_paired = matches!(own.try_get_one::<u8>("streams"), Ok(Some(2)));
            let frame_version = own.try_get_one("frame_version").ok().flatten().copied();
            let frame_version = frame_version.or(is_paired.then_some(3));
            VersionArgs { frame_version }.step(bits).map_err(|error| error.to_string())?;
        }
        Ok(())
    }

    fn check_name(&self, command: &str, flag: &str, name: &str) -> Result<(), String> {
        let key = [command, flag, name].map(str::to_owned);
        let opened = match flag {
            _ if self.opened.borrow().contains(&key) => Ok(()),
            "channel"
                if SymbolChannel::open(name).is_ok()
                    && !["loopback", "link", "compare", "train air"].contains(&command) =>
            {
                Ok(())
            }
            "channel" => Impairments::open(name).map(drop),
            "code" | "baseline-code" => Reception::default().add_code(name),
            _ if ["random", "search"].contains(&name)
                || TwoWayModel::open(name).is_ok_and(|model| model.is_some()) =>
            {
                Ok(())
            }
            _ => Modem::open(name).map(drop),
        };
        opened.map(|()| _ = self.opened.borrow_mut().insert(key)).map_err(|error| error.to_string())
    }
}
