//! Constellations and codebooks from other tools.

use std::path::Path;

use crate::base::error::{Error, Result};
use crate::base::files::{read_bounded, read_text};
use crate::base::table::Table;
use crate::modem::{Constellation, MAX_LENGTH};

const MAX_FILE_BYTES: u64 = 1 << 20;

fn ends_in(path: &Path, extensions: &[&str]) -> bool {
    extensions
        .iter()
        .any(|known| path.extension().is_some_and(|end| end.eq_ignore_ascii_case(known)))
}

pub(super) fn is_table(path: &Path) -> bool {
    ends_in(path, &["csv", "npy"])
}

/// `None` unless the name ends in .csv or .npy.
pub(super) fn constellation(path: &Path) -> Result<Option<Constellation>> {
    let table = match (is_table(path), ends_in(path, &["npy"])) {
        (false, _) => return Ok(None),
        (true, false) => Table::from_csv(&read_text(path, MAX_FILE_BYTES)?),
        (true, true) => Table::from_npy(&read_bounded(path, MAX_FILE_BYTES)?),
    };
    let Table { values, columns } = table.map_err(|problem| Error::content(path, problem))?;
    let problem = format!(
        "it has {} rows of {columns} symbols; give a power of two from 2 to 256, of up to {MAX_LENGTH} symbols, finite and not all zero",
        values.len() / columns
    );
    Constellation::codebook(values, columns, false)
        .map(Some)
        .ok_or_else(|| Error::content(path, problem))
}
