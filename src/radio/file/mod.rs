//! IQ files as radios. They are read and written at full speed.

mod sigmf;

use std::io::Write;
use std::path::{Path, PathBuf};

use num_complex::Complex32;

use crate::base::sample_format::Format;
pub(crate) use sigmf::Capture;
use sigmf::Pair;

use super::{Chunk, Sink, Source, Transmission};
use crate::base::error::{Error, Result};
use crate::base::files::{AtomicFile, is_output_stream, open_stream};
use crate::base::input::Input;
use crate::base::stop::Stop;

/// Zeros at each end of a transmission, so that another tool's filters can settle.
const MARGIN: usize = 256;
const CHUNK_SAMPLES: usize = 1 << 15;
const SILENCE: [Complex32; 1024] = [Complex32::ZERO; 1024];

/// A pipe or device carries cf32 unless its name says otherwise.
fn raw_format(path: &Path) -> Result<Format> {
    Format::from_extension(path).or(is_output_stream(path).then_some(Format::F32)).ok_or_else(
        || {
            Error::content(
                path,
                "the name must give the sample format: end it in .cf32, .cs16, .cs8 or .sigmf-meta",
            )
        },
    )
}

pub(crate) struct FileSource {
    input: Input,
    format: Format,
    bytes: Vec<u8>,
    spare: Vec<Complex32>,
    position: u64,
    /// Where samples were lost in the recording, last first.
    gaps: Vec<u64>,
    pub capture: Capture,
}

impl FileSource {
    pub fn open(path: &Path, stop: &Stop) -> Result<Self> {
        let (input, (format, capture, mut gaps)) = match Pair::named(path) {
            Some(pair) if !pair.meta.exists() && path.is_file() && path != pair.data => {
                return Err(Error::content(
                    path,
                    "a SigMF archive; unpack it with `tar xf`, and give the .sigmf-meta file",
                ));
            }
            Some(pair) => {
                let meta = sigmf::read_meta(&pair.meta)?;
                (Input::open(&pair.data, stop)?, meta)
            }
            None => (Input::open(path, stop)?, (raw_format(path)?, Capture::default(), Vec::new())),
        };
        gaps.sort_unstable_by(|a, b| b.cmp(a));
        gaps.dedup();
        Ok(Self { input, format, bytes: Vec::new(), spare: Vec::new(), position: 0, gaps, capture })
    }
}

impl Source for FileSource {
    fn read(&mut self) -> Result<Option<Chunk>> {
        let after_gap = self.gaps.pop_if(|at| *at <= self.position).is_some();
        let until_gap = self.gaps.last().map_or(u64::MAX, |at| at - self.position);
        let mut samples = std::mem::take(&mut self.spare);
        samples.resize(until_gap.min(CHUNK_SAMPLES as u64) as usize, Complex32::ZERO);
        let size = self.format.sample_bytes();
        let bytes = if self.format == Format::F32 {
            bytemuck::cast_slice_mut(&mut samples)
        } else {
            self.bytes.resize(samples.len() * size, 0);
            self.bytes.as_mut_slice()
        };
        // A pipe may stop in the middle of a sample. A file that does so loses that half sample.
        let mut filled = self.input.read(bytes, size)?;
        let whole = filled.next_multiple_of(size);
        filled += self.input.read(&mut bytes[filled..whole], whole - filled)?;
        if self.format != Format::F32 {
            self.format.decode(&self.bytes[..filled], &mut samples);
        }
        samples.truncate(filled / size);
        self.position += samples.len() as u64;
        Ok((filled >= size).then_some(Chunk { samples, after_gap, lost: 0, time: None }))
    }

    fn recycle(&mut self, samples: Vec<Complex32>) {
        self.spare = samples;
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
    gaps: Vec<u64>,
}

impl FileSink {
    pub fn create(path: &Path, capture: Capture) -> Result<Self> {
        let (path, format, meta) = match Pair::named(path) {
            Some(pair) => (pair.data, Format::F32, Some(AtomicFile::create(&pair.meta)?)),
            None => (path.to_owned(), raw_format(path)?, None),
        };
        let target = if is_output_stream(&path) {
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
            gaps: Vec::new(),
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

    /// Notes in the metadata that samples were lost here.
    pub fn mark_gap(&mut self) {
        if self.gaps.last().copied().unwrap_or(0) < self.written
            && self.gaps.len() < sigmf::MAX_GAPS
        {
            self.gaps.push(self.written);
        }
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
        self.meta.take().map_or(Ok(()), |meta| {
            meta.finish(sigmf::meta_text(self.capture, &self.gaps).as_bytes())
        })
    }

    fn lay_out(&mut self, Transmission { samples, pause, .. }: &Transmission) -> Result<()> {
        if self.written == 0 {
            self.write_silence(MARGIN)?;
        }
        self.write(samples)?;
        self.write_silence(*pause)
    }
}

impl Sink for FileSink {
    fn send(&mut self, transmission: Transmission) -> Result<()> {
        self.lay_out(&transmission)
    }

    fn finish(&mut self) -> Result<u64> {
        self.write_silence(MARGIN)?;
        self.close().map(|()| self.written)
    }
}

/// A sink that also keeps a recording of what it is given.
pub(crate) struct Recorded(pub Box<dyn Sink>, pub FileSink);

impl Sink for Recorded {
    fn send(&mut self, transmission: Transmission) -> Result<()> {
        self.1.lay_out(&transmission)?;
        self.0.send(transmission)
    }

    fn has_room(&self) -> bool {
        self.0.has_room()
    }

    fn finish(&mut self) -> Result<u64> {
        self.1.finish()?;
        self.0.finish()
    }
}
