//! Finds the frames in a radio's chunks, and keeps the time.

use std::path::Path;

use crate::base::error::Result;
use crate::base::stop::Stop;
use crate::link::Echoes;
use crate::ofdm::Numerology;
use crate::phy::{Captured, Fate, Monitor, Synchronizer};
use crate::radio::{Chunk, FileSink, StreamInfo};

/// A [`Synchronizer`] that knows of a radio's gaps and clock, and of when to stop listening. It is the
/// first step inside a [`ReceiverBlock`](super::ReceiverBlock) or a [`ProtocolBlock`](super::ProtocolBlock).
pub struct Listener {
    synchronizer: Synchronizer,
    numerology: Numerology,
    monitor: Monitor,
    pub(super) stop: Stop,
    recorder: Option<FileSink>,
    /// When listening ends, in samples: in all, and since the last frame.
    total_timeout: u64,
    idle_timeout: u64,
    heard: u64,
    lost: u64,
    last_frame: Option<u64>,
    /// The radio's clock less the synchroniser's count, in samples, if the radio keeps time.
    clock_offset: Option<f64>,
    /// That count at the end of the latest gap.
    unbroken_from: i64,
    /// No frame has been handed out since that gap.
    is_after_gap: bool,
    ended: bool,
    logs_headers: bool,
}

impl Listener {
    /// Listens until the samples end. It reports to `monitor`, and its block leaves any error in `stop`.
    pub fn new(numerology: Numerology, monitor: &Monitor, stop: &Stop) -> Self {
        Self {
            synchronizer: Synchronizer::new(numerology, monitor),
            numerology,
            monitor: monitor.clone(),
            stop: stop.clone(),
            recorder: None,
            total_timeout: u64::MAX,
            idle_timeout: u64::MAX,
            heard: 0,
            lost: 0,
            last_frame: None,
            clock_offset: None,
            unbroken_from: 0,
            is_after_gap: false,
            ended: false,
            logs_headers: false,
        }
    }

    /// Ends after exactly this number of samples.
    pub fn with_total_timeout(self, samples: u64) -> Self {
        Self { total_timeout: samples, ..self }
    }

    /// Ends after this number of samples without a frame, once one has come.
    pub fn with_idle_timeout(self, samples: u64) -> Self {
        Self { idle_timeout: samples, ..self }
    }

    /// Also saves the samples of the stream that `info` describes, as SigMF or raw IQ by the file's name.
    pub fn recording(self, path: &Path, info: &StreamInfo) -> Result<Self> {
        Ok(Self { recorder: Some(info.recorder(path)?), ..self })
    }

    /// Samples since the last frame ended. `None` before the first frame, and while another comes in.
    pub fn quiet_for(&self) -> Option<u64> {
        self.last_frame.filter(|_| !self.is_in_frame()).map(|at| self.heard - at)
    }

    /// Whether a frame has begun and not yet ended.
    pub fn is_in_frame(&self) -> bool {
        self.synchronizer.is_in_frame()
    }

    /// The samples that have come.
    pub fn heard(&self) -> u64 {
        self.heard
    }

    /// The length of the gaps between those, in samples.
    pub fn lost(&self) -> u64 {
        self.lost
    }

    /// The time of the next sample on the radio's clock, in samples, if it keeps time.
    pub fn clock(&self) -> Option<f64> {
        Some(self.clock_offset? + self.synchronizer.taken() as f64)
    }

    /// The same for the start of a frame, unless samples have been lost since.
    pub fn start_of(&self, frame: &Captured) -> Option<f64> {
        let start = frame.start(self.numerology);
        self.clock_offset
            .filter(|_| start >= self.unbroken_from)
            .map(|offset| offset + start as f64)
    }

    pub(crate) fn numerology(&self) -> Numerology {
        self.numerology
    }

    pub(crate) fn monitor(&self) -> &Monitor {
        &self.monitor
    }

    /// See [`Synchronizer::keep_headerless`].
    pub(crate) fn keep_headerless(&mut self) {
        self.synchronizer.keep_headerless();
    }

    /// Leaves a station's own `echoes` out of the monitor's counts.
    pub(crate) fn ignoring(mut self, echoes: Echoes) -> Self {
        self.synchronizer.ignore(move |header| echoes.contains(header));
        self
    }

    /// For a node that decodes nothing: the monitor's log gets each frame as its header was measured.
    pub(crate) fn logging_headers(self) -> Self {
        Self { logs_headers: true, ..self }
    }

    pub(super) fn has_ended(&self) -> bool {
        self.ended
    }

    /// Adds the frames that a chunk completes to the empty list `frames`. `None` is the end of the samples.
    pub(super) fn hear(&mut self, chunk: Option<&Chunk>, frames: &mut Vec<Captured>) {
        let goes_on = chunk.is_some_and(|chunk| {
            let taken = self.take(chunk, frames);
            self.stop.check(taken).is_some()
        });
        if let Some(first) = frames.iter_mut().find(|frame| frame.has_header()) {
            first.is_at_gap = std::mem::take(&mut self.is_after_gap);
            self.last_frame = Some(self.heard);
        }
        let idle = self.quiet_for().is_some_and(|quiet| quiet > self.idle_timeout);
        if !goes_on || idle || self.heard >= self.total_timeout {
            self.ended = true;
            frames.extend(self.synchronizer.finish());
            self.stop.check(self.recorder.as_mut().map_or(Ok(()), FileSink::close));
        }
        for frame in frames.iter().filter(|_| self.logs_headers) {
            self.monitor.log(frame, frame.quality, Fate::Measured);
        }
    }

    fn take(&mut self, chunk: &Chunk, frames: &mut Vec<Captured>) -> Result<()> {
        self.lost += chunk.lost;
        if chunk.after_gap {
            self.is_after_gap = true;
            frames.extend(self.synchronizer.finish());
            self.recorder.iter_mut().for_each(FileSink::mark_gap);
            self.unbroken_from = self.synchronizer.taken();
        }
        self.clock_offset =
            chunk.time.map(|time| time - self.synchronizer.taken() as f64).or(self.clock_offset);
        let wanted = (self.total_timeout - self.heard).min(chunk.samples.len() as u64);
        let samples = &chunk.samples[..wanted as usize];
        self.heard += wanted;
        let both = [samples, chunk.second.get(..samples.len()).unwrap_or_default()];
        self.synchronizer.push_into(both, frames);
        self.recorder.as_mut().map_or(Ok(()), |recorder| recorder.write_antennas(both))
    }
}
