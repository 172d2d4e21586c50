//! A file or a pipe as a sending radio, or as the record of one.

use std::io::Write;
use std::path::{Path, PathBuf};

use num_complex::Complex32;

use super::placement::{Converter, Placement};
use crate::base::buffers::Refill;
use crate::base::claims::{Access, claim, identity};
use crate::base::error::{Error, Result};
use crate::base::files::{AtomicFile, is_output_stream, open_stream};
use crate::base::pool;
use crate::base::sample_format::SampleFormat;
use crate::radio::device::HealthLog;
use crate::radio::recording::Capture;
use crate::radio::recording::sigmf::{self, Pair};
use crate::radio::{Sink, Transmission};

/// Zeros at each end of a transmission, so that another tool's filters can settle.
const MARGIN: usize = 256;
const SILENCE: [Complex32; 1024] = [Complex32::ZERO; 1024];

/// What the name tells, or else what was `given`. A pipe or device otherwise carries cf32.
fn raw_format(path: &Path, given: Option<SampleFormat>) -> Result<SampleFormat> {
    let refuse = |problem| Error::content(path, problem);
    if path.extension().is_some_and(|end| end.eq_ignore_ascii_case("wav")) {
        return Err(refuse("WAV is read but not written; end the name in .sigmf-meta or .cs16"));
    }
    let piped = is_output_stream(path).then_some(SampleFormat::CF32);
    SampleFormat::of_file(path).or(given).or(piped).ok_or_else(|| {
        refuse("the name must give the sample format: end it in .cf32, .cs16, .cs8 or .sigmf-meta, or give --sample-format")
    })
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
    format: SampleFormat,
    capture: Capture,
    scratch: Vec<u8>,
    interleaved: Vec<Complex32>,
    written: u64,
    gaps: Vec<u64>,
    /// For each antenna, with the buffer that it works in.
    converters: Vec<(Converter, Vec<Complex32>)>,
    /// Where it counts the samples that pass full scale.
    health: HealthLog,
}

impl FileSink {
    /// `format` is for a name that does not tell one.
    pub fn create(
        path: &Path,
        capture: Capture,
        format: Option<SampleFormat>,
        health: &HealthLog,
    ) -> Result<Self> {
        let pair = Pair::named(path);
        // A bare name stands for a pair that is there already, which its own claim does not cover.
        if let Some(pair) = pair.as_ref().filter(|pair| identity(&pair.data) != identity(path)) {
            claim(&pair.data, Access::Write)?;
        }
        let (path, format, meta) = match pair {
            Some(pair) => (
                pair.data,
                format.unwrap_or(SampleFormat::CF32),
                Some(AtomicFile::create(&pair.meta)?),
            ),
            None => (path.to_owned(), raw_format(path, format)?, None),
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
            converters: Vec::new(),
            health: health.clone(),
        })
    }

    /// Puts the samples at another rate or centre.
    pub fn placing(self, placement: Placement) -> Self {
        let each = (0..self.antennas()).filter_map(|_| placement.converter(false));
        Self { converters: each.map(|converter| (converter, Vec::new())).collect(), ..self }
    }

    fn antennas(&self) -> usize {
        self.capture.channels.unwrap_or(1)
    }

    /// Takes the samples of each antenna that its [`Capture`] tells of. A second that has none is silent.
    pub fn write_antennas(&mut self, antennas: [&[Complex32]; 2]) -> Result<()> {
        if self.converters.is_empty() {
            return self.interleave(antennas);
        }
        let mut converters = std::mem::take(&mut self.converters);
        let written = (0..antennas[0].len()).step_by(SILENCE.len()).try_for_each(|first| {
            let count = SILENCE.len().min(antennas[0].len() - first);
            for ((converter, buffer), samples) in converters.iter_mut().zip(antennas) {
                buffer.refill(
                    samples.get(first..first + count).unwrap_or(&SILENCE[..count]).iter().copied(),
                );
                converter.convert(buffer, false);
            }
            self.interleave([&converters[0].1, converters.get(1).map_or(&[], |own| &own.1)])
        });
        self.converters = converters;
        written
    }

    fn interleave(&mut self, [first, second]: [&[Complex32]; 2]) -> Result<()> {
        if self.antennas() == 1 {
            return self.store(first);
        }
        let mut interleaved = std::mem::take(&mut self.interleaved);
        let second = second.iter().chain(std::iter::repeat(&Complex32::ZERO));
        interleaved.refill(first.iter().zip(second).flat_map(|(&a, &b)| [a, b]));
        let written = self.store(&interleaved);
        self.interleaved = interleaved;
        written
    }

    /// After a failure the draft is gone, so a damaged recording never replaces an earlier file.
    fn store(&mut self, samples: &[Complex32]) -> Result<()> {
        self.health.count_saturated(self.format.clipped(samples));
        let bytes = self.format.encode(samples, &mut self.scratch);
        let written = match &mut self.target {
            Some(Target::File(file)) => file.file().write_all(bytes),
            Some(Target::Stream(stream)) => stream.write_all(bytes).and_then(|()| stream.flush()),
            None => Ok(()),
        };
        self.written += (samples.len() / self.antennas()) as u64;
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
        (0..count).step_by(SILENCE.len()).try_for_each(|at| {
            self.write_antennas([&SILENCE[..SILENCE.len().min(count - at)], &[]])
        })
    }

    /// Gives the files their names.
    pub fn close(&mut self) -> Result<()> {
        match self.target.take() {
            Some(Target::File(file)) => file.commit()?,
            Some(Target::Stream(_)) => {}
            None => return Ok(()),
        }
        self.meta.take().map_or(Ok(()), |meta| {
            meta.finish(sigmf::meta_text(self.format, self.capture, &self.gaps).as_bytes())
        })
    }

    fn lay_out(
        &mut self,
        all @ Transmission { samples, second, pause, .. }: &Transmission,
    ) -> Result<()> {
        all.check_antennas(self.antennas())?;
        if self.written == 0 {
            self.write_silence(MARGIN)?;
        }
        self.write_antennas([samples, second])?;
        self.write_silence(*pause)
    }
}

impl Sink for FileSink {
    fn send(&mut self, transmission: Transmission) -> Result<()> {
        self.lay_out(&transmission)?;
        [transmission.samples, transmission.second].into_iter().for_each(pool::recycle);
        Ok(())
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
