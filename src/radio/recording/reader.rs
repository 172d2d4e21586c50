//! Finds out what kind of recording a file or a pipe holds, and reads its samples in flat memory.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use num_complex::Complex32;

use super::gnuradio::{self, Headers};
use super::layout::{Capture, Flaws, Layout, Segment, TO_THE_END};
use super::resemblance::{Resemblance, resemblance};
use super::sigmf::{MAX_META_BYTES, Meta, Pair};
use super::{archive, wav};
use crate::base::error::{Error, Result};
use crate::base::files::{is_stream, read_text};
use crate::base::input::Input;
use crate::base::sample_format::{SampleFormat, USUAL_FORMATS};
use crate::base::stop::Stop;

/// The bytes that a format is judged by.
const SPECIMEN_BYTES: usize = 1 << 15;
/// The bytes that a container is told by.
const START_BYTES: usize = 512;
/// Files that hold no samples as they stand: how each begins, and what it is.
const PACKED: [(&[u8], &str); 5] = [
    (b"\x1f\x8b\x08\x00", "gzip"),
    (b"\x1f\x8b\x08\x08", "gzip"),
    (b"\xfd7zXZ\x00", "xz"),
    (b"\x28\xb5\x2f\xfd", "zstd"),
    (b"PK\x03\x04", "zip"),
];

/// The format of raw samples whose name does not tell it, or tells it wrongly.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Unnamed {
    /// The name must tell it. A pipe carries cf32.
    #[default]
    Refused,
    Given(SampleFormat),
    /// What the bytes look like, where the name does not tell.
    Guessed,
}

/// How a recording's samples are turned into the node's.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Conversion {
    /// The rate that it is resampled from, in Hz, if it is.
    pub file_rate: Option<f64>,
    /// The frequency in the file that is moved to the centre, in Hz.
    pub shift: f64,
    /// Whether I and Q change places, which happens before the shift.
    pub swapped: bool,
}

/// What a recording is, for messages and for a diagnosis. Clones share the specimen.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    /// The file that holds the samples.
    pub path: PathBuf,
    /// "raw", "WAV" and so on.
    pub container: &'static str,
    pub format: SampleFormat,
    pub is_guessed: bool,
    pub capture: Capture,
    /// The file that states the capture: the same, or one beside it.
    pub described_in: PathBuf,
    /// What the user's flags already do to it, which any advice must count.
    pub conversion: Conversion,
    pub flaws: Flaws,
    /// The first bytes that are not silence, once they have been read.
    specimen: Arc<Mutex<Vec<u8>>>,
}

impl Origin {
    pub fn is_raw(&self) -> bool {
        self.container == "raw"
    }

    /// Another format that the samples so far look clearly more like.
    pub fn resemblance(&self) -> Option<Resemblance> {
        let specimen = self.specimen.lock().unwrap_or_else(PoisonError::into_inner).clone();
        resemblance(&specimen, Some(self.format))
    }
}

/// What tells of more samples, once the known segments have been read.
enum Sequel {
    Nothing,
    /// The bytes that follow, if they are no chunk.
    Wav,
    GnuRadio(Box<Headers>),
}

pub(crate) struct Reader {
    pub origin: Origin,
    input: Input,
    /// What is left of the current one, and those to come as far as they are known.
    segment: Segment,
    segments: VecDeque<Segment>,
    sequel: Sequel,
    wants_specimen: bool,
    bytes: Vec<u8>,
}

/// The format of a file with no header, and whether that is a guess.
fn raw_format(input: &mut Input, path: &Path, unnamed: Unnamed) -> Result<(SampleFormat, bool)> {
    match (unnamed, SampleFormat::of_file(path)) {
        (Unnamed::Given(format), _) | (_, Some(format)) => return Ok((format, false)),
        (Unnamed::Refused, None) if is_stream(path) => return Ok((SampleFormat::CF32, false)),
        _ => {}
    }
    let length = input.peek(START_BYTES)?.len();
    let should_have_header = path
        .extension()
        .is_some_and(|end| ["wav", "sigmf"].iter().any(|known| end.eq_ignore_ascii_case(known)));
    if length == 0 || (should_have_header && length < START_BYTES) {
        let problem = match length {
            0 => "it is empty; copy or record it again".into(),
            _ => format!("it is cut short, with only {length} bytes; copy or record it again"),
        };
        return Err(Error::content(&input.path, problem));
    }
    let likely = resemblance(input.peek(8 * SPECIMEN_BYTES)?, None).filter(|like| like.offset == 0);
    let remedy = match likely {
        Some(Resemblance { format, .. }) if unnamed == Unnamed::Guessed => {
            return Ok((format, true));
        }
        Some(Resemblance { format, .. }) => {
            format!("its bytes look like {format}, so give --sample-format {format}")
        }
        None => format!("give --sample-format {USUAL_FORMATS}"),
    };
    let usual = "rtl_sdr writes cu8, hackrf_transfer cs8, UHD cs16 and GNU Radio cf32";
    let problem = format!("the name does not tell the sample format; {remedy} ({usual})");
    Err(Error::content(&input.path, problem))
}

impl Reader {
    /// On a pipe it waits for the first bytes, which may be a header.
    pub fn open(path: &Path, unnamed: Unnamed, stop: &Stop) -> Result<Self> {
        let is_archive = |pair: &Pair| !pair.meta.exists() && path.exists() && path != pair.data;
        let reader = match Pair::named(path).filter(|pair| !is_archive(pair)) {
            Some(pair) => Self::of_pair(&pair, stop)?,
            None => Self::of_content(path, unnamed, stop)?,
        };
        let Origin { container, format, .. } = reader.origin;
        match unnamed {
            Unnamed::Given(given) if given != format => Err(Error::setting(
                "sample-format",
                given,
                format!(
                    "{} is {container}, and says that it holds {format}; leave the flag out",
                    path.display()
                ),
            )),
            _ => Ok(reader),
        }
    }

    fn of_pair(pair: &Pair, stop: &Stop) -> Result<Self> {
        let meta = Meta::parse(&read_text(&pair.meta, MAX_META_BYTES)?)
            .map_err(|problem| Error::content(&pair.meta, problem))?;
        let named = meta.dataset.as_ref().map(|name| pair.meta.with_file_name(name));
        let input = Input::open(named.as_ref().unwrap_or(&pair.data), stop)?;
        let layout = meta.layout(0, input.length);
        Ok(Self::new(input, "SigMF", layout, Sequel::Nothing).described_in(&pair.meta))
    }

    fn of_content(path: &Path, unnamed: Unnamed, stop: &Stop) -> Result<Self> {
        let mut input = Input::open(path, stop)?;
        let start = input.peek(START_BYTES)?.to_vec();
        if wav::is_wav(&start) {
            let layout = wav::read_header(&mut input)?;
            Ok(Self::new(input, "WAV", layout, Sequel::Wav))
        } else if gnuradio::is_header(&start) {
            Self::of_gnuradio(input, None)
        } else if let Some(headers) = gnuradio::detached(path) {
            let detached = Input::open(&headers, stop)?;
            Ok(Self::of_gnuradio(input, Some(detached))?.described_in(&headers))
        } else if archive::is_tar(&start) && is_stream(path) {
            Err(Error::content(&input.path, "an archive cannot be read from a pipe; give its file"))
        } else if archive::is_tar(&start) {
            Ok(Self::new(input, "SigMF archive", archive::read_index(path)?, Sequel::Nothing))
        } else if let Some((_, tool)) = PACKED.iter().find(|(magic, _)| start.starts_with(magic)) {
            Err(Error::content(&input.path, format!("it is packed with {tool}; unpack it first")))
        } else {
            let (format, is_guessed) = raw_format(&mut input, path, unnamed)?;
            let layout = Layout::plain(format, Capture::default(), TO_THE_END);
            let mut reader = Self::new(input, "raw", layout, Sequel::Nothing);
            reader.origin.is_guessed = is_guessed;
            Ok(reader)
        }
    }

    fn of_gnuradio(mut input: Input, detached: Option<Input>) -> Result<Self> {
        let (headers, layout) = Headers::start(&mut input, detached)?;
        Ok(Self::new(input, "GNU Radio metadata", layout, Sequel::GnuRadio(headers.into())))
    }

    fn described_in(mut self, path: &Path) -> Self {
        self.origin.described_in = path.to_owned();
        self
    }

    fn new(input: Input, container: &'static str, layout: Layout, sequel: Sequel) -> Self {
        let Layout { format, capture, segments, flaws } = layout;
        let (path, specimen) = (input.path.clone(), Arc::default());
        Self {
            origin: Origin {
                path,
                container,
                format,
                is_guessed: false,
                capture,
                described_in: input.path.clone(),
                conversion: Conversion::default(),
                flaws,
                specimen,
            },
            input,
            segment: Segment::default(),
            segments,
            sequel,
            wants_specimen: true,
            bytes: Vec::new(),
        }
    }

    /// Moves to the next segment that holds `size` bytes. Returns whether there is a gap before it, or
    /// `None` at the end.
    fn advance(&mut self, size: u64) -> Result<Option<bool>> {
        let mut after_gap = false;
        while self.segment.bytes < size {
            self.input.skip(self.segment.bytes)?;
            let flaws = &self.origin.flaws;
            let left_over = std::mem::take(&mut self.segment).bytes;
            let next = match (self.segments.pop_front(), &mut self.sequel) {
                (None, Sequel::GnuRadio(headers)) => headers.next(&mut self.input, flaws)?,
                (None, Sequel::Wav) => wav::unstated(&mut self.input, flaws)?,
                (None, Sequel::Nothing) if left_over > 0 => {
                    self.end(left_over);
                    None
                }
                (next, _) => next,
            };
            let Some(next) = next else { return Ok(None) };
            self.input.skip(next.skip)?;
            after_gap |= next.after_gap;
            self.segment = next;
        }
        Ok(Some(after_gap))
    }

    /// Call it at the input's end, which came `left_over` bytes into a sample.
    fn end(&mut self, left_over: u64) {
        let segments = std::mem::take(&mut self.segments);
        let stated = [std::mem::take(&mut self.segment)].into_iter().chain(segments);
        let missing = stated.map(|segment| segment.bytes).filter(|&bytes| bytes != TO_THE_END);
        let missing = missing.fold(0, u64::saturating_add);
        let Origin { container, flaws, .. } = &self.origin;
        if missing > 0 {
            flaws.cut_short(format_args!("its {container} header tells of {missing} bytes more"));
        } else if left_over > 0 && flaws.list().is_empty() {
            flaws.cut_short("it ends inside a sample");
        }
        self.sequel = Sequel::Nothing;
    }

    /// Sets `samples` to at most `count` of each of the file's `channels`, in its own order, and to none at
    /// its end. Returns whether samples were lost before them.
    pub fn read(
        &mut self,
        samples: &mut Vec<Complex32>,
        count: usize,
        channels: usize,
    ) -> Result<bool> {
        let format = self.origin.format;
        let size = format.sample_bytes() * channels;
        let Some(after_gap) = self.advance(size as u64)? else {
            samples.clear();
            return Ok(false);
        };
        let count = (self.segment.bytes / size as u64).min(count as u64) as usize;
        samples.resize(count * channels, Complex32::ZERO);
        let bytes = if format == SampleFormat::CF32 {
            bytemuck::cast_slice_mut(samples)
        } else {
            self.bytes.resize(count * size, 0);
            self.bytes.as_mut_slice()
        };
        // A pipe may stop in the middle of a sample. A file that does so loses that half sample.
        let mut filled = self.input.read(bytes, size)?;
        let whole = filled.next_multiple_of(size);
        filled += self.input.read(&mut bytes[filled..whole], whole - filled)?;
        if self.segment.bytes != TO_THE_END {
            self.segment.bytes -= filled as u64;
        }
        if self.wants_specimen {
            let mut specimen = self.origin.specimen.lock().unwrap_or_else(PoisonError::into_inner);
            let heard = bytes[..filled].chunks_exact(16).filter(|run| run != &[run[0]; 16]);
            let room = SPECIMEN_BYTES - specimen.len();
            specimen.extend(heard.flatten().take(room));
            self.wants_specimen = specimen.len() < SPECIMEN_BYTES;
        }
        if format != SampleFormat::CF32 {
            format.decode(&self.bytes[..filled], samples);
        }
        samples.truncate(filled / size * channels);
        if filled == 0 || filled < whole {
            self.end((filled % size) as u64);
        }
        Ok(after_gap)
    }
}
