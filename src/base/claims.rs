//! Lists the files that a command reads and writes, so that it never writes over one that it needs.
//!
//! Whatever opens a file to read it claims it here. So a file counts however the run came to it: by a flag,
//! by a name inside another file, or as the header beside a recording. Only a command's own thread keeps
//! a list, so a program that uses the library may read and write as it likes.

use std::cell::RefCell;
use std::fs;
use std::path::{Path, PathBuf};

use super::error::{Error, Result};

/// What a run does with a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
    /// It is written, and is meant to replace what the run reads from it, as a checkpoint is.
    Update,
}

thread_local! {
    static CLAIMS: RefCell<Option<Vec<(PathBuf, Access)>>> = const { RefCell::new(None) };
}

/// Starts an empty list for the command that this thread runs.
pub(crate) fn start() {
    CLAIMS.set(Some(Vec::new()));
}

/// Adds a file to the list, or fails if the run would then write over something that it needs.
pub(crate) fn claim(path: &Path, access: Access) -> Result<()> {
    // The shell may have put a file behind either end.
    let path = match access {
        _ if path != Path::new("-") => path,
        Access::Read => Path::new("/dev/stdin"),
        _ => Path::new("/dev/stdout"),
    };
    CLAIMS.with_borrow_mut(|claims| {
        // A pipe or a device holds nothing to lose.
        let can_be_lost = || fs::metadata(path).map_or(true, |found| found.is_file());
        let Some(claims) = claims.as_mut().filter(|_| can_be_lost()) else { return Ok(()) };
        let file = identity(path);
        let clashes = |earlier| {
            use Access::{Read, Update};
            !matches!((earlier, access), (Read, Read | Update) | (Update, Read))
        };
        if claims.iter().any(|(other, earlier)| *other == file && clashes(*earlier)) {
            return Err(Error::Usage(format!(
                "{} is named twice, directly or through another file, and would be written over; give the output another name",
                path.display()
            )));
        }
        claims.push((file, access));
        Ok(())
    })
}

/// The files that the command has read so far.
pub(crate) fn files_read() -> Vec<PathBuf> {
    let is_read =
        |(path, access): &(PathBuf, Access)| (*access == Access::Read).then(|| path.clone());
    let mut read =
        CLAIMS.with_borrow(|claims| Vec::from_iter(claims.iter().flatten().filter_map(is_read)));
    read.sort();
    read.dedup();
    read
}

/// A path that is equal for all names of one file, whether or not the file exists yet. A SigMF pair
/// counts as one file, unless its samples are a link to another.
pub(crate) fn identity(path: &Path) -> PathBuf {
    let in_pair = |path: &Path| {
        path.extension().is_some_and(|end| end.as_encoded_bytes().starts_with(b"sigmf"))
    };
    let resolved = |path: &Path| {
        let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        let in_folder = || Some(fs::canonicalize(absolute.parent()?).ok()?.join(path.file_name()?));
        fs::canonicalize(path).ok().or_else(in_folder).unwrap_or(absolute)
    };
    let target = resolved(path);
    if in_pair(&target) { resolved(&target.with_extension("sigmf-data")) } else { target }
}
