//! Tables in NumPy's .npy format, which numpy.lib.format describes.

use super::Table;

const NPY_MAGIC: &[u8] = b"\x93NUMPY";

impl Table {
    /// An array of one or two dimensions: complex, or real with I and Q in turn along the last.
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
        let (size, complex) = match kind.as_str() {
            "<f4" | "<c8" => (4, kind == "<c8"),
            "<f8" | "<c16" => (8, kind == "<c16"),
            _ => return Err(format!("its type is {kind:.12}; save it as complex64")),
        };
        let [rows, width] = match shape[..] {
            [rows] if complex => [rows, 1],
            [rows, width] if width > 0 && (complex || width % 2 == 0) => [rows, width],
            _ => return Err("its shape must be labels, or labels × symbols, of complex numbers; or labels × 2 of real ones".into()),
        };
        let item = size * (1 + usize::from(complex));
        if rows.checked_mul(width).and_then(|count| count.checked_mul(item)) != Some(data.len()) {
            return Err(format!(
                "it claims {rows} × {width} numbers and holds {} bytes; is it cut short?",
                data.len()
            ));
        }
        let place = |i: usize| if by_column { i % width * rows + i / width } else { i };
        let reals = (0..rows * width).flat_map(|i| data[place(i) * item..][..item].chunks(size));
        let reals: Vec<f32> = reals
            .map(|bytes| match bytes.try_into() {
                Ok(bytes) => f64::from_le_bytes(bytes) as f32,
                Err(_) => bytemuck::pod_read_unaligned(bytes),
            })
            .collect();
        Ok(Self {
            values: bytemuck::cast_slice(&reals).to_vec(),
            columns: if complex { width } else { width / 2 },
        })
    }

    /// As complex64, with a second dimension only if there are several columns.
    pub fn to_npy(&self) -> Vec<u8> {
        let columns = if self.columns == 1 { String::new() } else { format!(" {}", self.columns) };
        let rows = self.values.len() / self.columns;
        let header =
            format!("{{'descr': '<c8', 'fortran_order': False, 'shape': ({rows},{columns}), }}");
        [
            NPY_MAGIC,
            &[1, 0, 118, 0],
            format!("{header:117}\n").as_bytes(),
            bytemuck::cast_slice(&self.values),
        ]
        .concat()
    }
}

#[cfg(test)]
mod tests {
    use super::super::clean;
    use super::*;

    #[test]
    fn a_cut_file_and_a_false_size_are_refused() {
        for table in [clean(), Table { columns: 2, ..clean() }] {
            let bytes = table.to_npy();

            assert!((0..bytes.len()).all(|length| Table::from_npy(&bytes[..length]).is_err()));
        }
        let huge = b"\x93NUMPY\x01\0\x30\0{'descr': '<c8', 'shape': (9999999999999999, 9)}";
        assert!(Table::from_npy(huge).unwrap_err().contains("claims"));
    }
}
