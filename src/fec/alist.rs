//! MacKay's alist format: sizes, largest weights, the weights of every column and row, then the
//! 1-based positions of the ones by column and again by row. Lists may be padded with zeros.

use super::matrix::Matrix;

/// DVB-S2 has 64,800 columns. The fast decoder numbers bits in 16 bits.
pub(super) const MAX_SIDE: usize = 1 << 16;
pub(super) const MAX_ONES: usize = 500_000;

#[derive(Debug, PartialEq, thiserror::Error)]
pub(super) enum AlistError {
    #[error("line {line}: '{word}' is not a whole number; is this an alist file?")]
    NotANumber { line: usize, word: String },
    #[error("line {line}: {what} is {value}, and must be from {low} to {high}")]
    OutOfRange { line: usize, what: &'static str, value: usize, low: usize, high: usize },
    #[error("the file ends where {0} should be; is it cut short?")]
    Truncated(&'static str),
    #[error("the matrix has {0} ones; the limit is {MAX_ONES}")]
    TooDense(usize),
    #[error("row {0} lists a column twice, or disagrees with the column lists; export it again")]
    Inconsistent(usize),
    #[error("line {0}: numbers go on after the last row; check the sizes on the first line")]
    Trailing(usize),
}

/// The words of a file with their line numbers.
struct Words<I>(I);

impl<'a, I: Iterator<Item = (usize, &'a str)>> Words<I> {
    fn number(&mut self, what: &'static str, low: usize, high: usize) -> Result<usize, AlistError> {
        let (line, word) = self.0.next().ok_or(AlistError::Truncated(what))?;
        let not_a_number =
            |_| AlistError::NotANumber { line, word: word.chars().take(20).collect() };
        match word.parse().map_err(not_a_number)? {
            value if (low..=high).contains(&value) => Ok(value),
            value => Err(AlistError::OutOfRange { line, what, value, low, high }),
        }
    }

    /// The next `weight` positions, counted from 0 and sorted, skipping padding.
    fn list(
        &mut self,
        what: &'static str,
        weight: usize,
        high: usize,
    ) -> Result<Vec<u32>, AlistError> {
        let mut list = Vec::with_capacity(weight);
        while list.len() < weight {
            list.extend((self.number(what, 0, high)? as u32).checked_sub(1));
        }
        list.sort_unstable();
        Ok(list)
    }
}

pub(super) fn parse(text: &str) -> Result<Matrix, AlistError> {
    from_words(text.lines().enumerate().flat_map(|(i, line)| {
        let content = line.split(['#', '%']).next().unwrap_or("");
        content.split_whitespace().map(move |word| (i + 1, word))
    }))
}

/// From a file's words, each with its line's number.
pub(super) fn from_words<'a>(
    words: impl Iterator<Item = (usize, &'a str)>,
) -> Result<Matrix, AlistError> {
    let mut words = Words(words);
    let columns = words.number("the number of columns", 2, MAX_SIDE)?;
    let height = words.number("the number of rows", 1, MAX_SIDE)?;
    words.number("the largest column weight", 0, MAX_SIDE)?;
    words.number("the largest row weight", 0, MAX_SIDE)?;
    let mut weights = |what, count, high| -> Result<Vec<usize>, AlistError> {
        let weights =
            (0..count).map(|_| words.number(what, 0, high)).collect::<Result<Vec<_>, _>>()?;
        let ones = weights.iter().sum();
        if ones > MAX_ONES { Err(AlistError::TooDense(ones)) } else { Ok(weights) }
    };
    let column_weights = weights("a column weight", columns, height)?;
    let row_weights = weights("a row weight", height, columns)?;

    let mut rows = vec![Vec::new(); height];
    for (column, &weight) in column_weights.iter().enumerate() {
        for row in words.list("a row number", weight, height)? {
            rows[row as usize].push(column as u32);
        }
    }
    for (i, (row, &weight)) in rows.iter().zip(&row_weights).enumerate() {
        let repeats = row.windows(2).any(|pair| pair[0] == pair[1]);
        if words.list("a column number", weight, columns)? != *row || repeats {
            return Err(AlistError::Inconsistent(i + 1));
        }
    }
    match words.0.find(|(_, word)| word.parse::<usize>().is_ok_and(|value| value != 0)) {
        Some((line, _)) => Err(AlistError::Trailing(line)),
        None => Ok(Matrix { columns, rows }),
    }
}

/// With its lists padded, as MacKay's own files are.
pub(super) fn write(matrix: &Matrix) -> String {
    let sides = [&matrix.transposed(), &matrix.rows];
    let widest = sides.map(|lists| lists.iter().map(Vec::len).fold(0, usize::max));
    let mut lines = vec![sides.map(Vec::len).to_vec(), widest.to_vec()];
    lines.extend(sides.map(|lists| lists.iter().map(Vec::len).collect()));
    for (lists, width) in sides.into_iter().zip(widest) {
        lines.extend(lists.iter().map(|list| {
            (0..width).map(|i| list.get(i).map_or(0, |&at| at as usize + 1)).collect()
        }));
    }
    lines
        .iter()
        .map(|line| line.iter().map(usize::to_string).collect::<Vec<_>>().join(" ") + "\n")
        .collect()
}

#[cfg(test)]
mod tests {
    use proptest::collection::{btree_set, vec};
    use proptest::prelude::*;

    use super::*;
    use crate::base::property;

    const PADDED: &str = "3 2\n2 2\n1 2 1\n2 2\n1 0\n1 2\n2 0\n1 2\n2 3\n";

    fn matrices() -> impl Strategy<Value = Matrix> {
        (2..30usize).prop_flat_map(|columns| {
            let row = btree_set(0..columns as u32, 0..columns.min(8)).prop_map(Vec::from_iter);
            vec(row, 1..12).prop_map(move |rows| Matrix { columns, rows })
        })
    }

    #[test]
    fn padding_and_comments_make_no_difference() {
        let expected = Matrix { columns: 3, rows: vec![vec![0, 1], vec![1, 2]] };
        assert_eq!(parse(PADDED).unwrap(), expected);
        assert_eq!(write(&expected), PADDED);
        assert_eq!(parse(&format!("# title\n{}", PADDED.replace(" 0", ""))).unwrap(), expected);
    }

    #[test]
    fn damage_is_named() {
        for (text, message) in [
            (PADDED.replace("2 3", "1 3"), "row 2"),
            (PADDED.replace("2 0", "9 0"), "line 7: a row number is 9"),
            (PADDED.replace("2 3\n", ""), "cut short"),
            (format!("{PADDED}4"), "line 10"),
            ("4000000000 2".to_owned(), "from 2 to 65536"),
            ("hello".to_owned(), "'hello'"),
        ] {
            let error = parse(&text).unwrap_err().to_string();
            assert!(error.contains(message), "{error}");
        }
    }

    proptest! {
        #![proptest_config(property::cases(500))]

        #[test]
        fn any_matrix_survives_a_round_trip(matrix in matrices()) {
            prop_assert_eq!(parse(&write(&matrix)), Ok(matrix));
        }

        #[test]
        fn a_damaged_file_is_refused_or_gives_a_sound_matrix(
            matrix in matrices(),
            damage in property::damage(),
        ) {
            if let Ok(read) = parse(&damage.apply_to_text(&write(&matrix))) {
                prop_assert!(read.rows.iter().all(|row| row.is_sorted_by(|a, b| a < b)));
                prop_assert!(read.rows.iter().flatten().all(|&c| (c as usize) < read.columns));
            }
        }
    }
}
