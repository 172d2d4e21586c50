//! Constellations and codebooks as text and .npy tables, to exchange with other tools.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::base::error::{Error, Result};
use crate::base::files::{read_bounded, read_text};
use crate::base::table::Table;
use crate::modem::{Constellation, MAX_LENGTH};

const MAX_FILE_BYTES: u64 = 1 << 20;
/// The heading of a shaped constellation's last column.
const PROBABILITY: &str = "probability";

fn ends_in(path: &Path, extensions: &[&str]) -> bool {
    extensions
        .iter()
        .any(|known| path.extension().is_some_and(|end| end.eq_ignore_ascii_case(known)))
}

/// Whether the name is a table's. A model file may have any name, and is told by its header's length.
pub(crate) fn is_table(path: &Path) -> bool {
    let mut start = [0; 9];
    let read = |start: &mut [u8]| File::open(path).and_then(|mut file| file.read_exact(start));
    ends_in(path, &["csv", "npy"])
        || (ends_in(path, &["txt", "mod", "tsv", "dat", "json"])
            && !(path.is_file() && read(&mut start).is_ok() && start.ends_with(b"\0\0\0\0{")))
}

/// Whether it is one of AFF3CT's constellations: a `.mod` file of bare points, with no column of labels.
pub(super) fn is_aff3ct(path: &Path) -> Result<bool> {
    if !(ends_in(path, &["mod"]) && path.is_file() && is_table(path)) {
        return Ok(false);
    }
    let is_point = |line: &str| {
        let words: Vec<_> = line.split('#').next().unwrap_or("").split_whitespace().collect();
        words.len() <= 2 && words.iter().all(|word| word.parse::<f64>().is_ok())
    };
    Ok(read_text(path, MAX_FILE_BYTES)?.lines().all(is_point))
}

/// `None` unless it [is a table](is_table).
pub(super) fn load(path: &Path) -> Result<Option<Constellation>> {
    let words = load_in_line_order(path)?;
    let Some(lines) = &words else { return Ok(None) };
    if !is_aff3ct(path)? {
        return Ok(words);
    }
    // AFF3CT takes a label's first bit as the lowest of the line's number, and Mynah as the highest.
    let line = |label: usize| label.reverse_bits() >> (usize::BITS as usize - lines.bits());
    let rows: Vec<_> = lines.codewords().collect();
    let points = (0..rows.len()).flat_map(|label| rows[line(label)]).copied().collect();
    Ok(Constellation::codebook(points, lines.length(), false))
}

/// Loads a table with a label's first bit as the highest of its line's number, in any kind of file.
pub(super) fn load_in_line_order(path: &Path) -> Result<Option<Constellation>> {
    let table = match (is_table(path), ends_in(path, &["npy"])) {
        (false, _) => return Ok(None),
        (true, false) => Table::from_text(&read_text(path, MAX_FILE_BYTES)?),
        (true, true) => Table::from_npy(&read_bounded(path, MAX_FILE_BYTES)?),
    };
    let Table { values, columns } = table.map_err(|problem| Error::content(path, problem))?;
    let rows = values.len() / columns;
    if rows > 1 && values.chunks(columns).all(|row| *row == values[..columns]) {
        let problem = format!(
            "all its {rows} points are the same, so they can carry nothing; check how it was saved"
        );
        return Err(Error::content(path, problem));
    }
    let problem = format!(
        "it has {rows} rows of {columns} symbols; give a power of two from 2 to 256, of up to {MAX_LENGTH} symbols, finite and not all zero"
    );
    Constellation::codebook(values, columns, false)
        .map(Some)
        .ok_or_else(|| Error::content(path, problem))
}

/// What a table was read as.
pub(crate) fn summary(words: &Constellation) -> String {
    let (count, bits) = (words.codewords().len(), words.bits());
    match words.length() {
        1 => format!("{count} points of 1 symbol, for {bits} bits"),
        length => format!("{count} codewords of {length} symbols, for {bits} bits"),
    }
}

/// The first two labels that no receiver can tell apart.
pub(crate) fn twins(words: &Constellation) -> Option<[usize; 2]> {
    let earlier = |(label, word)| {
        Some([words.codewords().take(label).position(|other| other == word)?, label])
    };
    words.codewords().enumerate().find_map(earlier)
}

/// One row for each label.
fn table_of(words: &Constellation) -> Table {
    Table { values: words.points().to_vec(), columns: words.length() }
}

/// A shaped constellation has a last column of probabilities.
pub(crate) fn to_csv(words: &Constellation) -> String {
    let csv = table_of(words).to_csv();
    if words.ask().is_none() {
        return csv;
    }
    let probabilities = words.probabilities().into_iter().map(|p| format!("{p:e}"));
    let cells = [PROBABILITY.to_owned()].into_iter().chain(probabilities);
    csv.lines().zip(cells).map(|(line, cell)| format!("{line},{cell}\n")).collect()
}

/// The content of a file at `path`, in the format that its extension names.
pub(crate) fn to_bytes(words: &Constellation, path: &Path) -> Result<Vec<u8>> {
    if ends_in(path, &["csv"]) {
        Ok(to_csv(words).into_bytes())
    } else if words.ask().is_some() {
        let remedy =
            "a shaped model's points need their probabilities beside them; end the name in .csv";
        Err(Error::setting("out", path.display(), remedy))
    } else if ends_in(path, &["npy"]) {
        Ok(table_of(words).to_npy())
    } else {
        Err(Error::setting("out", path.display(), "end the name in .csv or .npy"))
    }
}
