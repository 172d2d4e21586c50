//! IQ files as radios. They are read and written at full speed.

mod sigmf;

use std::io::Write;
use std::path::{Path, PathBuf};

use num_complex::Complex32;

use crate::base::sample_format::Format;
pub(crate) use sigmf::Capture;
use sigmf::Pair;

use super::{Chunk, Sink, Source, Transmission};
use crate::base::buffers::Refill;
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
    spare: Chunk,
    /// Two antennas' samples, as the file has them.
    interleaved: Vec<Complex32>,
    /// The antennas that are handed on. The file may hold more.
    pub antennas: usize,
    position: u64,
    /// Where samples were lost in the recording, last first.
    gaps: Vec<u64>,
    pub capture: Capture,
}

impl FileSource {
    /// Without a number of `antennas` it gives all that the file tells of.
    pub fn open(path: &Path, antennas: Option<usize>, stop: &Stop) -> Result<Self> {
        let (input, (format, mut capture, mut gaps)) = match Pair::named(path) {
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
        let channels = *capture.channels.get_or_insert(antennas.unwrap_or(1));
        let antennas = antennas.unwrap_or(channels);
        if antennas > channels {
            return Err(Error::content(
                path,
                format!("it holds one channel; leave out --antennas {antennas}"),
            ));
        }
        let (bytes, spare, interleaved) = Default::default();
        Ok(Self { input, format, bytes, spare, interleaved, antennas, position: 0, gaps, capture })
    }

    /// Fills `samples` with up to `count` of each of the file's `channels`, in its own order.
    fn read_into(
        &mut self,
        samples: &mut Vec<Complex32>,
        count: usize,
        channels: usize,
    ) -> Result<()> {
        samples.resize(count * channels, Complex32::ZERO);
        let size = self.format.sample_bytes() * channels;
        let bytes = if self.format == Format::F32 {
            bytemuck::cast_slice_mut(samples)
        } else {
            self.bytes.resize(count * size, 0);
            self.bytes.as_mut_slice()
        };
        // A pipe may stop in the middle of a sample. A file that does so loses that half sample.
        let mut filled = self.input.read(bytes, size)?;
        let whole = filled.next_multiple_of(size);
        filled += self.input.read(&mut bytes[filled..whole], whole - filled)?;
        if self.format != Format::F32 {
            self.format.decode(&self.bytes[..filled], samples);
        }
        samples.truncate(filled / size * channels);
        Ok(())
    }
}

impl Source for FileSource {
    fn read(&mut self) -> Result<Option<Chunk>> {
        let after_gap = self.gaps.pop_if(|at| *at <= self.position).is_some();
        let until_gap = self.gaps.last().map_or(u64::MAX, |at| at - self.position);
        let Chunk { mut samples, mut second, .. } = std::mem::take(&mut self.spare);
        let channels = self.capture.channels.unwrap_or(1);
        let count = until_gap.min((CHUNK_SAMPLES / channels) as u64) as usize;
        if channels == 1 {
            self.read_into(&mut samples, count, channels)?;
        } else {
            let mut interleaved = std::mem::take(&mut self.interleaved);
            self.read_into(&mut interleaved, count, channels)?;
            samples.resize(interleaved.len() / 2, Complex32::ZERO);
            second.resize(samples.len(), Complex32::ZERO);
            let pairs = samples.iter_mut().zip(&mut second).zip(interleaved.as_chunks().0);
            pairs.for_each(|((first, second), &[a, b])| (*first, *second) = (a, b));
            second.truncate(samples.len() * (self.antennas - 1));
            self.interleaved = interleaved;
        }
        self.position += samples.len() as u64;
        Ok((!samples.is_empty()).then_some(Chunk {
            samples,
            second,
            after_gap,
            lost: 0,
            time: None,
        }))
    }

    fn recycle(&mut self, chunk: Chunk) {
        self.spare = chunk;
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
    interleaved: Vec<Complex32>,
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
            interleaved: Vec::new(),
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
        self.written += (samples.len() / self.capture.channels.unwrap_or(1)) as u64;
        written.inspect_err(|_| self.target = None).map_err(Error::io("write", &self.path))
    }

    /// The same for each antenna that its [`Capture`] tells of.
    pub fn write_antennas(&mut self, [first, second]: [&[Complex32]; 2]) -> Result<()> {
        if self.capture.channels != Some(2) {
            return self.write(first);
        }
        let mut interleaved = std::mem::take(&mut self.interleaved);
        interleaved.refill(first.iter().zip(second).flat_map(|(&a, &b)| [a, b]));
        let written = self.write(&interleaved);
        self.interleaved = interleaved;
        written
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
