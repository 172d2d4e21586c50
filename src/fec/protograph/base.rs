//! A protograph's base matrix, and its file. docs/formats.md gives the layout.
//!
//! The parity columns come last, and are lower triangular but for a core of three rows:
//!
//! ```text
//! 1 1 0
//! 1 1 1
//! 1 0 1
//! ```
//!
//! The sum of those rows holds only the first of their columns, so encoding is one pass over the edges.
//! A code without such a core would have codewords of low weight at every length.

use std::path::Path;
use std::sync::Arc;

use sha2::{Digest, Sha256};

use crate::base::error::{Error, Result};
use crate::base::files::read_text;

pub(in crate::fec) const MAGIC: &str = "mynah-protograph";
const VERSION: usize = 1;
pub(super) const CORE_ROWS: usize = 3;
const CORE: [[bool; CORE_ROWS]; CORE_ROWS] =
    [[true, true, false], [true, true, true], [true, false, true]];
/// A row is one word of bits.
const MOST_COLUMNS: usize = 64;
pub(super) const MOST_EDGES: usize = 512;
const MOST_FILE_BYTES: u64 = 1 << 16;

/// The size of a base matrix, and the roles of its columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct BaseShape {
    /// The columns that hold data. Each row adds one column of parity.
    pub systematic: usize,
    pub rows: usize,
    /// The first systematic columns, which are not sent.
    pub punctured: usize,
    /// The core's first row.
    pub core: usize,
}

impl BaseShape {
    pub fn columns(self) -> usize {
        self.systematic + self.rows
    }

    /// The entry that encoding needs at a place, or `None` where any will do.
    pub(super) fn fixed(self, row: usize, column: usize) -> Option<bool> {
        let parity = column.checked_sub(self.systematic)?;
        let core = self.core..self.core + CORE_ROWS;
        if core.contains(&row) && core.contains(&parity) {
            return Some(CORE[row - self.core][parity - self.core]);
        }
        (parity >= row).then_some(parity == row)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Protograph {
    pub shape: BaseShape,
    /// Bit c of a row is set if column c is in it.
    pub(super) rows: Arc<[u64]>,
}

/// The columns in a row.
pub(super) fn ones(mut row: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let column = (row != 0).then(|| row.trailing_zeros() as usize);
        row &= row.wrapping_sub(1);
        column
    })
}

pub(super) fn degree(rows: &[u64], column: usize) -> usize {
    rows.iter().filter(|&row| row >> column & 1 == 1).count()
}

impl Protograph {
    pub fn open(path: &Path) -> Result<Self> {
        Self::parse(&read_text(path, MOST_FILE_BYTES)?).map_err(|problem| {
            Error::content(
                path,
                format!("{problem}; make one with `mynah design-code --efficiency`"),
            )
        })
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let uncommented = text.lines().map(|line| line.split('#').next().unwrap_or_default());
        let mut words = uncommented.flat_map(str::split_whitespace);
        let mut number = |key: &str| {
            let named = words.next().is_some_and(|word| word.eq_ignore_ascii_case(key));
            let value = words.next().and_then(|word| word.parse::<u8>().ok()).filter(|_| named);
            value.map(usize::from).ok_or(format!("'{key}' and a number are missing"))
        };
        let version = number(MAGIC)?;
        if version != VERSION {
            return Err(format!("it has format version {version}, so upgrade Mynah"));
        }
        let punctured = number("punctured")?;
        let core = number("core")?;
        let lines = Vec::from_iter(words);
        let columns = lines.first().map_or(0, |line| line.len());
        let is_row = |line: &&str| {
            line.len() == columns && line.bytes().all(|digit| matches!(digit, b'0' | b'1'))
        };
        if columns > MOST_COLUMNS || !lines.iter().all(is_row) {
            return Err(format!(
                "its rows must be equally long, of at most {MOST_COLUMNS} digits 0 or 1"
            ));
        }
        if core + CORE_ROWS > lines.len() || punctured + lines.len() >= columns {
            return Err(format!(
                "{} rows of {columns} leave no room for its core and data",
                lines.len()
            ));
        }
        let shape =
            BaseShape { systematic: columns - lines.len(), rows: lines.len(), punctured, core };
        let word = |line: &&str| {
            line.bytes().rev().fold(0, |row, digit| row << 1 | u64::from(digit - b'0'))
        };
        let graph = Self { shape, rows: lines.iter().map(word).collect() };
        let fits = |(row, column)| {
            shape
                .fixed(row, column)
                .is_none_or(|entry| entry == (graph.rows[row] >> column & 1 == 1))
        };
        if !(0..shape.rows).flat_map(|row| (0..columns).map(move |column| (row, column))).all(fits)
        {
            return Err("its parity columns cannot be encoded".into());
        }
        if graph.edges() > MOST_EDGES || (0..columns).any(|column| degree(&graph.rows, column) == 0)
        {
            return Err(format!("it needs a 1 in every column, and at most {MOST_EDGES} in all"));
        }
        Ok(graph)
    }

    pub fn to_text(&self) -> String {
        let BaseShape { punctured, core, .. } = self.shape;
        let mut text = format!("{MAGIC} {VERSION}\npunctured {punctured}\ncore {core}\n");
        for row in self.rows.iter() {
            text.extend(
                (0..self.shape.columns())
                    .map(|column| if row >> column & 1 == 1 { '1' } else { '0' }),
            );
            text.push('\n');
        }
        text
    }

    pub fn edges(&self) -> usize {
        self.rows.iter().map(|row| row.count_ones() as usize).sum()
    }

    /// The first two bytes of its text's SHA-256.
    pub fn fingerprint(&self) -> u16 {
        let digest = Sha256::digest(self.to_text());
        u16::from_be_bytes([digest[0], digest[1]])
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::LiftedCode;
    use super::*;
    use crate::base::property;

    const SMALL: &str = "mynah-protograph 1\npunctured 1\ncore 1\n11010000\n10111100\n01101110\n11111010\n10100101\n";

    #[test]
    fn a_file_comes_back_and_one_that_cannot_be_encoded_is_refused() {
        let graph = Protograph::parse(&format!("# a comment\r\n{}", SMALL.to_uppercase())).unwrap();
        assert_eq!(graph.shape, BaseShape { systematic: 3, rows: 5, punctured: 1, core: 1 });
        assert_eq!(graph.to_text(), SMALL);
        assert!(
            Protograph::parse(&SMALL.replace("11010000", "11010001"))
                .unwrap_err()
                .contains("encoded")
        );
        assert!(
            Protograph::parse(&SMALL.replace("graph 1", "graph 2"))
                .unwrap_err()
                .contains("upgrade")
        );
    }

    proptest! {
        #![proptest_config(property::cases(1000))]

        #[test]
        fn a_damaged_file_is_refused_or_can_be_lifted(damage in property::damage()) {
            if let Ok(graph) = Protograph::parse(&damage.apply_to_text(SMALL)) {
                prop_assert_eq!(LiftedCode::shared(&graph, 5).length(), 5 * graph.shape.columns());
            }
        }
    }
}
