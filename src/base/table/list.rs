//! Lists in brackets, as Python, NumPy, PyTorch and JSON print them and as MATLAB takes them.

use super::grid::number;
use crate::base::text::words;

/// Wrappers that say nothing of the numbers in them.
const TYPES: [&str; 8] = [
    "np.complex128",
    "np.complex64",
    "np.float64",
    "np.float32",
    "np.int64",
    "np.int32",
    "np.array",
    "array",
];

/// The numbers of one row. NumPy parts them with spaces, and Python with commas.
fn row(text: &str) -> Vec<String> {
    text.replace(['(', ')'], " ").split(',').flat_map(words).collect()
}

/// The rows of the first list in `text`, if it has one that starts with a number.
pub(super) fn rows(text: &str) -> Option<Vec<Vec<String>>> {
    let code = text.lines().map(|line| line.split(['#', '%']).next().unwrap_or(""));
    let text = code.collect::<Vec<_>>().join("\n").to_lowercase();
    let text = TYPES.iter().fold(text, |text, name| text.replace(name, ""));
    let inner = text.get(text.find('[')? + 1..text.rfind(']')?)?;
    let rows: Vec<_> = if inner.contains('[') {
        inner.split(']').map(|part| row(&part.replace('[', " "))).collect()
    } else if inner.contains('(') && !inner.contains(['j', 'i']) && has_tuples(inner) {
        inner.split(')').map(row).collect()
    } else if inner.contains(';') || has_pairs(inner) {
        inner.split([';', '\n']).map(row).collect()
    } else {
        vec![row(inner)]
    };
    let rows: Vec<_> = rows.into_iter().filter(|row| !row.is_empty()).collect();
    // A header or a title may have brackets too, but then there are rows after it.
    let after =
        text[text.rfind(']')?..].lines().skip(1).flat_map(|line| line.split([',', ';', ' ', '\t']));
    let is_alone = after.filter_map(number).next().is_none();
    let is_size = inner.ends_with("columns");
    (is_alone && !is_size && number(rows.first()?.first()?).is_some()).then_some(rows)
}

fn has_tuples(list: &str) -> bool {
    list.split(')').next().is_some_and(|first| first.contains(','))
}

/// Whether each line holds two real numbers. NumPy wraps a long row at more than that.
fn has_pairs(list: &str) -> bool {
    !list.contains(['j', 'i']) && list.lines().all(|line| [0, 2].contains(&row(line).len()))
}
