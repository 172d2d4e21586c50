//! The headers that GNU Radio's File Meta Sink puts before each segment of samples, or in a `.hdr` file.
//!
//! A header is a serialised PMT dictionary of fixed size, and then one of extra items. Numbers in it are
//! big-endian.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::layout::{Capture, Flaws, Layout, Segment, TO_THE_END};
use crate::base::error::{Error, Result};
use crate::base::files::with_suffix;
use crate::base::input::Input;
use crate::base::sample_format::{Number, SampleFormat};
use crate::base::wire::Fields;

const FIXED_BYTES: usize = 149;
const MAX_HEADER_BYTES: u64 = 1 << 20;
/// The sink's default of 1 sample a second stands for a rate that nobody set.
const LEAST_RATE: f64 = 1e3;
/// A time stamp this many samples from where the last segment ended marks a gap.
const GAP_SAMPLES: f64 = 1.5;
const KEYS: [&[u8]; 8] =
    [b"version", b"rx_rate", b"rx_time", b"size", b"type", b"cplx", b"strt", b"bytes"];

/// PMT's tags. Before GNU Radio 3.9 a dictionary has the tag of a pair.
mod tag {
    pub const TRUE: u8 = 0;
    pub const FALSE: u8 = 1;
    pub const SYMBOL: u8 = 2;
    pub const INT32: u8 = 3;
    pub const DOUBLE: u8 = 4;
    pub const PAIR: u8 = 7;
    pub const DICTIONARY: u8 = 9;
    pub const UINT64: u8 = 11;
    pub const TUPLE: u8 = 12;
    pub const INT64: u8 = 13;
}

/// A key of a dictionary, and the numbers in its value.
type Item<'a> = (&'a [u8], Vec<f64>);

fn key<'a>(fields: &mut Fields<'a>) -> Option<&'a [u8]> {
    let [tag::PAIR | tag::DICTIONARY, tag::PAIR, tag::SYMBOL] = *fields.bytes(3)? else {
        return None;
    };
    let length = fields.number(2)?;
    fields.bytes(length as usize)
}

fn scalar(kind: u8, fields: &mut Fields) -> Option<f64> {
    match kind {
        tag::TRUE => Some(1.0),
        tag::FALSE => Some(0.0),
        tag::SYMBOL => fields.number(2).and_then(|n| fields.bytes(n as usize)).map(|_| f64::NAN),
        tag::INT32 => Some(f64::from(fields.number(4)? as i32)),
        tag::DOUBLE => Some(f64::from_bits(fields.number(8)?)),
        tag::UINT64 | tag::INT64 => Some(fields.number(8)? as f64),
        _ => None,
    }
}

/// A dictionary's items, up to the first that holds more than numbers and names.
fn items(bytes: &[u8]) -> Vec<Item<'_>> {
    let mut fields = Fields(bytes);
    let item = || {
        let key = key(&mut fields)?;
        let numbers = match fields.number(1)? as u8 {
            tag::TUPLE => (0..fields.number(4)?)
                .map(|_| scalar(fields.number(1)? as u8, &mut fields))
                .collect::<Option<_>>()?,
            kind => vec![scalar(kind, &mut fields)?],
        };
        Some((key, numbers))
    };
    std::iter::from_fn(item).collect()
}

pub(super) fn is_header(start: &[u8]) -> bool {
    key(&mut Fields(start)).is_some_and(|key| KEYS.contains(&key))
}

/// The file of headers beside the samples at `path`, if there is one.
pub(super) fn detached(path: &Path) -> Option<PathBuf> {
    let headers = Some(with_suffix(path, ".hdr")).filter(|headers| headers.is_file())?;
    let mut start = Vec::new();
    File::open(&headers).ok()?.take(16).read_to_end(&mut start).ok()?;
    is_header(&start).then_some(headers)
}

#[derive(Clone, Copy)]
struct Header {
    format: SampleFormat,
    capture: Capture,
    bytes: u64,
    /// Of the first sample: whole seconds, and their fraction.
    time: [f64; 2],
}

impl Header {
    /// `None` at the end of the input, or if that comes inside a header.
    fn read(input: &mut Input) -> Result<Option<Self>> {
        let Some(fixed) = input.take(FIXED_BYTES)? else { return Ok(None) };
        let path = input.path.clone();
        let find = |items: &[Item], key: &str, place: usize| {
            items.iter().find(|item| item.0 == key.as_bytes())?.1.get(place).copied()
        };
        let known = items(&fixed);
        let damaged = || {
            let problem = "a GNU Radio header is damaged; give the file as File Meta Sink wrote it";
            Error::content(&path, problem)
        };
        let value = |key, place| find(&known, key, place).ok_or_else(damaged);
        let length = value("strt", 0)? as u64;
        if !(FIXED_BYTES as u64..=MAX_HEADER_BYTES).contains(&length) {
            return Err(damaged());
        }
        let Some(extra) = input.take(length as usize - FIXED_BYTES)? else { return Ok(None) };
        // GNU Radio has no complex integers, so I and Q in turn may be marked as real.
        let format = match (value("type", 0)? as u8, value("cplx", 0)? != 0.0) {
            (0, _) => SampleFormat::new(Number::Signed, 1),
            (1, _) => SampleFormat::new(Number::Signed, 2),
            (2, _) => SampleFormat::new(Number::Signed, 4),
            (5, true) => SampleFormat::new(Number::Float, 4),
            (6, true) => SampleFormat::new(Number::Float, 8),
            _ => None,
        };
        let real = "its GNU Radio header tells of items that are not I and Q; record complex ones";
        Ok(Some(Self {
            format: format.ok_or_else(|| Error::content(&path, real))?,
            capture: Capture {
                oversample: None,
                rate: Some(value("rx_rate", 0)?).filter(|&rate| rate >= LEAST_RATE),
                frequency: find(&items(&extra), "rx_freq", 0).filter(|&hz| hz > 0.0),
                channels: Some(1),
            },
            bytes: value("bytes", 0)? as u64,
            time: [value("rx_time", 0)?, value("rx_time", 1)?],
        }))
    }

    fn samples(&self) -> u64 {
        self.bytes / self.format.sample_bytes() as u64
    }

    /// Whether it starts this many `samples` after an `earlier` one.
    fn follows(&self, earlier: &Self, samples: u64) -> bool {
        let seconds = (self.time[0] - earlier.time[0]) + (self.time[1] - earlier.time[1]);
        earlier
            .capture
            .rate
            .is_none_or(|rate| (seconds * rate - samples as f64).abs() < GAP_SAMPLES)
    }
}

/// Reads each header when its segment's turn comes.
pub(super) struct Headers {
    /// The `.hdr` file, if the headers are not among the samples.
    detached: Option<Input>,
    last: Option<Header>,
    /// The last whose time came from the radio, and the samples since its first.
    stamped: Option<(Header, u64)>,
}

impl Headers {
    /// Reads up to the first sample.
    pub fn start(data: &mut Input, detached: Option<Input>) -> Result<(Self, Layout)> {
        let mut headers = Self { detached, last: None, stamped: None };
        let segment = headers.next(data, &Flaws::default())?;
        let path = &headers.detached.as_ref().unwrap_or(data).path;
        let cut = || Error::content(path, "it ends inside a GNU Radio header; is it cut short?");
        let (segment, header) = segment.zip(headers.last).ok_or_else(cut)?;
        Ok((headers, Layout::plain(header.format, header.capture, segment.bytes)))
    }

    /// Returns whether samples were lost ahead of this `header`'s.
    fn go_on_to(&mut self, header: Header) -> bool {
        let last = self.last.replace(header);
        // The sink leaves the time as it was at any other tag, and adds only the last segment's length when that is
        // full. So its own times fall behind the radio's.
        let is_the_sinks = last
            .is_some_and(|last| header.follows(&last, 0) || header.follows(&last, last.samples()));
        let after_gap =
            !is_the_sinks && self.stamped.is_some_and(|(own, since)| !header.follows(&own, since));
        let (stamped, since) = self.stamped.filter(|_| is_the_sinks).unwrap_or((header, 0));
        self.stamped = Some((stamped, since.saturating_add(header.samples())));
        after_gap
    }

    /// Call it where the last segment has ended.
    pub fn next(&mut self, data: &mut Input, flaws: &Flaws) -> Result<Option<Segment>> {
        loop {
            let input = self.detached.as_mut().unwrap_or(&mut *data);
            let has_more = !input.peek(1)?.is_empty();
            let Some(header) = Header::read(input)? else {
                if let Some(headers) = &self.detached
                    && !data.peek(1)?.is_empty()
                {
                    flaws.note(format!(
                        "it holds more samples than {} tells of, and those were read too; is that file cut short?",
                        headers.path.display()
                    ));
                    return Ok(Some(Segment::of(TO_THE_END)));
                }
                if has_more {
                    flaws.cut_short("its last GNU Radio header is not whole");
                }
                return Ok(None);
            };
            // A tag on a segment's first sample leaves an empty segment. A flowgraph that was killed leaves
            // a length of zero too, in its last header.
            if header.bytes == 0 && is_header(input.peek(16)?) {
                continue;
            }
            if self.last.is_some_and(|last| last.format != header.format) {
                let problem = "its segments differ in their type; split it, and give one part";
                return Err(Error::content(&input.path, problem));
            }
            let bytes = if header.bytes == 0 { TO_THE_END } else { header.bytes };
            let after_gap = self.go_on_to(header);
            return Ok(Some(Segment { skip: 0, bytes, after_gap }));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether each of some segments of 1,000 samples comes after a gap, if they have these times in samples.
    fn gaps(times: &[f64]) -> Vec<bool> {
        let mut headers = Headers { detached: None, last: None, stamped: None };
        let header = |time: &f64| Header {
            format: SampleFormat::new(Number::Float, 4).unwrap(),
            capture: Capture { rate: Some(1e6), ..Capture::default() },
            bytes: 8000,
            time: [0.0, time / 1e6],
        };
        times.iter().map(|time| headers.go_on_to(header(time))).collect()
    }

    #[test]
    fn only_a_time_that_neither_the_sink_nor_a_steady_radio_would_give_is_a_gap() {
        // Two tags, a full segment, another tag, and the radio's own stamp.
        assert_eq!(gaps(&[0.0, 0.0, 0.0, 1000.0, 1000.0, 5000.0]), [false; 6]);
        assert_eq!(gaps(&[0.0, 0.0, 2500.0, 2500.0, 4500.0]), [false, false, true, false, false]);
    }
}
