//! The header of a WAV file with I and Q as its two channels, as SDR#, SDRuno and SDR++ write it. RF64 is
//! the same with 64-bit sizes (EBU Tech 3306).

use std::ops::RangeInclusive;

use super::layout::{Capture, Flaws, Layout, Segment, TO_THE_END};
use crate::base::error::{Error, Result};
use crate::base::input::Input;
use crate::base::sample_format::{Number, SampleFormat};

/// All chunks before the samples together.
const MAX_HEADER_BYTES: u64 = 1 << 20;
/// No chunk after the samples is this long, so a larger size there is made of samples.
const MAX_TRAILING_BYTES: u64 = 1 << 24;
/// A writer that cannot go back to its header leaves a size of zero, or one near 2 GB or 4 GB.
const OPEN_ENDED: [RangeInclusive<u64>; 2] = [0x7fff_0000..=0x8000_0000, 0xffff_0000..=0xffff_ffff];
const PCM: u64 = 1;
const FLOAT: u64 = 3;
const EXTENSIBLE: u64 = 0xfffe;

pub(super) fn is_wav(start: &[u8]) -> bool {
    [b"RIFF", b"RF64", b"BW64"].iter().any(|magic| start.starts_with(*magic))
        && start.get(8..12) == Some(b"WAVE")
}

fn field(chunk: &[u8], at: usize, bytes: usize) -> Option<u64> {
    Some(chunk.get(at..at + bytes)?.iter().rfold(0, |sum, &byte| sum << 8 | u64::from(byte)))
}

/// The format and rate in a `fmt ` chunk.
fn format_of(chunk: &[u8]) -> Result<(SampleFormat, f64), String> {
    let field = |at, bytes| field(chunk, at, bytes).ok_or("its fmt chunk is cut short");
    let encoding = if field(0, 2)? == EXTENSIBLE { field(24, 2)? } else { field(0, 2)? };
    let (channels, bits) = (field(2, 2)?, field(14, 2)?);
    if channels != 2 {
        return Err(format!(
            "it has {channels} channel(s), where I and Q take two; record the baseband, not the audio"
        ));
    }
    let number = match encoding {
        PCM if bits <= 8 => Some(Number::Unsigned),
        PCM => Some(Number::Signed),
        FLOAT => Some(Number::Float),
        _ => None,
    };
    let format = number.and_then(|number| SampleFormat::new(number, bits.div_ceil(8) as usize));
    let unknown = format!("its encoding is {encoding} with {bits} bits; save it as PCM or floats");
    Ok((format.ok_or(unknown)?, field(4, 4)? as f64))
}

/// The bytes of samples, from the 32 bits that the header has for them.
fn data_bytes(stated: u64) -> u64 {
    let is_open_ended = stated == 0 || OPEN_ENDED.iter().any(|sizes| sizes.contains(&stated));
    if is_open_ended { TO_THE_END } else { stated }
}

/// Whether the bytes after the stated samples are a chunk or a tag, or too few to be anything.
fn ends_samples(next: &[u8]) -> bool {
    let is_name =
        |name: &[u8]| name.iter().all(|&c| c.is_ascii_alphanumeric() || b" _".contains(&c));
    field(next, 4, 4).is_none_or(|size| size < MAX_TRAILING_BYTES && is_name(&next[..4]))
        || [b"ID3", b"TAG"].iter().any(|tag| next.starts_with(*tag))
}

/// The samples that follow those which the header states, if there are any.
///
/// A recorder that is killed leaves the size that it last wrote, and past 4 GB some let the size wrap.
pub(super) fn unstated(input: &mut Input, flaws: &Flaws) -> Result<Option<Segment>> {
    if ends_samples(input.peek(8)?) {
        return Ok(None);
    }
    flaws.note("it holds more samples than its WAV header states, and those were read too; save it again to mend the header".into());
    Ok(Some(Segment::of(TO_THE_END)))
}

/// Reads up to the first sample.
pub(super) fn read_header(input: &mut Input) -> Result<Layout> {
    let path = input.path.clone();
    let refuse = |problem: &str| Error::content(&path, problem);
    let mut position = 0;
    let mut take = |input: &mut Input, count: u64| {
        position += count;
        if position > MAX_HEADER_BYTES {
            return Err(refuse("no samples begin within 1 MB; is this WAV file damaged?"));
        }
        let bytes = input.take(count as usize)?;
        bytes.ok_or_else(|| refuse("it ends inside its WAV header; is it cut short?"))
    };
    take(input, 12)?;
    let mut format: Option<(SampleFormat, f64)> = None;
    let (mut long_size, mut frequency) = (None, None);
    loop {
        let heading = take(input, 8)?;
        let size = field(&heading, 4, 4).unwrap_or(0);
        if heading.starts_with(b"data") {
            let (format, rate) =
                format.ok_or_else(|| refuse("it has no fmt chunk; save it again"))?;
            let bytes = match long_size.unwrap_or_else(|| data_bytes(size)) {
                TO_THE_END => TO_THE_END,
                // A size that is stale or has wrapped may end inside a sample.
                bytes => bytes - bytes % format.sample_bytes() as u64,
            };
            let rate = Some(rate).filter(|&rate| rate > 0.0);
            return Ok(Layout::plain(
                format,
                Capture { rate, frequency, channels: Some(1), oversample: None },
                bytes,
            ));
        }
        let chunk = take(input, size.next_multiple_of(2))?;
        match &heading[..4] {
            b"fmt " => format = Some(format_of(&chunk).map_err(|problem| refuse(&problem))?),
            b"ds64" => long_size = field(&chunk, 8, 8).filter(|&bytes| bytes > 0),
            // Two time stamps come before the centre frequency. SDR Console puts XML here instead.
            b"auxi" if !chunk.starts_with(b"<") => {
                frequency = field(&chunk, 32, 4).filter(|&hz| hz > 0).map(|hz| hz as f64)
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_placeholder_leaves_the_size_open() {
        for stated in [0, 0x7fff_f000, 0x7fff_ffff, 0x8000_0000, 0xffff_ffff] {
            assert_eq!(data_bytes(stated), TO_THE_END);
        }
        assert_eq!([4000, 3_000_000_000].map(data_bytes), [4000, 3_000_000_000]);
    }

    #[test]
    fn samples_that_spell_a_name_are_no_chunk() {
        assert!(ends_samples(b"LIST\x20\0\0\0") && ends_samples(b"id3 \0\x01\0\0"));
        assert!(ends_samples(b"") && !ends_samples(b"xyzzy\x80\x81\x7f") && !ends_samples(&[0; 8]));
    }
}
