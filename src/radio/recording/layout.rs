//! What a recording's header or metadata says: how it was made, and where its samples lie.

use std::collections::VecDeque;

use crate::base::sample_format::SampleFormat;

/// How a recording was made, as far as that is known. Rate and frequency are in Hz.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Capture {
    pub rate: Option<f64>,
    pub frequency: Option<f64>,
    /// The antennas, whose samples take turns.
    pub channels: Option<usize>,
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

pub(super) const TO_THE_END: u64 = u64::MAX;

#[derive(Debug, PartialEq)]
pub(super) struct Layout {
    pub format: SampleFormat,
    pub capture: Capture,
    pub segments: VecDeque<Segment>,
}

impl Layout {
    /// One segment that starts where the input now stands.
    pub fn plain(format: SampleFormat, capture: Capture, bytes: u64) -> Self {
        Self { format, capture, segments: [Segment { bytes, ..Segment::default() }].into() }
    }
}
