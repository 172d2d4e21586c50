//! Parity-check matrices in text files: alist, AFF3CT's `.qc`, or plain 0s and 1s.

use super::alist::{self, MAX_ONES, MAX_SIDE};
use super::matrix::{Circulant, Matrix, QuasiCyclic};
use crate::base::text::shown;

pub(super) const MAX_FILE_BYTES: u64 = 16 << 20;

#[derive(Debug, PartialEq)]
pub(super) struct MatrixFile {
    pub matrix: Matrix,
    /// The columns that are not sent, rising.
    pub punctured: Vec<u32>,
}

/// A line's number, and its words.
type Row<'a> = (usize, Vec<&'a str>);

/// A whole number, though it may be written as a float.
fn whole(word: &str) -> Option<i64> {
    let float = || word.parse::<f64>().ok().filter(|x| x.fract() == 0.0).map(|x| x as i64);
    word.parse().ok().or_else(float)
}

/// A matrix in brackets, as Python prints one and MATLAB takes it, with each row on a line of its own.
fn unbracketed(text: &str) -> Option<String> {
    let opens = |&(at, _): &(usize, &str)| {
        text[..at].trim_end_matches([' ', '\t']).chars().last().is_none_or(|c| "\n=(".contains(c))
    };
    let (start, end) = (text.match_indices('[').find(opens)?.0, text.rfind(']')?);
    // A title may have brackets too, but then there are rows after it.
    if rows(&text[end..]).any(|(line, _)| line > 1) {
        return None;
    }
    let lines = text.get(start + 1..end)?.lines().map(without_comment);
    let inner = lines.collect::<Vec<_>>().join("\n");
    Some(match inner.contains('[') {
        true => inner.replace('\n', " ").replace(']', "\n"),
        false => inner.replace(";\n", "\n").replace(';', "\n"),
    })
}

fn without_comment(line: &str) -> &str {
    line.split(['#', '%']).next().unwrap_or("")
}

fn is_bit(word: &&str) -> bool {
    matches!(whole(word), Some(-1..=1))
}

/// The lines that hold something, from the first that is a row of numbers. Those before are a title.
fn rows(text: &str) -> impl Iterator<Item = Row<'_>> + Clone {
    let is_separator = |c: char| c.is_whitespace() || ",;|\"[]`".contains(c);
    let row = move |(i, line): (usize, _)| {
        let content = without_comment(line);
        (i + 1, content.split(is_separator).filter(|word| !word.is_empty()).collect::<Vec<_>>())
    };
    let rows = text.lines().enumerate().map(row).filter(|(_, words)| !words.is_empty());
    // A first row of bits with one damaged cell is no title, and must not be dropped in silence.
    rows.skip_while(|(_, words)| {
        let numbers = words.iter().filter(|word| word.parse::<f64>().is_ok()).count();
        let bits = words.iter().filter(|word| is_bit(word)).count();
        numbers < words.len() && (bits <= 2 || 3 * bits < 2 * words.len() - 1)
    })
}

/// Block columns, block rows and the lifting size Z; each block's shift, or −1 for none; and perhaps a
/// flag for each block column, which is 0 if that is punctured.
fn quasi_cyclic<'a>(rows: impl Iterator<Item = Row<'a>>) -> Result<MatrixFile, String> {
    let mut words =
        rows.flat_map(|(line, words)| words.into_iter().map(move |word| (line, word))).peekable();
    let next = |words: &mut dyn Iterator<Item = (usize, &str)>,
                what: &str,
                low: i64,
                high: usize| {
        let (line, word) = words
            .next()
            .ok_or_else(|| format!("the file ends where {what} should be; is it cut short?"))?;
        whole(word).filter(|value| (low..=high as i64).contains(value)).ok_or_else(|| {
            format!("line {line}: {what} is '{}', and must be from {low} to {high}", shown(word))
        })
    };
    let block_columns = next(&mut words, "the number of block columns", 2, MAX_SIDE)? as usize;
    let height = next(&mut words, "the number of block rows", 1, MAX_SIDE)? as usize;
    let lift =
        next(&mut words, "the lifting size", 1, MAX_SIDE / block_columns.max(height))? as usize;
    let mut layers = vec![Vec::new(); height];
    let mut ones = 0;
    for (row, column) in
        (0..height).flat_map(|row| (0..block_columns).map(move |column| (row, column)))
    {
        // 5G NR states its shifts for the largest lifting size, and they are taken modulo the one in use.
        if let Ok(shift) = usize::try_from(next(&mut words, "a shift", -1, MAX_SIDE)?) {
            layers[row].push(Circulant { column, shift: shift % lift });
            ones += lift;
        }
        if ones > MAX_ONES {
            return Err(format!("the matrix has more ones than the limit of {MAX_ONES}"));
        }
    }
    let mut punctured = Vec::new();
    for column in 0..if words.peek().is_some() { block_columns } else { 0 } {
        if next(&mut words, "a puncturing flag", 0, 1)? == 0 {
            punctured.extend((column * lift) as u32..((column + 1) * lift) as u32);
        }
    }
    match words.next() {
        Some((line, _)) => Err(format!(
            "line {line}: numbers go on after the last row; check the sizes on the first line"
        )),
        None => Ok(MatrixFile {
            matrix: QuasiCyclic { lift, block_columns, layers }.expand(),
            punctured,
        }),
    }
}

/// A row of 0s and 1s for each check, with or without anything between them.
fn plain<'a>(rows: impl Iterator<Item = Row<'a>>) -> Result<Matrix, String> {
    let mut matrix = Matrix { columns: 0, rows: Vec::new() };
    let mut ones = 0;
    for (line, words) in rows {
        let cells = match words[..] {
            [digits] => digits.split_inclusive(|_| true).collect(),
            _ => words,
        };
        if let Some(cell) = cells.iter().find(|cell| !matches!(whole(cell), Some(0 | 1))) {
            return Err(format!(
                "line {line}: '{}' is not 0 or 1; for a matrix of shifts, put its columns, rows and lifting size on a first line, and end the name in .qc",
                shown(cell)
            ));
        }
        if !matrix.rows.is_empty() && cells.len() != matrix.columns {
            return Err(format!(
                "line {line} has {} columns, and the first row has {}",
                cells.len(),
                matrix.columns
            ));
        }
        let row: Vec<u32> =
            (0..).zip(&cells).filter(|(_, cell)| whole(cell) == Some(1)).map(|(c, _)| c).collect();
        ones += row.len();
        matrix.columns = cells.len();
        matrix.rows.push(row);
        if ones > MAX_ONES || matrix.columns.max(matrix.rows.len()) > MAX_SIDE {
            return Err(format!(
                "the matrix passes the limit of {MAX_SIDE} rows or columns, or {MAX_ONES} ones"
            ));
        }
    }
    Ok(matrix)
}

/// The content tells the kind, unless the name has said that it `is_qc`.
pub(super) fn parse(text: &str, is_qc: bool) -> Result<MatrixFile, String> {
    let bare = unbracketed(text);
    let rows = rows(bare.as_deref().unwrap_or(text));
    let Some((_, first)) = rows.clone().next() else {
        return Err(
            "it holds no numbers; give an alist file, a .qc file, or a matrix of 0s and 1s".into(),
        );
    };
    // pandas numbers the columns, and perhaps the rows.
    let is_numbering = first.iter().zip(0..).all(|(word, i)| whole(word) == Some(i));
    let is_packed =
        first.len() == 1 && first[0].len() > 2 && first[0].chars().all(|c| "01".contains(c));
    let has_gaps = || rows.clone().any(|(_, words)| words.contains(&"-1"));
    let matrix = if first.len() == 3 && !is_bit(&first[0]) && (is_qc || has_gaps()) {
        return quasi_cyclic(rows);
    } else if is_numbering && first.len() > 2 {
        plain(rows.skip(1).zip(0..).map(|((line, mut words), row)| {
            if words.len() == first.len() + 1 && whole(words[0]) == Some(row) {
                words.remove(0);
            }
            (line, words)
        }))?
    } else if is_bit(&first[0]) || is_packed || first.contains(&"-1") {
        plain(rows)?
    } else {
        let words = rows.flat_map(|(line, words)| words.into_iter().map(move |word| (line, word)));
        alist::from_words(words).map_err(|error| error.to_string())?
    };
    Ok(MatrixFile { matrix, punctured: Vec::new() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_notation_gives_the_same_matrix() {
        let matrix = Matrix { columns: 4, rows: vec![vec![0, 3], vec![1, 2]] };
        for text in [
            "1 0 0 1\n0 1 1 0",
            "H for 4 bits\n\n1;0;0;1;\n;;;\n0;1;1;0;",
            "1001\n0110",
            "[[1. 0. 0. 1.]\n [0. 1. 1. 0.]]",
            "1.0e+00,0.0e+00,0.0e+00,1.0e+00\n0,1,1,0",
            "2 1 2\n0 3",
            "WiFi 648 324 27\n2 1 2\n0 3",
            "[[1, 0, 0, 1], [0, 1, 1, 0]]",
            "H [4,2]\narray([[1, 0,\n 0, 1],\n [0, 1,\n 1, 0]], dtype=uint8)",
            "[4,2] code\n1 0 0 1\n0 1 1 0",
            "[1 0 0 1;0 1 1 0]",
            "H = [1 0 0 1; % first\n0 1 1 0];",
            "0,1,2,3\n1,0,0,1\n0,1,1,0",
            ",0,1,2,3\n0,1,0,0,1\n1,0,1,1,0",
            "Sizes first\n4,2\n1,2\n1,1,1,1\n2,2\n1\n2\n2\n1\n1,4\n2,3",
        ] {
            let expected = MatrixFile { matrix: matrix.clone(), punctured: Vec::new() };
            assert_eq!(parse(text, true), Ok(expected), "{text}");
        }
        assert_eq!(parse("3 1 2\n0 1 -1\n\n1 0 1", false).unwrap().punctured, [2, 3]);
    }

    #[test]
    fn damage_is_named() {
        for (text, message) in [
            ("1 0 1\n0 1", "line 2 has 2 columns"),
            ("0 -1 5 0\n3 0 -1 1", "end the name in .qc"),
            ("2 2 4\n0 1\n-2 0", "line 3: a shift is '-2'"),
            ("2 2 4\n0 1\n1", "cut short"),
            ("2 1 4\n0 1\n1 1 1", "numbers go on"),
            ("9 1 99999\n0", "from 1 to 7281"),
            ("hello", "no numbers"),
            ("n/a,1,0,1\n0,1,1,0", "line 1: 'n/a'"),
        ] {
            let error = parse(text, true).unwrap_err();
            assert!(error.contains(message), "{text}: {error}");
        }
    }
}
