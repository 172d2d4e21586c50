//! Tables as CSV, curves as SVG, and a run as one HTML page.

mod page;
mod plot;
mod trace;

pub(crate) use page::Page;
pub(crate) use plot::{Plot, Series, Style};
pub(crate) use trace::Trace;

/// Text that stays text between the tags of HTML or SVG.
pub(crate) fn escaped(text: &str) -> String {
    let safe: String = text.chars().filter(|&c| c == '\n' || !c.is_control()).collect();
    safe.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// Rows of cells as CSV. Text is quoted, and never starts the way a spreadsheet's formula does.
pub(crate) fn csv(
    header: &[&str],
    rows: impl IntoIterator<Item = Vec<serde_json::Value>>,
) -> String {
    let cell = |value: &serde_json::Value| match value.as_str() {
        Some(text) => {
            let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
            format!("\"{guard}{}\"", text.replace('"', "\"\""))
        }
        None if value.is_null() => String::new(),
        None => value.to_string(),
    };
    let lines = rows.into_iter().map(|row| row.iter().map(cell).collect::<Vec<_>>().join(","));
    [header.join(",")].into_iter().chain(lines).map(|line| line + "\n").collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn users_text_stays_text() {
        assert_eq!(
            csv(&["a", "b", "c"], [vec![json!("=1+\"x\""), json!(-1.5), json!(null)]]),
            "a,b,c\n\"'=1+\"\"x\"\"\",-1.5,\n"
        );
        let series =
            vec![Series::new("</text><script>", vec![(0.0, 1.0), (1.0, 0.0)], Style::Line)];
        let svg = Plot {
            title: "a & b\u{1}".into(),
            x_label: "x",
            y_label: "y",
            logarithmic: true,
            series,
        }
        .to_svg();
        assert!(
            svg.contains("a &amp; b<")
                && !svg.contains("<script")
                && !svg.contains("NaN")
                && !svg.contains("inf")
        );
    }
}
