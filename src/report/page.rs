//! One HTML page with no scripts and no links to other files.

use super::Plot;
use super::escape::escaped;

const STYLE: &str = "body { font: 15px/1.5 sans-serif; max-width: 76em; margin: 2em auto; padding: 0 1em; color: #222 }
pre { background: #f4f4f4; padding: 1em; overflow-x: auto }
.command { white-space: pre-wrap }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(30em, 100%), 1fr)); gap: 1em }
svg { max-width: 50em }
table { border-collapse: collapse }
td, th { text-align: left; vertical-align: top; padding: 0.2em 1em 0.2em 0; border-bottom: 1px solid #ddd }
td:first-child { font-family: monospace; white-space: nowrap }
td:last-child { color: #666 }";

#[derive(Default)]
pub(crate) struct Page {
    pub title: String,
    pub command: String,
    /// What the run printed.
    pub lines: Vec<String>,
    pub plots: Vec<Plot>,
    /// Each setting's flag, value and meaning.
    pub settings: Vec<[String; 3]>,
}

impl Page {
    pub fn to_html(&self) -> String {
        let [title, command, result] =
            [&self.title, &self.command, &self.lines.join("\n")].map(|text| escaped(text));
        let plots: String = self.plots.iter().map(Plot::to_svg).collect();
        let row = |cells: &[String; 3]| {
            format!(
                "<tr><td>{}</td></tr>\n",
                cells.each_ref().map(|cell| escaped(cell)).join("</td><td>")
            )
        };
        let settings: String = self.settings.iter().map(row).collect();
        let version = env!("CARGO_PKG_VERSION");
        format!(
            "<!DOCTYPE html>
<html lang='en'>
<meta charset='utf-8'>
<meta name='viewport' content='width=device-width'>
<title>{title}</title>
<style>{STYLE}</style>
<h1>{title}</h1>
<pre class='command'>{command}</pre>
<div class='plots'>{plots}</div>
<h2>Result</h2>
<pre>{result}</pre>
<h2>Settings</h2>
<table>
<tr><th>Flag</th><th>Value</th><th>Meaning</th></tr>
{settings}</table>
<p>Made by Mynah {version}.</p>
</html>
"
        )
    }
}
