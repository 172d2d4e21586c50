//! Tables as people and programs write them in text.

use num_complex::Complex32;

use super::grid::{Grid, Table, number};
use super::{labels, list};
use crate::base::text::{Line, lines, shown};

const UNNAMED: &str = "its header does not say which columns are I and Q; name them re and im";
const MAGNITUDES: [&str; 6] = ["mag", "amp", "abs", "rad", "modulus", "rho"];
const ANGLES: [&str; 5] = ["phase", "ang", "theta", "arg", "deg"];

/// What a column's name says that it holds.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Re,
    Im,
    Label,
    /// The label as bits, which says most plainly what a point stands for.
    Bits,
    /// One bit of the label.
    Bit,
    /// The row's number, which is its label if nothing else gives that.
    Index,
    Probability,
    Other,
}

/// `ImagPart` as `Imag Part`.
fn parted(name: &str) -> String {
    let mut parted = String::new();
    for c in name.chars() {
        if c.is_uppercase() && parted.ends_with(char::is_lowercase) {
            parted.push(' ');
        }
        parted.push(c);
    }
    parted
}

fn role(name: &str) -> Role {
    let name = parted(name)
        .to_lowercase()
        .replace("in-phase", "i")
        .replace("in_phase", "i")
        .replace("in phase", "i");
    let is_numbered = name.ends_with(|c: char| c.is_ascii_digit());
    let of_word = |word: &str| match word {
        "re" | "real" | "realpart" | "i" | "x" | "inphase" => Some(Role::Re),
        "im" | "imag" | "imagpart" | "imaginary" | "q" | "y" | "quadrature" => Some(Role::Im),
        "b" | "bit" if is_numbered => Some(Role::Bit),
        "bits" | "bit" | "binary" | "gray" => Some(Role::Bits),
        "label" | "labels" | "symbol" | "symbols" | "sym" => Some(Role::Label),
        "index" | "idx" | "id" | "k" | "n" | "no" | "row" | "unnamed" => Some(Role::Index),
        "probability" | "prob" | "p" => Some(Role::Probability),
        _ => None,
    };
    let roles: Vec<_> = name.split(|c: char| !c.is_alphabetic()).filter_map(of_word).collect();
    // In `symbol_re` and `x_imag` it is the last part that counts.
    let part = roles.iter().rfind(|role| [Role::Re, Role::Im].contains(role));
    part.or(roles.first()).copied().unwrap_or(if name.is_empty() {
        Role::Index
    } else {
        Role::Other
    })
}

/// Each row's label under a header with these `names`, if the columns that are not `values` give it.
fn named_labels(
    grid: &Grid,
    names: &[String],
    values: &[usize],
) -> Result<Option<Vec<usize>>, String> {
    let with = |wanted| {
        (0..names.len()).filter(move |c| role(&names[*c]) == wanted && !values.contains(c))
    };
    let mut found = Vec::new();
    let has_bits = with(Role::Bits).chain(with(Role::Bit)).count() > 0;
    for column in with(if has_bits { Role::Bits } else { Role::Label }) {
        found.push((names[column].as_str(), grid.required_labels(column)?));
    }
    if with(Role::Bit).count() > 0 {
        let joined: Vec<String> =
            grid.rows.iter().map(|row| with(Role::Bit).map(|c| &*row[c]).collect()).collect();
        let joined: Vec<&str> = joined.iter().map(String::as_str).collect();
        let fault = || labels::fault(&joined, |row| grid.place(row));
        found.push(("the bits", labels::read(&joined).ok_or_else(fault)?));
    }
    if found.is_empty() {
        if let Some(column) =
            with(Role::Other).find(|&c| grid.labels(c).is_some_and(|labels| !labels.is_sorted()))
        {
            let name = shown(&names[column]);
            return Err(format!(
                "the column '{name}' could be labels; name it label, or take it out"
            ));
        }
        for column in with(Role::Index) {
            let labels = if names[column].is_empty() {
                grid.labels(column)
            } else {
                Some(grid.required_labels(column)?)
            };
            found.extend(labels.map(|labels| (names[column].as_str(), labels)));
        }
        // An index that only counts the rows gives way to one that orders them.
        found.retain(|(_, labels)| !labels.is_sorted());
    }
    match found.iter().find(|(_, labels)| *labels != found[0].1) {
        Some((name, _)) => Err(format!(
            "the columns '{:.20}' and '{name:.20}' give different labels; keep one",
            found[0].0
        )),
        None => Ok(found.pop().map(|(_, labels)| labels)),
    }
}

/// The table under a header with a name for each column.
fn named(grid: &Grid, names: &[String], line: usize) -> Result<Table, String> {
    let with = |wanted| (0..names.len()).filter(|&c| role(&names[c]) == wanted).collect::<Vec<_>>();
    if !with(Role::Probability).is_empty() {
        return Err("a table's points are sent equally often, and these have probabilities; give the shaped model's own file".into());
    }
    let complex: Vec<_> = (0..names.len()).filter(|&column| grid.is_complex(column)).collect();
    let (re, im) = (with(Role::Re), with(Role::Im));
    let paired = !im.is_empty() || complex.is_empty();
    let values =
        if paired { re.iter().zip(&im).flat_map(|(&re, &im)| [re, im]).collect() } else { complex };
    if paired && re.len() != im.len() {
        return Err(format!("line {line}: the header must name an im column for each re column"));
    } else if values.is_empty() {
        return Err(UNNAMED.into());
    }
    grid.table(&values, paired, named_labels(grid, names, &values)?)
}

/// pandas numbers the columns that have no name, and leaves the name of its index empty.
fn is_numbering(cells: &[String]) -> bool {
    let numbers = cells.iter().skip_while(|cell| cell.is_empty());
    numbers.zip(0..).all(|(cell, i)| *cell == i.to_string())
}

fn starts_with_any(name: &str, starts: &[&str]) -> bool {
    starts.iter().any(|start| name.to_lowercase().starts_with(start))
}

/// Whether a line, even a comment, names polar coordinates in place of I and Q.
fn is_polar(line: &Line) -> bool {
    let has = |starts| line.cells.iter().any(|name| starts_with_any(name, starts));
    has(&MAGNITUDES) && has(&ANGLES) && line.cells.iter().all(|name| role(name) != Role::Im)
}

/// Whether a line before the first row is a header, and not a title. `width` is the rows'.
fn is_header(line: &Line, width: usize) -> bool {
    let has = |wanted| line.cells.iter().any(|name| role(name) == wanted);
    let names_both = has(Role::Re) && has(Role::Im);
    let is_spoken = line.cells.iter().all(|name| number(name).is_none());
    match line.cells.len() {
        count if count == width => is_spoken && (names_both || !line.is_comment),
        // A printed table has no name over its index.
        count => is_spoken && names_both && !line.is_comment && count + 1 >= width,
    }
}

impl Table {
    /// A row is complex numbers, or I and Q in turn, perhaps with a label. Labels give the rows' order.
    pub fn from_text(text: &str) -> Result<Self, String> {
        let (mut grid, before) = match list::rows(text) {
            Some(rows) => (Grid { rows, lines: Vec::new() }, Vec::new()),
            None => rows_of(text)?,
        };
        let is_real = || (0..grid.width()).all(|column| !grid.is_complex(column));
        let has_polar =
            before.iter().any(|line| line.cells.len() == grid.width() && is_polar(line));
        let is_pairs = grid.width() == 2 && is_real();
        // A row of units may lie between the header and the numbers.
        let headers = before.into_iter().filter(|line| is_header(line, grid.width()));
        let header =
            headers.max_by_key(|line| line.cells.iter().any(|name| role(name) == Role::Im));
        let names_q = |line: &Line| line.cells.iter().any(|name| role(name) == Role::Im);
        if has_polar && !header.as_ref().is_some_and(names_q) && is_real() {
            return Err(format!("{UNNAMED}, after converting any magnitudes and phases"));
        }
        let width = header.as_ref().map_or(0, |header| header.cells.len()).max(grid.width());
        let is_ragged =
            |row: &Vec<String>| row.len() > width || (row.len() < width && header.is_none());
        if let Some(row) = grid.rows.iter().position(is_ragged) {
            return Err(format!(
                "{} has another number of columns than the first row",
                grid.place(row)
            ));
        }
        grid.rows.iter_mut().for_each(|row| row.resize(width, String::new()));
        let Some(Line { number: line, cells: mut names, .. }) =
            header.filter(|_| !grid.rows.is_empty())
        else {
            return grid.interpret();
        };
        names.splice(0..0, vec![String::new(); width - names.len()]);
        let is_word = |name: &String| {
            name.len() > 3 && !starts_with_any(name, &MAGNITUDES) && !starts_with_any(name, &ANGLES)
        };
        // Two columns of I and Q leave no room for labels, so there `Gray coded` names nothing either.
        let is_idle = |name: &String| match role(name) {
            Role::Re | Role::Im | Role::Probability => false,
            role => role == Role::Other || (is_pairs && name.contains(' ')),
        };
        if names.iter().all(|name| is_word(name) && is_idle(name)) {
            // Words that name nothing are a title.
            return grid.interpret();
        }
        named(&grid, &names, line)
    }

    pub fn to_csv(&self) -> String {
        let name =
            |i: usize| if self.columns == 1 { ",re,im".into() } else { format!(",re{i},im{i}") };
        let row = |(label, row): (usize, &[Complex32])| {
            format!(
                "{label}{}\n",
                row.iter().map(|x| format!(",{},{}", x.re, x.im)).collect::<String>()
            )
        };
        let rows: String = self.values.chunks(self.columns).enumerate().map(row).collect();
        format!("label{}\n{rows}", (0..self.columns).map(name).collect::<String>())
    }
}

/// MATLAB shows a wide matrix in blocks, each under a line such as `Columns 5 through 8`.
fn unfolded(lines: impl Iterator<Item = Line>) -> Vec<Line> {
    let mut rows: Vec<Line> = Vec::new();
    let mut continued = 0..0;
    for line in lines {
        if line.cells.first().is_some_and(|cell| cell == "Columns" || cell == "Column") {
            continued = 0..rows.len();
        } else if let Some(row) = continued.next() {
            rows[row].cells.extend(line.cells);
        } else {
            rows.push(line);
        }
    }
    rows
}

/// The rows of numbers, and the lines before them.
fn rows_of(text: &str) -> Result<(Grid, Vec<Line>), String> {
    // pandas ends what it prints with the type or the size.
    let is_footer = |line: &Line| {
        line.cells.iter().any(|cell| cell.contains("dtype") || cell.ends_with("columns]"))
    };
    let mut lines = lines(text).filter(|line| !is_footer(line)).peekable();
    let mut before: Vec<Line> = Vec::new();
    let is_row = |line: &Line, before: &[Line]| {
        let mut cells = line.cells.iter().filter(|cell| !cell.is_empty());
        let is_named = before.last().is_some_and(|last| {
            !last.is_comment
                && last.cells.len() > 1
                && is_header(last, line.cells.len())
                && last.cells.iter().any(|name| role(name) == Role::Im)
        });
        let is_number = |cell: &String| number(cell).is_some();
        !line.is_comment && if is_named { cells.any(is_number) } else { cells.all(is_number) }
    };
    while let Some(line) = lines.next_if(|line| !is_row(line, &before)) {
        before.push(line);
    }
    let mut rows = unfolded(lines.filter(|line| !line.is_comment));
    if rows.len() > 2 && (rows.len() - 1).is_power_of_two() && is_numbering(&rows[0].cells) {
        rows.remove(0);
    }
    if let Some(Line { number: line, cells, .. }) =
        before.iter().rfind(|line| !line.is_comment).filter(|_| rows.is_empty())
        && let Some(cell) = cells
            .iter()
            .skip_while(|cell| number(cell).is_none())
            .find(|cell| number(cell).is_none())
    {
        return Err(format!("line {line}: '{}' is not a number", shown(cell)));
    }
    // A spreadsheet's table need not start in its first column.
    let margin = rows
        .iter()
        .map(|line| line.cells.iter().take_while(|cell| cell.is_empty()).count())
        .min()
        .unwrap_or(0);
    for line in rows.iter_mut().chain(&mut before) {
        let empty = line.cells.iter().take(margin).take_while(|cell| cell.is_empty()).count();
        line.cells.drain(..empty);
    }
    let (lines, rows) = rows.into_iter().map(|line| (line.number, line.cells)).unzip();
    Ok((Grid { rows, lines }, before))
}
