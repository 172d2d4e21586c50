//! Writes NumPy's .npz, a zip file of arrays, a piece at a time.
//!
//! An array's header holds its length, and a zip file holds one array after another. So each array grows in
//! a nameless file beside the output, and they are joined at the end.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use bytemuck::Pod;
use num_complex::Complex32;
use zip::write::{SimpleFileOptions, ZipWriter};

use super::error::{Error, Result};
use super::files::AtomicFile;
use super::table::npy_header;

/// A type of number, with NumPy's name for it.
pub(crate) trait Element: Pod {
    const DESCRIPTION: &str;
}

macro_rules! elements {
    ($($type:ty: $name:literal),*) => {
        $(impl Element for $type { const DESCRIPTION: &str = $name; })*
    };
}
elements!(u8: "|u1", i64: "<i8", f32: "<f4", f64: "<f8", Complex32: "<c8");

struct Array {
    name: &'static str,
    description: &'static str,
    /// The length of each row, in an array of two dimensions.
    columns: Option<usize>,
    count: usize,
    spool: BufWriter<File>,
}

pub(crate) struct NpzWriter {
    path: PathBuf,
    file: AtomicFile,
    arrays: Vec<Array>,
}

impl NpzWriter {
    pub fn create(path: &Path) -> Result<Self> {
        Ok(Self { path: path.to_owned(), file: AtomicFile::create(path)?, arrays: Vec::new() })
    }

    /// Adds to the array of that name, which starts out empty. With `columns` the values are whole rows.
    pub fn extend<T: Element>(
        &mut self,
        name: &'static str,
        columns: Option<usize>,
        values: &[T],
    ) -> Result<()> {
        let refused = Error::io("write", &self.path);
        let place =
            self.arrays.iter().position(|array| array.name == name).unwrap_or(self.arrays.len());
        if place == self.arrays.len() {
            let spool = BufWriter::new(self.file.scratch().map_err(&refused)?);
            self.arrays.push(Array { name, description: T::DESCRIPTION, columns, count: 0, spool });
        }
        self.arrays[place].count += values.len();
        self.arrays[place].spool.write_all(bytemuck::cast_slice(values)).map_err(refused)
    }

    /// Gives the file its name.
    pub fn finish(mut self) -> Result<()> {
        let join = |file: &mut File| -> io::Result<()> {
            let mut zip = ZipWriter::new(BufWriter::new(file));
            for Array { name, description, columns, count, spool } in self.arrays {
                let shape = columns.map_or(vec![count], |columns| vec![count / columns, columns]);
                zip.start_file(
                    format!("{name}.npy"),
                    SimpleFileOptions::default().large_file(true),
                )?;
                zip.write_all(&npy_header(description, &shape))?;
                let mut spool = spool.into_inner()?;
                spool.rewind()?;
                io::copy(&mut io::BufReader::with_capacity(1 << 18, spool), &mut zip)?;
            }
            zip.finish()?.flush()
        };
        join(self.file.file()).map_err(Error::io("write", &self.path))?;
        self.file.commit()
    }
}
