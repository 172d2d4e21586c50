//! Lists the unfinished files of this process, so that an exit which runs no destructor can still
//! keep what was received and remove the rest.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The longest file name on common file systems, in bytes.
const MAX_NAME_BYTES: usize = 255;

/// Each draft, with the name that it is meant for if a part of it is worth keeping.
static DRAFTS: Mutex<BTreeMap<PathBuf, Option<PathBuf>>> = Mutex::new(BTreeMap::new());

fn drafts() -> MutexGuard<'static, BTreeMap<PathBuf, Option<PathBuf>>> {
    DRAFTS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A draft stays on the list until this is dropped.
#[derive(Debug)]
pub(super) struct Listing(PathBuf);

impl Listing {
    pub fn new(draft: &Path) -> Self {
        drafts().insert(draft.to_owned(), None);
        Self(draft.to_owned())
    }

    pub fn keep_part_of(&self, target: &Path) {
        drafts().insert(self.0.clone(), Some(target.to_owned()));
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        drafts().remove(&self.0);
    }
}

/// `NAME.partial`, or a name beside an earlier one of those, which may hold bytes that the new one
/// lacks. A name that would grow too long loses its end.
pub(super) fn partial_name(target: &Path) -> PathBuf {
    let candidate = |n: u32| {
        let suffix = if n == 1 { ".partial".into() } else { format!(".partial.{n}") };
        let mut name = target.file_name().unwrap_or_default().to_owned().into_vec();
        let room = MAX_NAME_BYTES - suffix.len();
        name.truncate(str::from_utf8(&name).map_or(room, |text| text.floor_char_boundary(room)));
        name.extend(suffix.bytes());
        target.with_file_name(OsString::from_vec(name))
    };
    (1..=1000).map(candidate).find(|name| !name.exists()).unwrap_or_else(|| candidate(1))
}

/// For a process that is about to exit at once. Returns the partial files that it kept.
pub(crate) fn salvage() -> Vec<PathBuf> {
    let mut kept = Vec::new();
    for (draft, target) in std::mem::take(&mut *drafts()) {
        let has_data = fs::metadata(&draft).is_ok_and(|file| file.len() > 0);
        match target.filter(|_| has_data).as_deref().map(partial_name) {
            Some(partial) => kept.push(fs::rename(&draft, &partial).map_or(draft, |()| partial)),
            None => drop(fs::remove_file(draft)),
        }
    }
    kept
}
