//! Recognises the names of files that this process was started with, such as `/dev/fd/1`.
//!
//! The shell has opened those already, perhaps to append. They are written in place, never replaced.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

/// Linux follows no more symbolic links than this.
const MAX_LINKS: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Descriptor {
    StandardOutput,
    StandardError,
    Other,
}

impl Descriptor {
    /// The descriptor that `path` leads to: as `-`, by its number, or by the name of its file.
    pub fn named(path: &Path) -> Option<Self> {
        let number = number(path);
        if path == Path::new("-") || number == Some(1) || is_same(path, io::stdout().as_fd()) {
            Some(Self::StandardOutput)
        } else if number == Some(2) || is_same(path, io::stderr().as_fd()) {
            Some(Self::StandardError)
        } else {
            number.map(|_| Self::Other)
        }
    }
}

/// Follows links one at a time, because the last one leads on to the open file's own name.
fn number(path: &Path) -> Option<u32> {
    let tables = ["/dev/fd", "/proc/thread-self/fd"].map(|table| fs::canonicalize(table).ok());
    let mut path = std::path::absolute(path).ok()?;
    for _ in 0..MAX_LINKS {
        let folder = fs::canonicalize(path.parent()?).ok()?;
        if tables.iter().flatten().any(|table| *table == folder) {
            return path.file_name()?.to_str()?.parse().ok();
        }
        path = folder.join(fs::read_link(&path).ok()?);
    }
    None
}

/// A device such as `/dev/null` does not count: any number of writers may share it.
fn is_same(path: &Path, descriptor: BorrowedFd) -> bool {
    let open = descriptor.try_clone_to_owned().and_then(|copy| File::from(copy).metadata());
    open.ok().zip(fs::metadata(path).ok()).is_some_and(|(open, named)| {
        (open.dev(), open.ino()) == (named.dev(), named.ino()) && !open.file_type().is_char_device()
    })
}
