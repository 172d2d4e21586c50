//! The header of a WAV file with I and Q as its two channels, as SDR#, SDRuno and SDR++ write it. RF64 is
//! the same with 64-bit sizes (EBU Tech 3306).

use super::layout::{Capture, Layout, TO_THE_END};
use crate::base::error::{Error, Result};
use crate::base::input::Input;
use crate::base::sample_format::{Number, SampleFormat};

/// All chunks before the samples together.
const MAX_HEADER_BYTES: u64 = 1 << 20;
/// A writer that cannot go back to its header leaves a size of zero, or one from here up.
const OPEN_ENDED: u64 = 0x7fff_0000;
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

/// The bytes of samples, from the 32 bits that the header has for them and the bytes `left` in the file.
fn data_bytes(stated: u64, left: Option<u64>) -> u64 {
    match left {
        _ if stated == 0 => TO_THE_END,
        None if stated >= OPEN_ENDED => TO_THE_END,
        // Past 4 GB some programs let the size wrap, and some leave it at its largest.
        Some(left) if left.saturating_sub(stated) > MAX_HEADER_BYTES => TO_THE_END,
        _ => stated,
    }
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
        Ok((
            bytes.ok_or_else(|| refuse("it ends inside its WAV header; is it cut short?"))?,
            position,
        ))
    };
    take(input, 12)?;
    let (mut format, mut long_size, mut frequency) = (None, None, None);
    loop {
        let (heading, position) = take(input, 8)?;
        let size = field(&heading, 4, 4).unwrap_or(0);
        if heading.starts_with(b"data") {
            let (format, rate) =
                format.ok_or_else(|| refuse("it has no fmt chunk; save it again"))?;
            let left = input.length.map(|length| length.saturating_sub(position));
            let bytes = long_size.unwrap_or_else(|| data_bytes(size, left));
            let rate = Some(rate).filter(|&rate| rate > 0.0);
            return Ok(Layout::plain(
                format,
                Capture { rate, frequency, channels: Some(1) },
                bytes,
            ));
        }
        let (chunk, _) = take(input, size.next_multiple_of(2))?;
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
    fn a_size_that_cannot_be_true_gives_way_to_the_files_own() {
        assert_eq!(data_bytes(4000, Some(4100)), 4000);
        assert_eq!(data_bytes(4000, None), 4000);
        assert_eq!(data_bytes(4000, Some(4000 + (1 << 32))), TO_THE_END);
        assert_eq!(data_bytes(0xffff_ffff, None), TO_THE_END);
        assert_eq!(data_bytes(0, Some(4000)), TO_THE_END);
    }
}
