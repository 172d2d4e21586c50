//! Cuts frames out of a stream of samples.
//!
//! Everything advances in strides at fixed places in the stream, and sees no sample beyond the
//! current one. So the result cannot depend on how the stream was chunked. The detector never
//! pauses, not even inside a frame: that frame may have been cut off by the next.
//!
//! A frame with a long preamble has the ordinary one too, and at a high SNR both are detected. Once
//! either has given the header, the other is passed over.

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use super::header::{self, COPIES, Header, Unreadable, possible_copies};
use super::meter::Meter;
use super::scope::Scope;
use super::{Captured, Monitor};
use crate::base::math::as_floats;
use crate::base::simd::{self, vectorized};
use crate::ofdm::{
    Acquirer, Candidate, Cells, Demodulator, Detail, Detector, Lock, Numerology, Quality,
    ToneCanceller,
};

/// Values outside this range of magnitudes (NaN and infinities too) are read as zero.
const SANE: Range<f32> = 1e-12..1e6;
/// Input is taken this much at a time, so that it is still in the cache when it is searched.
const PIECE: usize = 4096;

/// After N bursts in a row with no header, only every Nth is searched for a far-off carrier. This is N.
const WIDE_SEARCHES: u64 = 16;

/// A burst whose header is not read yet.
struct Suspect {
    /// The index in the stream of the first sample kept for it. Its lock counts from there.
    position: i64,
    candidate: Candidate,
    progress: Progress,
}

#[derive(Clone, Copy)]
enum Progress {
    Detected,
    /// With the number of failed attempts at its header.
    Locked(Lock, usize),
}

/// A frame whose end has not arrived yet.
struct Pending {
    position: i64,
    end: i64,
    lock: Lock,
    header: Header,
    quality: Quality,
    is_echo: bool,
}

/// Finds frames in a stream: detection, timing, carrier offset and header. It cancels steady tones first.
pub struct Synchronizer {
    numerology: Numerology,
    tones: ToneCanceller,
    detector: Detector,
    acquirer: Acquirer,
    demodulator: Demodulator,
    monitor: Monitor,
    /// Samples up to `filled`. The rest is stale, and is kept so that it need not be zeroed again.
    buffer: Vec<Complex32>,
    filled: usize,
    /// The indices in the stream of `buffer[0]`, and of the first sample not yet searched.
    base: i64,
    searched: i64,
    meter: Meter,
    suspects: VecDeque<Suspect>,
    pending: Option<Pending>,
    header_cells: Cells,
    /// The indices in the stream of the training symbols of the last burst that was counted as detected,
    /// and of the last with an intact header.
    last_counted: Option<i64>,
    last_read: Option<i64>,
    /// Strong bursts since the last valid header.
    misses: u64,
    /// The buffers of frames that have been handed back.
    spare: Vec<Vec<Complex32>>,
}

impl Synchronizer {
    /// A synchroniser at the start of a stream.
    pub fn new(numerology: Numerology, monitor: &Monitor) -> Self {
        let detector = Detector::new(numerology);
        let acquirer = Acquirer::new(numerology);
        // Silence before the stream lets a frame start on its very first sample.
        let tones = ToneCanceller::new(numerology);
        let past = (detector.reach(true) + acquirer.span(true).0).max(tones.reach());
        Self {
            numerology,
            tones,
            detector,
            acquirer,
            demodulator: Demodulator::new(numerology),
            monitor: monitor.clone(),
            buffer: vec![Complex32::ZERO; past],
            filled: past,
            base: -(past as i64),
            searched: 0,
            meter: Meter::default(),
            suspects: VecDeque::new(),
            pending: None,
            header_cells: Cells::default(),
            last_counted: None,
            last_read: None,
            misses: 0,
            spare: Vec::new(),
        }
    }

    /// Takes any number of samples, and returns the frames that they complete.
    pub fn push(&mut self, samples: &[Complex32]) -> Vec<Captured> {
        let mut frames = Vec::new();
        self.push_into(samples, &mut frames);
        frames
    }

    pub(crate) fn push_into(&mut self, samples: &[Complex32], frames: &mut Vec<Captured>) {
        self.monitor.update(|counts| counts.samples += samples.len() as u64);
        samples.chunks(PIECE).for_each(|piece| self.take(piece, frames));
    }

    /// Takes back frames that are done with, so that later ones need no allocation.
    pub(crate) fn recycle(&mut self, frames: &mut Vec<Captured>) {
        self.spare.extend(frames.drain(..).map(|frame| frame.samples));
    }

    /// Returns what is still held, at the end of the stream or before a gap in it.
    pub fn finish(&mut self) -> Vec<Captured> {
        let longest_header =
            self.numerology.burst(header::symbols(self.numerology, COPIES[COPIES.len() - 1]));
        let silence = vec![self.detector.dc(); self.detector.reach(false) + longest_header];
        let mut frames = Vec::new();
        let end = self.taken();
        self.take(&silence, &mut frames);
        // A long preamble's header may be longer still, and must not hold up the bursts behind it.
        while !self.suspects.is_empty() {
            self.take(&silence, &mut frames);
        }
        self.meter.finish(end, (&self.buffer[..self.filled], self.base), &self.monitor);
        frames.extend(self.release());
        frames
    }

    /// The index in the stream of the next sample.
    pub(crate) fn taken(&self) -> i64 {
        self.base + self.filled as i64
    }

    /// The index in the stream of a frame's first sample, going by the mean delay of its paths.
    pub(crate) fn start_of(&self, frame: &Captured) -> i64 {
        frame.position + (frame.lock.origin + self.numerology.prefix / 2) as i64
            - (self.numerology.lead() + frame.header.long_preamble_samples(self.numerology)) as i64
    }

    /// Whether a frame has begun and not yet ended. It is noticed at the end of its first preamble.
    pub(crate) fn is_in_frame(&self) -> bool {
        self.pending.is_some()
            || self.detector.holds_long()
            || self.suspects.iter().any(|s| matches!(s.progress, Progress::Locked(..)))
    }

    fn take(&mut self, samples: &[Complex32], frames: &mut Vec<Captured>) {
        self.forget();
        let sane = |x: f32| if (x.abs() >= SANE.start) & (x.abs() < SANE.end) { x } else { 0.0 };
        let from = self.filled;
        let values = as_floats(samples);
        self.filled += samples.len();
        self.buffer.resize(self.buffer.len().max(self.filled), Complex32::ZERO);
        let copies: &mut [f32] = bytemuck::cast_slice_mut(&mut self.buffer[from..]);
        vectorized!(simd::level(), {
            copies.iter_mut().zip(values).for_each(|(to, &x)| *to = sane(x))
        });

        let stride = self.detector.stride();
        while self.searched + stride as i64 <= self.taken() {
            let end = self.searched + stride as i64;
            let stream = &mut self.buffer[..(end - self.base) as usize];
            self.tones.clean(stream, stride, |old| self.meter.keep((old, end - old.len() as i64)));
            for candidate in
                self.detector.push(&stream[stream.len() - stride..]).into_iter().flatten()
            {
                let position = candidate.start - self.acquirer.span(candidate.long).0 as i64;
                self.suspects.push_back(Suspect {
                    position,
                    candidate,
                    progress: Progress::Detected,
                });
            }
            self.searched += stride as i64;
            if self.pending.as_ref().is_some_and(|pending| pending.end <= self.searched) {
                frames.extend(self.release());
            }
            while self.examine(frames) {}
        }
        // A burst whose header is not read yet may still prove to be an echo.
        self.meter.measure_until(self.horizon(), (&self.buffer, self.base), &self.monitor);
    }

    /// The earliest index at which a burst may begin whose header has not been read.
    fn horizon(&self) -> i64 {
        let undetected =
            self.searched - (self.detector.reach(true) + self.acquirer.span(true).0) as i64;
        // An ordinary preamble may prove to follow a long one.
        let earliest = |suspect: &Suspect| {
            suspect.position - if suspect.candidate.long { 0 } else { self.long_lead() }
        };
        self.suspects.iter().map(earliest).fold(undetected, i64::min)
    }

    /// The samples that are kept before an ordinary preamble, if a long one comes before it.
    fn long_lead(&self) -> i64 {
        (self.acquirer.span(true).0 + self.numerology.long_preamble()) as i64
    }

    /// Drops samples that nothing can need, once they outnumber those that would have to move.
    fn forget(&mut self) {
        let horizon =
            self.horizon().min(self.meter.position).min(self.searched - self.tones.reach() as i64);
        let held = self.pending.as_ref().map_or(horizon, |pending| pending.position.min(horizon));
        let stale = (held - self.base) as usize;
        if stale > 3 * (self.filled - stale) {
            self.buffer.copy_within(stale..self.filled, 0);
            self.filled -= stale;
            self.base += stale as i64;
        }
    }

    /// Takes the oldest suspect one step further, and returns false if it must wait for samples.
    fn examine(&mut self, frames: &mut Vec<Captured>) -> bool {
        let Some(&Suspect { position, candidate, progress }) = self.suspects.front() else {
            return false;
        };
        let samples =
            &self.buffer[(position - self.base) as usize..(self.searched - self.base) as usize];
        let next = match progress {
            // No long preamble has another burst's training symbols in it, or is reported after them.
            Progress::Detected if candidate.long && self.last_read > Some(candidate.start) => None,
            Progress::Detected => {
                let (before, after) = self.acquirer.span(candidate.long);
                if samples.len() < before + after {
                    return false;
                }
                let lock = self.acquirer.acquire(samples, &candidate, self.detector.dc());
                lock.filter(|lock| !self.is_same_burst(self.last_read, position, lock))
                    .map(|lock| Progress::Locked(lock, 0))
            }
            Progress::Locked(lock, failures) => {
                let copies = possible_copies(lock.long)[failures];
                let symbols = header::symbols(self.numerology, copies);
                if samples.len() < lock.origin + self.demodulator.extent(symbols) {
                    return false;
                }
                let cells = &mut self.header_cells;
                self.demodulator.demodulate(samples, lock, &[], (symbols, false), cells);
                let read = |cells: &Cells| {
                    Header::from_cells(&cells.symbols, &cells.noise, self.numerology, copies)
                };
                let mut header = read(cells);
                if header == Err(Unreadable::Damaged)
                    && self.demodulator.follow_changes(Detail::NoiseAndChannel, cells)
                {
                    header = read(cells);
                }
                if header != Err(Unreadable::Damaged) {
                    self.last_read = Some(position + lock.origin as i64);
                }
                match header {
                    Ok(header) => {
                        frames.extend(self.release());
                        self.expect(position, lock, header, self.header_cells.quality);
                        return self.suspects.pop_front().is_some();
                    }
                    Err(Unreadable::Version(version)) => {
                        self.monitor.update(|counts| counts.newer_version = Some(version));
                        self.monitor.scope(|scope| scope.symptoms.foreign += 1);
                        None
                    }
                    Err(Unreadable::Damaged) => (failures + 1 < COPIES.len())
                        .then_some(Progress::Locked(lock, failures + 1)),
                }
            }
        };
        match next {
            Some(progress) => self.suspects[0].progress = progress,
            None => {
                // A burst is counted only now, when it is known not to be an echo.
                if let Progress::Locked(lock, _) = progress {
                    self.count_detection(position, lock);
                    self.tones.suspect();
                }
                self.suspects.pop_front();
                self.explain(position, &candidate);
            }
        }
        true
    }

    /// Counts a burst once, even if both of its preambles are followed up.
    fn count_detection(&mut self, position: i64, lock: Lock) {
        if !self.is_same_burst(self.last_counted, position, &lock) {
            self.monitor.update(|counts| counts.frames_detected += 1);
        }
        self.last_counted = Some(position + lock.origin as i64);
    }

    /// Whether a lock is on the burst whose training symbols are at that `index` in the stream.
    fn is_same_burst(&self, index: Option<i64>, position: i64, lock: &Lock) -> bool {
        let origin = position + lock.origin as i64;
        index.is_some_and(|index| index.abs_diff(origin) <= self.numerology.fft as u64)
    }

    /// Records for the diagnosis why a burst gave no header.
    fn explain(&mut self, position: i64, candidate: &Candidate) {
        // A strong burst with a long preamble is explained by its ordinary one.
        if candidate.long || !candidate.is_strong() {
            return;
        }
        self.misses += 1;
        if self.misses <= WIDE_SEARCHES || self.misses.is_multiple_of(WIDE_SEARCHES) {
            let samples = &self.buffer[(position - self.base) as usize..];
            let offset = self.acquirer.far_offset(samples, candidate, self.detector.dc());
            self.monitor.scope(|Scope { symptoms, .. }| match offset {
                Some(offset) => {
                    (symptoms.strays, symptoms.stray_offset) = (symptoms.strays + 1, offset)
                }
                None => symptoms.unreadable += 1,
            });
        }
    }

    /// Moves a burst's position back before the long preamble that its header tells of, and locks on that
    /// if it is there, since it gives better timing.
    fn include_long_preamble(&mut self, position: i64, lock: Lock) -> (i64, Lock) {
        let numerology = self.numerology;
        let preamble = (lock.origin + numerology.prefix / 2).saturating_sub(numerology.lead());
        let earlier = position + preamble as i64 - self.long_lead();
        let lock = Lock { origin: lock.origin + (position - earlier) as usize, ..lock };
        let samples =
            &self.buffer[(earlier - self.base) as usize..(self.searched - self.base) as usize];
        let better =
            self.acquirer.acquire_long(samples, lock.frequency * numerology.fft as f64, lock.dc);
        (
            earlier,
            better
                .filter(|better| better.origin.abs_diff(lock.origin) < numerology.fft / 2)
                .unwrap_or(lock),
        )
    }

    fn expect(&mut self, position: i64, lock: Lock, header: Header, quality: Quality) {
        // A long preamble measures the carrier better than the header does.
        let lock =
            if lock.long { lock } else { Lock { frequency: quality.carrier_offset, ..lock } };
        let (position, lock) = if header.long_preamble && !lock.long {
            self.include_long_preamble(position, lock)
        } else {
            (position, lock)
        };
        let end = position
            + (lock.origin + self.demodulator.extent(header.total_symbols(self.numerology))) as i64;
        let is_echo = self.monitor.is_echo(&header);
        if is_echo {
            // The radio's filters draw a burst out a little.
            self.meter.echoes.push_back(position..end + self.numerology.fft as i64);
            self.monitor.scope(|scope| scope.symptoms.echoes += 1);
        } else {
            self.count_detection(position, lock);
            self.monitor.update(|counts| counts.count_header(&header));
            self.monitor.scope(|scope| {
                scope.show(false, &self.header_cells.symbols, self.demodulator.snrs_db(), quality)
            });
            self.misses = 0;
        }
        self.pending = Some(Pending { position, end, lock, header, quality, is_echo });
    }

    /// Hands over the pending frame, or as much of it as has come.
    fn release(&mut self) -> Option<Captured> {
        let Pending { position, end, lock, header, quality, is_echo } = self.pending.take()?;
        if end > self.searched && !is_echo {
            self.monitor.scope(|scope| scope.symptoms.cut += 1);
        }
        let mut samples = self.spare.pop().unwrap_or_default();
        samples.clear();
        samples.extend_from_slice(
            &self.buffer
                [(position - self.base) as usize..(end.min(self.searched) - self.base) as usize],
        );
        Some(Captured {
            header,
            lock: Lock { dc: self.detector.dc(), ..lock },
            quality,
            position,
            samples,
        })
    }
}

#[cfg(test)]
mod tests;
