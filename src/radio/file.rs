//! IQ files as radios. They are read and written at full speed.

use std::io::Write;
use std::path::{Path, PathBuf};

use num_complex::Complex32;

use super::format::Format;
use super::sigmf::{self, Capture, Pair};
use super::{Reading, Sink, Source};
use crate::base::error::{Error, Result};
use crate::base::files::{AtomicFile, is_stream, open_stream};
use crate::base::input::Input;
use crate::base::stop::Stop;

/// Zeros at each end of a transmission, so that another tool's filters can settle.
const MARGIN: usize = 256;
const SILENCE: [Complex32; 1024] = [Complex32::ZERO; 1024];

/// A pipe or device carries cf32 unless its name says otherwise.
fn raw_format(path: &Path) -> Result<Format> {
    Format::from_extension(path).or(is_stream(path).then_some(Format::F32)).ok_or_else(|| {
        Error::content(
            path,
            "the name must give the sample format: end it in .cf32, .cs16, .cs8 or .sigmf-meta",
        )
    })
}

pub(crate) struct FileSource {
    input: Input,
    format: Format,
    bytes: Vec<u8>,
    pub capture: Capture,
}

impl FileSource {
    pub fn open(path: &Path, stop: &Stop) -> Result<Self> {
        let (input, (format, capture)) = match Pair::named(path) {
            Some(pair) => {
                let meta = sigmf::read_meta(&pair.meta)?;
                (Input::open(&pair.data, stop)?, meta)
            }
            None => (Input::open(path, stop)?, (raw_format(path)?, Capture::default())),
        };
        Ok(Self { input, format, bytes: Vec::new(), capture })
    }
}

impl Source for FileSource {
    fn read(&mut self, samples: &mut [Complex32]) -> Result<Reading> {
        let size = self.format.sample_bytes();
        let bytes = if self.format == Format::F32 {
            bytemuck::cast_slice_mut(samples)
        } else {
            self.bytes.resize(samples.len() * size, 0);
            self.bytes.as_mut_slice()
        };
        // A pipe may stop in the middle of a sample. A file that does so loses that half sample.
        let mut filled = self.input.read(bytes, size)?;
        let whole = filled.next_multiple_of(size);
        filled += self.input.read(&mut bytes[filled..whole], whole - filled)?;
        if self.format != Format::F32 {
            self.format.decode(&self.bytes[..filled], samples);
        }
        Ok(if filled < size { Reading::End } else { Reading::Samples(filled / size) })
    }
}

enum Target {
    File(AtomicFile),
    Stream(Box<dyn Write + Send>),
}

/// A file appears under its name when it is finished.
pub(crate) struct FileSink {
    target: Option<Target>,
    meta: Option<AtomicFile>,
    path: PathBuf,
    format: Format,
    capture: Capture,
    scratch: Vec<u8>,
    written: u64,
}

impl FileSink {
    pub fn create(path: &Path, capture: Capture) -> Result<Self> {
        let (path, format, meta) = match Pair::named(path) {
            Some(pair) => (pair.data, Format::F32, Some(AtomicFile::create(&pair.meta)?)),
            None => (path.to_owned(), raw_format(path)?, None),
        };
        let target = if is_stream(&path) {
            Target::Stream(open_stream(&path)?)
        } else {
            Target::File(AtomicFile::create(&path)?)
        };
        Ok(Self {
            target: Some(target),
            meta,
            path,
            format,
            capture,
            scratch: Vec::new(),
            written: 0,
        })
    }

    /// After a failure the draft is gone, so a damaged recording never replaces an earlier file.
    pub fn write(&mut self, samples: &[Complex32]) -> Result<()> {
        let bytes = self.format.encode(samples, &mut self.scratch);
        let written = match &mut self.target {
            Some(Target::File(file)) => file.file().write_all(bytes),
            Some(Target::Stream(stream)) => stream.write_all(bytes).and_then(|()| stream.flush()),
            None => Ok(()),
        };
        self.written += samples.len() as u64;
        written.inspect_err(|_| self.target = None).map_err(Error::io("write", &self.path))
    }

    fn write_silence(&mut self, count: usize) -> Result<()> {
        (0..count)
            .step_by(SILENCE.len())
            .try_for_each(|at| self.write(&SILENCE[..SILENCE.len().min(count - at)]))
    }

    /// Gives the files their names.
    pub fn close(&mut self) -> Result<()> {
        match self.target.take() {
            Some(Target::File(file)) => file.commit()?,
            Some(Target::Stream(_)) => {}
            None => return Ok(()),
        }
        self.meta
            .take()
            .map_or(Ok(()), |meta| meta.finish(sigmf::meta_text(self.capture).as_bytes()))
    }
}

impl Sink for FileSink {
    fn send(&mut self, burst: &[Complex32], pause: usize) -> Result<()> {
        if self.written == 0 {
            self.write_silence(MARGIN)?;
        }
        self.write(burst)?;
        self.write_silence(pause)
    }

    fn finish(&mut self) -> Result<u64> {
        self.write_silence(MARGIN)?;
        self.close().map(|()| self.written)
    }
}
