//! Columns that say which label each row has.

/// Each row's label, if the `cells` hold every label once: in decimal from 0 or from 1, in binary, or in
/// hexadecimal. No column can be read in two of these ways with different results.
pub(super) fn read(cells: &[&str]) -> Option<Vec<usize>> {
    let in_radix = |prefix: &str, radix: u32, first: usize| {
        let label = |cell: &&str| {
            let digits = cell.to_lowercase().replace(['\'', ' ', '=', '[', ']'], "");
            let digits = digits.strip_prefix(prefix).unwrap_or(&digits);
            // A spreadsheet or numpy.savetxt may have made floats of them.
            let whole = digits.parse::<f64>().ok().filter(|x| radix <= 10 && x.fract() == 0.0);
            let digits = whole.map_or(digits.to_owned(), |x| x.to_string());
            usize::from_str_radix(&digits, radix).ok()?.checked_sub(first)
        };
        let labels: Vec<usize> = cells.iter().map(label).collect::<Option<_>>()?;
        let mut sorted = labels.clone();
        sorted.sort_unstable();
        sorted.into_iter().eq(0..cells.len()).then_some(labels)
    };
    let ways = [("", 10, 0), ("0b", 2, 0), ("", 10, 1), ("0x", 16, 0)];
    ways.into_iter().find_map(|(prefix, radix, first)| in_radix(prefix, radix, first))
}

/// Why [`read`] found none, for cells on these `lines`.
pub(super) fn fault(cells: &[&str], lines: impl Fn(usize) -> String) -> String {
    let count = cells.len();
    let is_binary = cells.iter().all(|cell| cell.chars().all(|c| "01".contains(c)));
    let is_beyond =
        |cell: &str| !is_binary && !cell.parse().is_ok_and(|label: usize| label < count);
    let mut seen = std::collections::HashSet::new();
    let row = cells.iter().position(|cell| !seen.insert(cell) || is_beyond(cell)).unwrap_or(0);
    format!(
        "{} has the label {:.20}; give each of 0 to {} once, in decimal or in binary",
        lines(row),
        cells[row],
        count - 1
    )
}
