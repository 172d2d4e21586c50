//! What a recording's header or metadata says: how it was made, and where its samples lie.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

use crate::base::sample_format::SampleFormat;

/// How a recording was made, as far as that is known. Rate and frequency are in Hz.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Capture {
    pub rate: Option<f64>,
    pub frequency: Option<f64>,
    /// The antennas, whose samples take turns.
    pub channels: Option<usize>,
    /// Its samples for each of the frames', where it says that they differ.
    pub oversample: Option<usize>,
}

/// Samples that lie side by side in the file.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Segment {
    /// The bytes before them that are not samples.
    pub skip: u64,
    /// Their own bytes, or [`TO_THE_END`].
    pub bytes: u64,
    /// Samples were lost just before them.
    pub after_gap: bool,
}

impl Segment {
    /// Samples that start where the input now stands, and follow on from the last.
    pub fn of(bytes: u64) -> Self {
        Self { bytes, ..Self::default() }
    }
}

pub(super) const TO_THE_END: u64 = u64::MAX;

/// Where a recording is not as its header says, though it can be read. Clones share the list.
#[derive(Clone, Debug, Default)]
pub(crate) struct Flaws(Arc<Mutex<Vec<String>>>);

impl Flaws {
    pub fn note(&self, flaw: String) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(flaw);
    }

    /// Notes that the file ends too soon, and `how` that shows.
    pub(super) fn cut_short(&self, how: impl std::fmt::Display) {
        self.note(format!("it is cut short, as {how}; copy or record it again"));
    }

    /// Those found so far. Most show only at the recording's end.
    pub fn list(&self) -> Vec<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

#[derive(Debug)]
pub(super) struct Layout {
    pub format: SampleFormat,
    pub capture: Capture,
    pub segments: VecDeque<Segment>,
    pub flaws: Flaws,
}

impl Layout {
    /// One segment that starts where the input now stands.
    pub fn plain(format: SampleFormat, capture: Capture, bytes: u64) -> Self {
        let segments = [Segment::of(bytes)].into();
        Self { format, capture, segments, flaws: Flaws::default() }
    }
}
