//! Rows of cells in text, as people, spreadsheets and programs write them.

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

/// The start of a cell, for a message.
pub(crate) fn shown(cell: &str) -> String {
    cell.chars().take(20).collect()
}
