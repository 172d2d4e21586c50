//! Works out what a rectangle of numbers means: which are labels, and which are I and Q.

use num_complex::Complex32;

use super::labels;
use crate::base::text::shown;

/// Rows of equal length, one after another.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Table {
    pub values: Vec<Complex32>,
    pub columns: usize,
}

/// Cells as the file has them, in rows of equal length.
pub(super) struct Grid {
    pub rows: Vec<Vec<String>>,
    /// The line of each row, in a text file.
    pub lines: Vec<usize>,
}

/// `1.5`, or as Python and MATLAB write complex numbers: `(1.5-2e-3j)`, `1.5 + 2i`. Also says which.
pub(super) fn number(cell: &str) -> Option<(Complex32, bool)> {
    let cell = cell.replace('−', "-").replace(" + ", "+").replace(" - ", "-");
    let real = |text: &str| text.trim().parse::<f32>().ok().filter(|x| x.is_finite());
    let Some(both) = cell.trim_matches(['(', ')']).strip_suffix(['j', 'i', 'J', 'I']) else {
        return Some((real(&cell)?.into(), false));
    };
    let mut signs = both.rmatch_indices(['+', '-']).map(|(at, _)| at);
    let (re, im) = both.split_at(signs.find(|&at| !both[..at].ends_with(['e', 'E'])).unwrap_or(0));
    // MATLAB joins a negative part on with a plus when told to print "%g+%gi".
    let re = re.strip_suffix('+').unwrap_or(re);
    Some((Complex32::new(if re.is_empty() { 0.0 } else { real(re)? }, real(im)?), true))
}

const NAME_THEM: &str = "add a header such as label,re,im, or save complex numbers";

impl Grid {
    pub fn width(&self) -> usize {
        self.rows.first().map_or(0, Vec::len)
    }

    pub fn place(&self, row: usize) -> String {
        self.lines.get(row).map_or(format!("row {}", row + 1), |line| format!("line {line}"))
    }

    pub fn column(&self, column: usize) -> Vec<&str> {
        self.rows.iter().map(|row| row[column].as_str()).collect()
    }

    pub fn labels(&self, column: usize) -> Option<Vec<usize>> {
        labels::read(&self.column(column))
    }

    pub fn required_labels(&self, column: usize) -> Result<Vec<usize>, String> {
        self.labels(column)
            .ok_or_else(|| labels::fault(&self.column(column), |row| self.place(row)))
    }

    /// Whether any cell of that column is written as a complex number.
    pub fn is_complex(&self, column: usize) -> bool {
        self.rows.iter().filter_map(|row| number(row.get(column)?)).any(|(_, complex)| complex)
    }

    /// The table in these `columns`, which are whole symbols or `paired` as I and Q, in the order of `labels`.
    pub fn table(
        &self,
        columns: &[usize],
        paired: bool,
        labels: Option<Vec<usize>>,
    ) -> Result<Table, String> {
        let mut order: Vec<usize> = (0..self.rows.len()).collect();
        labels.inspect(|labels| order.sort_by_key(|&row| labels[row]));
        let mut values = Vec::new();
        for (row, &column) in order.iter().flat_map(|&row| columns.iter().map(move |c| (row, c))) {
            let cell = &self.rows[row][column];
            let value = number(cell).filter(|(value, _)| !paired || value.im == 0.0);
            values.push(
                value
                    .ok_or_else(|| {
                        format!("{}: '{}' is not a number", self.place(row), shown(cell))
                    })?
                    .0,
            );
        }
        if paired {
            values = values.chunks(2).map(|pair| Complex32::new(pair[0].re, pair[1].re)).collect();
        }
        Ok(Table { values, columns: columns.len() >> usize::from(paired) })
    }

    /// An array has one type, so labels that are saved beside complex points become complex too. Two rows
    /// are too few to tell them from symbols.
    fn complex_labels(&self) -> Option<Vec<usize>> {
        let real = |cell| number(cell).filter(|(x, _)| x.im == 0.0).map(|(x, _)| x.re.to_string());
        let cells: Vec<String> = self.column(0).into_iter().map(real).collect::<Option<_>>()?;
        let cells: Vec<&str> = cells.iter().map(String::as_str).collect();
        labels::read(&cells).filter(|labels| labels.len() > 2 && self.width() > 1)
    }

    fn transposed(&self) -> Self {
        let row = |column| self.column(column).into_iter().map(str::to_owned).collect();
        Self { rows: (0..self.width()).map(row).collect(), lines: Vec::new() }
    }

    /// The table in a grid whose columns have no names.
    pub fn interpret(&self) -> Result<Table, String> {
        let (height, width) = (self.rows.len(), self.width());
        let all: Vec<usize> = (0..width).collect();
        if width == 0 {
            return Err("it holds no numbers; give a row of re,im for each label".into());
        }
        let is_complex = all.iter().any(|&column| self.is_complex(column));
        if height == 1 && width > 1 {
            let points = self.transposed().table(&[0], false, None)?;
            return if is_complex { Ok(points) } else { points.on_one_axis() };
        }
        if is_complex {
            if let Some(labels) = self.complex_labels() {
                return self.table(&all[1..], false, Some(labels));
            } else if height == 2 && self.transposed().complex_labels().is_some() {
                return self.transposed().interpret();
            }
            let has_labels = width > 1 && !self.is_complex(0);
            let labels = has_labels.then(|| self.required_labels(0)).transpose()?;
            return self.table(&all[usize::from(has_labels)..], false, labels);
        }
        match (height, width) {
            (_, 1) => self.table(&all, false, None),
            (2, 2) => {
                // Either way round it is two points. A constellation is centred on zero.
                let offset = |table: &Table| table.values.iter().sum::<Complex32>().norm();
                let rows = self.table(&all, true, None)?;
                let columns = self.transposed().table(&all, true, None)?;
                Ok(if offset(&columns) < 1e-3 * offset(&rows) { columns } else { rows })
            }
            (2 | 3, _) if width.is_power_of_two() && width > 2 => self.transposed().interpret(),
            _ if width % 2 == 1 => match (self.labels(0), self.labels(width - 1)) {
                (None, Some(labels)) => self.table(&all[..width - 1], true, Some(labels)),
                _ => self.table(&all[1..], true, Some(self.required_labels(0)?)),
            },
            (3.., _) if self.labels(0).is_some() => {
                Err(format!("its first column could be labels or I; {NAME_THEM}"))
            }
            _ => self.table(&all, true, None),
        }
    }
}

impl Table {
    /// Real numbers in one row are the levels of one axis if they look like that: all different, and
    /// symmetric about zero or not below it. Otherwise they may be I and Q in turn.
    fn on_one_axis(self) -> Result<Self, String> {
        let mut levels: Vec<f32> = self.values.iter().map(|x| x.re).collect();
        levels.sort_by(f32::total_cmp);
        let mirrored = |(a, b): (&f32, &f32)| (a + b).abs() <= 1e-3 * levels[0].abs();
        let is_symmetric = levels.iter().zip(levels.iter().rev()).all(mirrored);
        if levels.is_sorted_by(|a, b| a < b) && (is_symmetric || levels[0] >= 0.0) {
            return Ok(self);
        }
        Err(format!(
            "its {} real numbers could be points on one axis, or I and Q in turn; save complex numbers, or two columns",
            levels.len()
        ))
    }
}
