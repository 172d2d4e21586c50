//! The library's error type.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};

/// The result of anything in Mynah that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, worded for the person who has to mend it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting has a value that cannot work. The command exits with status 2.
    #[error("{name} = {value}: {remedy}")]
    #[non_exhaustive]
    Setting {
        /// The flag or key, without dashes.
        name: String,
        /// The value that was given.
        value: String,
        /// What to give instead.
        remedy: String,
    },
    /// A needed setting is absent, or two contradict each other. Exit status 2.
    #[error("{0}")]
    Usage(String),
    /// A file was read, but its content is not usable.
    #[error("{}: {problem}", path.display())]
    #[non_exhaustive]
    Content {
        /// The file.
        path: PathBuf,
        /// What is wrong with it, and the remedy.
        problem: String,
    },
    /// The operating system refused.
    #[error("cannot {action} {}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// A verb, such as "read".
        action: &'static str,
        /// The file.
        path: PathBuf,
        /// The system's reason.
        source: io::Error,
    },
    /// The system refused a large allocation.
    #[error("there is no memory for {} MB more; give less data in one call", bytes.div_ceil(1 << 20))]
    #[non_exhaustive]
    OutOfMemory {
        /// What was asked for.
        bytes: usize,
    },
    /// A run started and could not finish.
    #[error("{0}")]
    Run(String),
}

impl Error {
    pub(crate) fn setting(name: &str, value: impl Display, remedy: impl Into<String>) -> Self {
        Self::Setting { name: name.to_owned(), value: value.to_string(), remedy: remedy.into() }
    }

    pub(crate) fn content(path: &Path, problem: impl Display) -> Self {
        Self::Content { path: path.to_owned(), problem: problem.to_string() }
    }

    /// An adapter for `map_err`.
    pub(crate) fn io<'a>(action: &'static str, path: &'a Path) -> impl Fn(io::Error) -> Self + 'a {
        move |source| Self::Io { action, path: path.to_owned(), source }
    }
}

/// Passes `value` if it lies in `low..=high`. NaN never does.
pub(crate) fn within<T: PartialOrd + Display>(name: &str, value: T, low: T, high: T) -> Result<T> {
    if low <= value && value <= high {
        Ok(value)
    } else {
        Err(Error::setting(name, value, format!("give a value from {low} to {high}")))
    }
}

/// "did you mean …? " if one of `known` is close to `given`, and nothing otherwise.
pub(crate) fn suggestion<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let given = given.to_lowercase();
    known
        .into_iter()
        .map(|name| (strsim::jaro_winkler(&given, name), name))
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map_or_else(String::new, |(_, name)| format!("did you mean {name}? "))
}
