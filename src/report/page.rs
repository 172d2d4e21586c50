//! One HTML page with no scripts, and its plots as files of their own.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Plot;
use super::escape::escaped;
use crate::base::error::{Error, Result};
use crate::base::files::AtomicFile;

const STYLE: &str = "body { font: 15px/1.5 sans-serif; max-width: 76em; margin: 2em auto; padding: 0 1em; color: #222 }
h2 { margin-top: 1.6em; border-bottom: 1px solid #bbb }
p { max-width: 55em }
pre { background: #f4f4f4; padding: 1em; overflow-x: auto }
.command { white-space: pre-wrap }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(30em, 100%), 1fr)); gap: 1em }
figure { margin: 0; max-width: 50em }
figcaption { text-align: right; font-size: 85% }
summary { cursor: pointer; padding: 0.3em 0 }
details details { margin-left: 1.2em }
table { border-collapse: collapse; margin: 0.8em 0; display: block; overflow-x: auto }
td, th { text-align: left; vertical-align: top; padding: 0.2em 1.2em 0.2em 0; border-bottom: 1px solid #ddd }
.settings td:first-child { font-family: monospace; white-space: nowrap }
.settings td:last-child, .facts td:first-child { color: #666 }
.facts td { overflow-wrap: anywhere }";

/// What one command has shown, or an experiment, or a part of one.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Page {
    pub title: String,
    pub description: String,
    pub command: String,
    /// Rows of cells, of which the first is the heading.
    pub table: Vec<Vec<String>>,
    pub plots: Vec<Plot>,
    /// The files that hold those too, without their endings.
    pub plot_files: Vec<String>,
    /// What the run printed.
    pub lines: Vec<String>,
    /// What it takes to repeat the run: its date, versions and fingerprints.
    pub facts: Vec<[String; 2]>,
    /// Each setting's flag, value and meaning.
    pub settings: Vec<[String; 3]>,
    pub parts: Vec<Page>,
    /// As a part, it shows only its title until the reader opens it.
    pub is_folded: bool,
}

fn rows<Row: AsRef<[String]>>(rows: &[Row], tag: &str) -> String {
    let cell = |text: &String| format!("<{tag}>{}</{tag}>", escaped(text));
    let row =
        |row: &Row| format!("<tr>{}</tr>\n", String::from_iter(row.as_ref().iter().map(cell)));
    rows.iter().map(row).collect()
}

impl Page {
    pub fn to_html(&self) -> String {
        let title = escaped(&self.title);
        format!(
            "<!DOCTYPE html>
<html lang='en'>
<meta charset='utf-8'>
<meta name='viewport' content='width=device-width'>
<title>{title}</title>
<style>{STYLE}</style>
<h1>{title}</h1>
{}</html>
",
            self.body(2)
        )
    }

    /// With its headings at that `level`.
    fn body(&self, level: usize) -> String {
        let mut html = String::new();
        let mut add = |is_there: bool, part: String| html.extend(is_there.then_some(part + "\n"));
        let heading = |text: &str| format!("<h{level}>{}</h{level}>\n", escaped(text));
        add(!self.description.is_empty(), format!("<p>{}</p>", escaped(&self.description)));
        add(
            !self.command.is_empty(),
            format!("<pre class='command'>{}</pre>", escaped(&self.command)),
        );
        let (head, body) = self.table.split_at(self.table.len().min(1));
        add(!body.is_empty(), format!("<table>{}{}</table>", rows(head, "th"), rows(body, "td")));
        let figures = String::from_iter(self.plots.iter().enumerate().map(|(i, plot)| {
            let links = self.plot_files.get(i).map(|file| {
                let file = escaped(file).replace('\'', "%27");
                format!("<figcaption><a href='{file}.svg'>SVG</a> · <a href='{file}.csv'>CSV</a></figcaption>")
            });
            format!("<figure>{}{}</figure>", plot.to_svg(), links.unwrap_or_default())
        }));
        add(!figures.is_empty(), format!("<div class='plots'>{figures}</div>"));
        let printed = escaped(&self.lines.join("\n"));
        add(!printed.is_empty(), format!("{}<pre>{printed}</pre>", heading("Result")));
        for part in &self.parts {
            let body = part.body((level + 1).min(6));
            add(
                true,
                match part.is_folded {
                    true => format!(
                        "<details><summary>{}</summary>\n{body}</details>",
                        escaped(&part.title)
                    ),
                    false => heading(&part.title) + &body,
                },
            );
        }
        let facts = rows(&self.facts, "td");
        add(
            !facts.is_empty(),
            format!("{}<table class='facts'>{facts}</table>", heading("Record")),
        );
        let (head, settings) =
            ("<tr><th>Flag</th><th>Value</th><th>Meaning</th></tr>", rows(&self.settings, "td"));
        add(
            !settings.is_empty(),
            format!("{}<table class='settings'>{head}\n{settings}</table>", heading("Settings")),
        );
        html
    }

    /// Writes each of its own plots into a `folder`, as SVG and as CSV. Returns their names, which start with
    /// `prefix` and have no ending.
    pub fn save_plots(&self, folder: &Path, prefix: &str) -> Result<Vec<String>> {
        std::fs::create_dir_all(folder).map_err(Error::io("make", folder))?;
        let save = |(number, plot): (usize, &Plot)| {
            let name = format!("{prefix}{number}-{}", plot.slug());
            for (ending, text) in [("svg", plot.to_svg()), ("csv", plot.to_csv())] {
                AtomicFile::create(&folder.join(format!("{name}.{ending}")))?
                    .finish(text.as_bytes())?;
            }
            Ok(name)
        };
        (1..).zip(&self.plots).map(save).collect()
    }
}
