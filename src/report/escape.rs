//! Keeps a user's text from being read as markup.

/// Escapes text for use between the tags of HTML or SVG, and drops control characters.
pub(crate) fn escaped(text: &str) -> String {
    let safe: String = text.chars().filter(|&c| c == '\n' || !c.is_control()).collect();
    safe.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
