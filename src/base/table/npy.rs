//! Tables in NumPy's .npy format, which numpy.lib.format describes.

use super::grid::{Grid, Table};

const NPY_MAGIC: &[u8] = b"\x93NUMPY";

/// A type of number, as NumPy describes it: `<c8`.
struct Element {
    kind: char,
    bytes: usize,
    big_endian: bool,
}

impl Element {
    fn named(name: &str) -> Option<Self> {
        let (kind, bytes) = (name.chars().nth(1)?, name.get(2..)?.parse().ok()?);
        let is_known =
            matches!((kind, bytes), ('i' | 'u', 1 | 2 | 4 | 8) | ('f', 4 | 8) | ('c', 8 | 16));
        is_known.then_some(Self { kind, bytes, big_endian: name.starts_with('>') })
    }

    fn real(&self, bytes: &[u8]) -> f64 {
        let append = |sum: u64, &byte: &u8| sum << 8 | u64::from(byte);
        let word = if self.big_endian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rfold(0, append)
        };
        let spare = 64 - 8 * bytes.len();
        match (self.kind, bytes.len()) {
            ('u', _) => word as f64,
            ('i', _) => ((word << spare) as i64 >> spare) as f64,
            (_, 4) => f32::from_bits(word as u32).into(),
            _ => f64::from_bits(word),
        }
    }

    /// With digits enough to give the same `f32` back.
    fn text(&self, bytes: &[u8]) -> String {
        let single = |bytes| self.real(bytes) as f32;
        match bytes.split_at(bytes.len() / 2) {
            (re, im) if self.kind == 'c' => format!("{}{:+}j", single(re), single(im)),
            _ => single(bytes).to_string(),
        }
    }
}

impl Table {
    /// An array of one or two dimensions: complex, or real and read as a text file with no header is.
    pub fn from_npy(bytes: &[u8]) -> Result<Self, String> {
        let parts = || {
            let rest = bytes.strip_prefix(NPY_MAGIC)?;
            let (length, rest) =
                rest.get(2..)?.split_at_checked(if rest[0] == 1 { 2 } else { 4 })?;
            let (header, data) = rest.split_at_checked(
                length.iter().rfold(0, |sum, &byte| sum << 8 | usize::from(byte)),
            )?;
            let header = std::str::from_utf8(header).ok()?.replace([' ', '\''], "");
            let after = |key: &str, end: char| {
                Some(header.split_once(key)?.1.split_once(end)?.0.to_owned())
            };
            let sides = after("shape:(", ')')?;
            let shape: Option<Vec<usize>> =
                sides.split_terminator(',').map(|side| side.parse().ok()).collect();
            Some((after("descr:", ',')?, header.contains("fortran_order:True"), shape?, data))
        };
        let (kind, by_column, shape, data) =
            parts().ok_or("not a whole NumPy array; save it again with numpy.save")?;
        let element = Element::named(&kind)
            .ok_or_else(|| format!("its type is {kind:.12}; save it as complex64"))?;
        let count = shape.iter().try_fold(1, |count: usize, &side| count.checked_mul(side));
        if count.and_then(|count| count.checked_mul(element.bytes)) != Some(data.len()) {
            return Err(format!(
                "it claims the shape {shape:?} and holds {} bytes; is it cut short?",
                data.len()
            ));
        }
        let sides: Vec<usize> = shape.iter().copied().filter(|&side| side != 1).collect();
        let [rows, width, parts] = match sides[..] {
            _ if data.is_empty() => [0, 0, 0],
            [width] if shape[0] == width && shape.len() > 1 => [width, 1, 1],
            [width] => [1, width, 1],
            [rows, width] => [rows, width, 1],
            [rows, width, 2] if element.kind != 'c' => [rows, width, 2],
            _ => {
                return Err(format!(
                    "its shape is {shape:?}; save labels, or labels × symbols, of complex numbers"
                ));
            }
        };
        let cell = |row: usize, i: usize| {
            let (column, part) = (i / parts, i % parts);
            let place = if by_column {
                (part * width + column) * rows + row
            } else {
                row * width * parts + i
            };
            element.text(&data[place * element.bytes..][..element.bytes])
        };
        let rows =
            (0..rows).map(|row| (0..width * parts).map(|i| cell(row, i)).collect()).collect();
        let grid = Grid { rows, lines: Vec::new() };
        if parts == 2 {
            grid.table(&Vec::from_iter(0..2 * width), true, None)
        } else {
            grid.interpret()
        }
    }

    /// As complex64, with a second dimension only if there are several columns.
    pub fn to_npy(&self) -> Vec<u8> {
        let shape = [self.values.len() / self.columns, self.columns];
        let header = npy_header("<c8", &shape[..if self.columns == 1 { 1 } else { 2 }]);
        [&header, bytemuck::cast_slice(&self.values)].concat()
    }
}

/// What comes before the numbers of an array. `description` is their type, such as `<c8`.
pub(crate) fn npy_header(description: &str, shape: &[usize]) -> Vec<u8> {
    let sides: String = shape.iter().map(|side| format!("{side},")).collect();
    let header =
        format!("{{'descr': '{description}', 'fortran_order': False, 'shape': ({sides}), }}");
    [NPY_MAGIC, &[1, 0, 118, 0], format!("{header:117}\n").as_bytes()].concat()
}
