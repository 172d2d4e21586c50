//! A radio with a synchroniser behind it, and perhaps a recorder.

use std::collections::VecDeque;

use crate::base::error::Result;
use crate::base::stop::Stop;
use crate::ofdm::Numerology;
use crate::phy::{Captured, Monitor, Synchronizer};
use crate::radio::{FileSink, Source};

/// When listening ends, in samples.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timeouts {
    pub total: Option<u64>,
    /// Since the last frame, once there has been one.
    pub idle: Option<u64>,
}

/// Samples are searched on the thread that reads them, while they are still in its cache. Only the
/// frames cross to other threads.
pub(crate) struct Listener {
    radio: Option<Box<dyn Source>>,
    recorder: Option<FileSink>,
    synchronizer: Synchronizer,
    timeouts: Timeouts,
    stop: Stop,
    heard: u64,
    lost: u64,
    last_frame: Option<u64>,
    /// The radio's clock less the synchroniser's count, in samples, if the radio keeps time.
    clock_offset: Option<f64>,
    /// That count at the end of the latest gap.
    unbroken_from: i64,
}

impl Listener {
    pub fn new(
        radio: Box<dyn Source>,
        recorder: Option<FileSink>,
        numerology: Numerology,
        timeouts: Timeouts,
        monitor: &Monitor,
        stop: &Stop,
    ) -> Self {
        let synchronizer = Synchronizer::new(numerology, monitor);
        Self {
            radio: Some(radio),
            recorder,
            synchronizer,
            timeouts,
            stop: stop.clone(),
            heard: 0,
            lost: 0,
            last_frame: None,
            clock_offset: None,
            unbroken_from: 0,
        }
    }

    /// Samples since the last frame ended, once there has been one, unless another has begun.
    pub fn quiet_for(&self) -> Option<u64> {
        self.last_frame.filter(|_| !self.synchronizer.is_in_frame()).map(|at| self.heard - at)
    }

    /// Whether a frame has begun and not yet ended.
    pub fn is_in_frame(&self) -> bool {
        self.synchronizer.is_in_frame()
    }

    /// Whether more samples are waiting already.
    pub fn is_behind(&self) -> bool {
        self.radio.as_ref().is_some_and(|radio| radio.has_backlog())
    }

    /// Samples so far.
    pub fn heard(&self) -> u64 {
        self.heard
    }

    /// How many samples' time has passed in the gaps between those.
    pub fn lost(&self) -> u64 {
        self.lost
    }

    /// The time of the next sample on the radio's clock, in samples, if it keeps time.
    pub fn clock(&self) -> Option<f64> {
        Some(self.clock_offset? + self.synchronizer.taken() as f64)
    }

    /// The same for the start of a frame, unless samples have been lost since.
    pub fn start_of(&self, frame: &Captured) -> Option<f64> {
        let start = self.synchronizer.start_of(frame);
        self.clock_offset
            .filter(|_| start >= self.unbroken_from)
            .map(|offset| offset + start as f64)
    }

    /// Reads one chunk, and returns the frames that it completes; `None` after the end. A failure
    /// stops the run, and what had been read is still returned.
    pub fn step(&mut self) -> Option<Vec<Captured>> {
        let mut frames = Vec::new();
        self.step_into(&mut frames).then_some(frames)
    }

    /// The same into an empty list; false after the end.
    pub fn step_into(&mut self, frames: &mut Vec<Captured>) -> bool {
        if self.radio.is_none() {
            return false;
        }
        let spent = self.timeouts.total.is_some_and(|total| self.heard >= total);
        let idle =
            self.timeouts.idle.zip(self.quiet_for()).is_some_and(|(most, quiet)| quiet > most);
        let read =
            if spent || idle || self.stop.requested() { Ok(false) } else { self.read(frames) };
        if self.stop.check(read) != Some(true) {
            self.radio = None;
            frames.extend(self.synchronizer.finish());
            self.stop.check(self.recorder.as_mut().map_or(Ok(()), FileSink::close));
        }
        if !frames.is_empty() {
            self.last_frame = Some(self.heard);
        }
        true
    }

    /// Empties a list of frames that are done with, and keeps their buffers for later ones.
    pub fn recycle(&mut self, frames: &mut Vec<Captured>) {
        self.synchronizer.recycle(frames);
    }

    fn read(&mut self, frames: &mut Vec<Captured>) -> Result<bool> {
        let Some(radio) = &mut self.radio else { return Ok(false) };
        let Some(chunk) = radio.read()? else { return Ok(false) };
        self.lost += chunk.lost;
        if chunk.after_gap {
            frames.extend(self.synchronizer.finish());
            self.recorder.iter_mut().for_each(FileSink::mark_gap);
            self.unbroken_from = self.synchronizer.taken();
        }
        self.clock_offset =
            chunk.time.map(|time| time - self.synchronizer.taken() as f64).or(self.clock_offset);
        let wanted = self.timeouts.total.map_or(u64::MAX, |total| total - self.heard);
        let samples = &chunk.samples[..wanted.min(chunk.samples.len() as u64) as usize];
        self.heard += samples.len() as u64;
        self.synchronizer.push_into(samples, frames);
        self.recorder.as_mut().map_or(Ok(()), |recorder| recorder.write(samples))?;
        radio.recycle(chunk.samples);
        Ok(true)
    }

    /// Every frame, to the end.
    pub fn into_frames(mut self) -> impl Iterator<Item = Captured> + Send {
        let mut found = VecDeque::new();
        std::iter::from_fn(move || {
            while found.is_empty() {
                found.extend(self.step()?);
            }
            found.pop_front()
        })
    }
}
