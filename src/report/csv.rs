//! Writes tables as CSV.

/// One line of cells. Text is quoted, and never starts the way a spreadsheet's formula does.
pub(crate) fn csv_row(cells: &[serde_json::Value]) -> String {
    let cell = |value: &serde_json::Value| match value.as_str() {
        Some(text) => {
            let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
            format!("\"{guard}{}\"", text.replace('"', "\"\""))
        }
        None if value.is_null() => String::new(),
        None => value.to_string(),
    };
    Vec::from_iter(cells.iter().map(cell)).join(",") + "\n"
}

/// Rows of cells under a `header`.
pub(crate) fn csv(
    header: &[&str],
    rows: impl IntoIterator<Item = Vec<serde_json::Value>>,
) -> String {
    rows.into_iter().fold(header.join(",") + "\n", |text, row| text + &csv_row(&row))
}

/// CSV with a row for each record, and a column for each of its fields that `header` names.
pub(crate) fn csv_of(header: &[&str], records: &[impl serde::Serialize]) -> String {
    let row = |record| {
        let fields = serde_json::json!(record);
        header.iter().map(|&name| fields[name].clone()).collect()
    };
    csv(header, records.iter().map(row))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn text_is_quoted_and_never_a_formula() {
        assert_eq!(
            csv(&["a", "b", "c"], [vec![json!("=1+\"x\""), json!(-1.5), json!(null)]]),
            "a,b,c\n\"'=1+\"\"x\"\"\",-1.5,\n"
        );
    }
}
