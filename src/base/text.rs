//! Rows of cells in text, as people, spreadsheets and programs write them.

use std::path::Path;

use super::error::{Error, Result};
use super::files::read_text;
use super::units::number;

const MOST_BYTES: u64 = 1 << 20;

/// A line that holds something.
#[derive(Debug)]
pub(crate) struct Line {
    /// Counted from 1.
    pub number: usize,
    pub cells: Vec<String>,
    /// It starts with `#` or `%`, or is a Markdown fence.
    pub is_comment: bool,
}

/// Whether a word is only the imaginary part of a number, with its sign: `+2e-3j`.
fn is_imaginary_part(word: &str) -> bool {
    let digits = word.trim_end_matches(')').strip_suffix(['j', 'i', 'J', 'I']);
    word.starts_with(['+', '-']) && digits.is_some_and(|digits| digits.parse::<f32>().is_ok())
}

/// Parts text at spaces, but not inside a complex number: MATLAB writes `1 + 2i`, and NumPy `1.  +2.j`.
pub(crate) fn words(text: &str) -> Vec<String> {
    let text = text.replace('−', "-").replace(" + ", " +").replace(" - ", " -");
    let mut words: Vec<String> = Vec::new();
    for word in text.split_whitespace().map(|word| word.trim_matches('"')) {
        let is_real = |last: &&mut String| last.trim_start_matches('(').parse::<f32>().is_ok();
        match words.last_mut().filter(is_real) {
            Some(last) if is_imaginary_part(word) => last.push_str(word),
            _ => words.push(word.to_owned()),
        }
    }
    words
}

/// Cells may be quoted. Where something else parts them, a comma is a decimal point.
fn cells(line: &str) -> Vec<String> {
    // MATLAB and C end a row with a mark of their own.
    let line = line.trim_end_matches([';', ',', ' ', '\t']);
    let unquoted: String = line.split('"').step_by(2).collect();
    let separator = [';', '\t', '|', ','].into_iter().find(|&mark| unquoted.contains(mark));
    let Some(separator) = separator else {
        return words(&line.replace(',', "."));
    };
    let mut cells = vec![String::new()];
    let mut quoted = false;
    for c in line.chars() {
        match c {
            '"' => quoted = !quoted,
            _ if !quoted && c == separator => cells.push(String::new()),
            _ => cells
                .last_mut()
                .into_iter()
                .for_each(|cell| cell.push(if c == ',' { '.' } else { c })),
        }
    }
    cells.iter().map(|cell| cell.trim().to_owned()).collect()
}

/// The lines that are not empty, without comments at their ends. A spreadsheet's `#DIV/0!` is no comment.
pub(crate) fn lines(text: &str) -> impl Iterator<Item = Line> {
    let line = |(i, line): (usize, &str)| {
        let start = line.trim_start().trim_start_matches('"');
        let is_comment = start.starts_with(['#', '%', '`'])
            && !["#DIV", "#N/A", "#VALUE", "#REF", "#NUM"]
                .iter()
                .any(|error| start.starts_with(error));
        let content = if is_comment { start.trim_start_matches(['#', '%', ' ']) } else { line };
        let content = [" #", "\t#", " %"]
            .iter()
            .fold(content, |kept, mark| kept.split(mark).next().unwrap_or(""));
        let mut cells = cells(content);
        // A spreadsheet pads rows with empty cells.
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        Line { number: i + 1, cells, is_comment }
    };
    text.lines().enumerate().map(line).filter(|line| !line.cells.is_empty())
}

/// At `least` so many rows of finite numbers from a file. A heading may give the columns' `names` in any order and among
/// others. Without one they are in that order.
pub(crate) fn number_rows<const N: usize>(
    path: &Path,
    names: [&str; N],
    least: usize,
) -> Result<Vec<[f64; N]>> {
    let refuse = |problem: String| {
        Error::content(path, format!("{problem}; give rows of {}", names.join(", ")))
    };
    let text = read_text(path, MOST_BYTES)?;
    let (mut columns, mut rows) = (None, Vec::new());
    for Line { number: line, cells, is_comment } in lines(&text) {
        let places =
            names.map(|name| cells.iter().position(|cell| cell.eq_ignore_ascii_case(name)));
        if rows.is_empty() && places.iter().all(Option::is_some) {
            columns = Some(places.map(Option::unwrap_or_default));
            continue;
        }
        // Excel may write its separator on a line of its own.
        if is_comment || (rows.is_empty() && cells[0].starts_with("sep=")) {
            continue;
        }
        if columns.is_none() && cells.len() != N {
            return Err(refuse(format!(
                "line {line} has {} columns, and no heading names them",
                cells.len()
            )));
        }
        let mut row = [0.0; N];
        for (value, column) in row.iter_mut().zip(columns.unwrap_or(std::array::from_fn(|i| i))) {
            let cell = cells.get(column).map_or("", String::as_str);
            let parsed = number(&cell.replace('−', "-")).ok().filter(|value| value.is_finite());
            *value = parsed
                .ok_or_else(|| refuse(format!("line {line}: '{}' is not a number", shown(cell))))?;
        }
        rows.push(row);
    }
    if rows.len() < least {
        return Err(refuse(format!("it has {} rows, and needs {least} or more", rows.len())));
    }
    Ok(rows)
}

/// The start of a cell, for a message.
pub(crate) fn shown(cell: &str) -> String {
    cell.chars().take(20).collect()
}

/// A word as a POSIX shell would take it, whatever it holds.
pub(crate) fn shell_quoted(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_=.,:/+".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        word.into()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

/// The command line that runs Mynah with these words.
pub(crate) fn command_line(words: &[impl AsRef<str>]) -> String {
    words.iter().fold("mynah".to_owned(), |line, word| line + " " + &shell_quoted(word.as_ref()))
}
