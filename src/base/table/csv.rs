//! Tables as people and programs write them in text.

use num_complex::Complex32;

use super::Table;

/// `1.5`, or as Python and MATLAB write complex numbers: `(1.5-2e-3j)`, `1.5 + 2i`. Also says which.
fn parse_cell(cell: &str) -> Option<(Complex32, bool)> {
    let cell = cell.replace('−', "-").replace(" + ", "+").replace(" - ", "-");
    let real = |text: &str| text.parse::<f32>().ok().filter(|x| x.is_finite());
    let Some(both) = cell.trim_matches(['(', ')']).strip_suffix(['j', 'i', 'J', 'I']) else {
        return Some((real(&cell)?.into(), false));
    };
    let mut signs = both.rmatch_indices(['+', '-']).map(|(at, _)| at);
    let (re, im) = both.split_at(signs.find(|&at| !both[..at].ends_with(['e', 'E'])).unwrap_or(0));
    Some((Complex32::new(if re.is_empty() { 0.0 } else { real(re)? }, real(im)?), true))
}

/// Cells may be quoted. Where a semicolon or tab parts them, a comma is a decimal point.
fn split(line: &str) -> Vec<String> {
    let separator = [';', '\t', ','].into_iter().find(|&separator| line.contains(separator));
    let mut cells = vec![String::new()];
    let mut quoted = false;
    for c in line.chars() {
        match c {
            '"' => quoted = !quoted,
            _ if !quoted
                && c == separator.unwrap_or(if line.contains(['j', 'i']) { ';' } else { ' ' }) =>
            {
                cells.push(String::new())
            }
            _ => cells
                .last_mut()
                .into_iter()
                .for_each(|cell| cell.push(if c == ',' { '.' } else { c })),
        }
    }
    // A spreadsheet pads rows with empty cells, and columns of text are padded with spaces.
    while cells.pop_if(|cell| cell.trim().is_empty()).is_some() {}
    cells.retain(|cell| separator.is_some() || !cell.is_empty());
    cells.iter().map(|cell| cell.trim().to_owned()).collect()
}

/// A comment starts a line or follows a space. A spreadsheet's `#DIV/0!` is none.
fn uncommented(line: &str) -> &str {
    if line.trim_start().starts_with('#') && !line.starts_with("#DIV") && !line.starts_with("#N/A")
    {
        ""
    } else {
        line.split(" #").next().unwrap_or("")
    }
}

/// If a header names I and Q: the columns to read, as any label and then I and Q in turn.
fn named_columns(names: &[String]) -> Result<Option<Vec<usize>>, &'static str> {
    let find = |known: &[&str]| -> Vec<usize> {
        let stem = |i: &usize| names[*i].to_lowercase().replace(|c: char| !c.is_alphabetic(), "");
        (0..names.len()).filter(|i| known.contains(&stem(i).as_str())).collect()
    };
    let re = find(&["re", "real", "i", "x"]);
    let im = find(&["im", "imag", "imaginary", "q", "y"]);
    if re.len() != im.len() {
        return Err("the header must name an im column for each re column");
    }
    let pairs = re.iter().zip(&im).flat_map(|(&re, &im)| [re, im]);
    Ok((!re.is_empty())
        .then(|| find(&["label", "index"]).into_iter().take(1).chain(pairs).collect()))
}

impl Table {
    /// A row is complex numbers, or I and Q in turn, perhaps after a label. Labels give the rows' order.
    pub fn from_csv(text: &str) -> Result<Self, String> {
        // numpy.savetxt writes its header as a comment.
        let is_header = |names: &[String]| matches!(named_columns(names), Ok(Some(chosen)) if chosen.len() == names.len());
        let text = text
            .strip_prefix('#')
            .filter(|rest| is_header(&split(rest.lines().next().unwrap_or(""))))
            .unwrap_or(text);
        let lines = text.lines().enumerate().map(|(i, line)| (i + 1, uncommented(line).trim_end()));
        let lines = lines.filter(|(_, line)| !line.to_lowercase().starts_with("sep="));
        let mut lines = lines
            .map(|(number, line)| (number, split(line)))
            .filter(|(_, cells)| !cells.is_empty())
            .peekable();
        let header =
            lines.next_if(|(_, cells)| cells.iter().all(|cell| parse_cell(cell).is_none()));
        let chosen = match &header {
            Some((number, names)) => {
                named_columns(names).map_err(|problem| format!("line {number}: {problem}"))?
            }
            None => None,
        };
        let mut rows = Vec::new();
        for (number, mut cells) in lines {
            if let Some(chosen) = &chosen {
                cells = chosen.iter().map(|&i| cells.get(i).cloned().unwrap_or_default()).collect();
            }
            let parse = |cell: &String| {
                parse_cell(cell).ok_or_else(|| {
                    format!(
                        "line {number}: '{}' is not a number",
                        cell.chars().take(20).collect::<String>()
                    )
                })
            };
            let cells = cells.iter().map(parse).collect::<Result<Vec<_>, _>>()?;
            let complex = cells.iter().any(|(_, complex)| *complex);
            if !complex && chosen.is_none() && header.is_some() {
                return Err(
                    "its header does not say which columns are I and Q; name them re and im".into(),
                );
            }
            let labelled =
                cells.len() > 1 && if complex { !cells[0].1 } else { cells.len() % 2 == 1 };
            let values: Vec<_> =
                cells[usize::from(labelled)..].iter().map(|(value, _)| *value).collect();
            let values = match (complex, values.len()) {
                (false, 2..) => {
                    values.chunks(2).map(|pair| Complex32::new(pair[0].re, pair[1].re)).collect()
                }
                _ => values,
            };
            rows.push((if labelled { cells[0].0.re } else { rows.len() as f32 }, number, values));
        }
        let columns =
            rows.first().ok_or("it holds no numbers; give a row of re,im for each label")?.2.len();
        if let Some((_, number, _)) = rows.iter().find(|(_, _, values)| values.len() != columns) {
            return Err(format!("line {number} has another number of columns than the first row"));
        }
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        if let Some((_, (label, number, _))) =
            rows.iter().enumerate().find(|(i, row)| row.0 != *i as f32)
        {
            return Err(format!(
                "line {number} has the label {label}; give each of 0 to {} once",
                rows.len() - 1
            ));
        }
        Ok(Self { values: rows.into_iter().flat_map(|(_, _, values)| values).collect(), columns })
    }

    pub fn to_csv(&self) -> String {
        let name =
            |i: usize| if self.columns == 1 { ",re,im".into() } else { format!(",re{i},im{i}") };
        let row = |(label, row): (usize, &[Complex32])| {
            format!(
                "{label}{}\n",
                row.iter().map(|x| format!(",{},{}", x.re, x.im)).collect::<String>()
            )
        };
        let rows: String = self.values.chunks(self.columns).enumerate().map(row).collect();
        format!("label{}\n{rows}", (0..self.columns).map(name).collect::<String>())
    }
}

#[cfg(test)]
mod tests {
    use super::super::clean;
    use super::*;

    #[test]
    fn csv_reads_as_people_and_programs_write_it() {
        for text in [
            &clean().to_csv(),
            "# im,re\n-0.001,0.5\n0,-2",
            ",label,re,im\n0,0,0.5,-0.001\n1,1,-2,0",
            "0.5,-0.001 # first\n-2,0",
            "note,Im,label,Re\na,0,1,-2\nb,-0.001,0,0.5",
            "# from numpy.savetxt\n5.0e-01 -1.0e-03\n  -2.0e+00   0.0e+00\n",
            " (5.0e-01-1.0e-03j)\n (-2.0e+00+0.0e+00j)\n",
            "0.5 - 0.001i\n-2",
            "sep=;\n\"Label\";\"Re\";\"Im\";\n1;-2;0;\n;;;\n0;0,5;−0,001;\n",
            "I\tQ\n0,5\t-0,001\n\n-2\t0\n",
            "re,im\n\"0,5\",\"-0,001\"\n-2,0\n",
        ] {
            assert_eq!(Table::from_csv(text), Ok(clean()), "{text}");
        }
    }

    #[test]
    fn a_bad_csv_is_told_by_its_line() {
        for (text, message) in [
            ("re,im\n1,2\n3,x", "line 3: 'x'"),
            ("1,2\n3,nan", "line 2: 'nan'"),
            ("1,2\n1,2,3,4", "line 2 has another"),
            ("0,1,2\n0,3,4", "line 2 has the label 0"),
            ("magnitude,phase\n1,2", "name them re and im"),
            ("1+0j\n0 1+0j", "not a number"),
            ("label,re\n0,2", "an im column"),
            ("re,im\n1,\n", "line 2: ''"),
            ("1,(2)", "'(2)'"),
            ("1,#DIV/0!", "'#DIV/0!'"),
            ("re,im\n", "no numbers"),
        ] {
            assert!(Table::from_csv(text).unwrap_err().contains(message), "{text}");
        }
    }
}
