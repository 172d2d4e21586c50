//! A recording as a receiving radio.

use num_complex::Complex32;

use super::placement::{Converter, Placement};
use crate::base::error::{Error, Result};
use crate::base::pool;
use crate::radio::recording::Reader;
use crate::radio::{Chunk, Source, Tap};

const CHUNK_SAMPLES: usize = 1 << 15;

pub(crate) struct FileSource {
    reader: Reader,
    /// The antennas in the file, and those that are handed on.
    channels: usize,
    pub antennas: usize,
    /// The file's samples for one chunk.
    count: usize,
    /// One for each antenna, or none.
    converters: Vec<Converter>,
    /// Two antennas' samples, as the file has them.
    interleaved: Vec<Complex32>,
    has_ended: bool,
    tap: Option<Tap>,
}

impl FileSource {
    /// Without a number of `antennas` it gives all that the file tells of.
    pub fn new(reader: Reader, antennas: Option<usize>, placement: Placement) -> Result<Self> {
        let channels = reader.origin.capture.channels.or(antennas).unwrap_or(1);
        let antennas = antennas.unwrap_or(channels);
        if antennas > channels {
            let problem = format!("it holds one channel; leave out --antennas {antennas}");
            return Err(Error::content(&reader.origin.path, problem));
        }
        Ok(Self {
            reader,
            channels,
            antennas,
            count: ((CHUNK_SAMPLES / channels) as f64 * placement.ratio.min(1.0)) as usize,
            converters: (0..antennas).filter_map(|_| placement.converter(true)).collect(),
            interleaved: Vec::new(),
            has_ended: false,
            tap: None,
        })
    }
}

impl Source for FileSource {
    fn tap(&mut self, tap: Tap) {
        self.tap = Some(tap);
    }

    fn read(&mut self) -> Result<Option<Chunk>> {
        if self.has_ended {
            return Ok(None);
        }
        let [mut samples, mut second] =
            [1, self.channels - 1].map(|count| pool::take_to_overwrite(count * self.count));
        let target = if self.channels == 1 { &mut samples } else { &mut self.interleaved };
        let after_gap = self.reader.read(target, self.count, self.channels)?;
        if self.channels == 2 {
            samples.resize(self.interleaved.len() / 2, Complex32::ZERO);
            second.resize(samples.len(), Complex32::ZERO);
            let pairs = samples.iter_mut().zip(&mut second).zip(self.interleaved.as_chunks().0);
            pairs.for_each(|((first, second), &[a, b])| (*first, *second) = (a, b));
            second.truncate(samples.len() * (self.antennas - 1));
        }
        self.has_ended = samples.is_empty();
        self.tap.iter_mut().for_each(|tap| tap(&samples));
        for (converter, samples) in self.converters.iter_mut().zip([&mut samples, &mut second]) {
            converter.convert(samples, self.has_ended);
        }
        let goes_on = !self.has_ended || !samples.is_empty();
        Ok(goes_on.then_some(Chunk { samples, second, after_gap, lost: 0, time: None }))
    }
}
