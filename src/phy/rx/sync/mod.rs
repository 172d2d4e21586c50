//! Cuts frames out of a stream of samples.
//!
//! Everything advances in strides at fixed places in the stream, and sees no sample beyond the
//! current one. So the result cannot depend on how the stream was chunked. The detector never
//! pauses, not even inside a frame: that frame may have been cut off by the next.
//!
//! A frame with a long preamble has the ordinary one too, and at a high SNR both are detected. Once
//! either has given the header, the other is passed over. The same goes for two antennas: each has its
//! own detectors, so that a fade or an interferer on one hides nothing, and the header is read from both.

mod antenna;
mod handover;
mod header_reader;
mod pending;
mod scale;
mod wanted;

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use self::antenna::Antenna;
use self::header_reader::HeaderReader;
use self::pending::Pending;
use self::wanted::WantedLevel;
use crate::ofdm::{Acquirer, Candidate, Detector, Lock, MarkReader, Numerology};
use crate::phy::frame::header::{self, COPIES, Header, Kind, Unreadable, possible_copies};
use crate::phy::stats::level::Meter;
use crate::phy::stats::symptoms::Scope;
use crate::phy::{Captured, Monitor};

/// Input is taken this much at a time, so that it is still in the cache when it is searched.
const PIECE: usize = 4096;

/// A header that comes again within this many samples is an echo's, and begins no burst of its own.
const LONGEST_ECHO: i64 = 1024;

/// After N bursts in a row with no header, only every Nth is searched for a far-off carrier. This is N.
const WIDE_SEARCHES: u64 = 16;

/// A burst whose header is not read yet.
struct Suspect {
    /// The index in the stream of the first sample kept for it. Its lock counts from there.
    position: i64,
    candidate: Candidate,
    /// The one that it was detected on.
    antenna: usize,
    progress: Progress,
}

#[derive(Clone, Copy)]
enum Progress {
    Detected,
    /// With the number of failed attempts at its header.
    Locked(Lock, usize),
}

/// Finds frames in a stream: detection, timing, carrier offset and header. It first takes out steady tones, spurs
/// and narrow neighbours.
pub struct Synchronizer {
    numerology: Numerology,
    /// One or two.
    antennas: Vec<Antenna>,
    acquirer: Acquirer,
    header_reader: HeaderReader,
    mark_reader: MarkReader,
    monitor: Monitor,
    keeps_headerless: bool,
    /// Tells the frames that are left out of all counts and symptoms.
    is_ignored: Box<dyn Fn(&Header) -> bool + Send + Sync>,
    /// The samples in each antenna's buffer.
    filled: usize,
    /// The indices in the stream of a buffer's first sample, and of the first sample not yet searched.
    base: i64,
    searched: i64,
    meter: Meter,
    wanted: WantedLevel,
    suspects: VecDeque<Suspect>,
    pending: Option<Pending>,

    /// The indices in the stream of the training symbols of the last burst that was counted as detected,
    /// and of the last with an intact header.
    last_counted: Option<i64>,
    last_read: Option<i64>,
    /// Strong bursts since the last valid header.
    misses: u64,
}

impl Synchronizer {
    /// A synchroniser at the start of a stream.
    pub fn new(numerology: Numerology, monitor: &Monitor) -> Self {
        let mut antenna = Antenna::new(numerology);
        let acquirer = Acquirer::new(numerology);
        // Silence before the stream lets a frame start on its very first sample.
        let past =
            (antenna.detector.reach(true) + acquirer.span(true).0).max(antenna.tones.reach());
        antenna.write(0..past, &[], 1.0);
        Self {
            numerology,
            antennas: vec![antenna],
            acquirer,
            header_reader: HeaderReader::new(numerology),
            mark_reader: MarkReader::new(numerology),
            monitor: monitor.clone(),
            keeps_headerless: false,
            is_ignored: Box::new(|_| false),
            filled: past,
            base: -(past as i64),
            searched: 0,
            meter: Meter::new(),
            wanted: WantedLevel::default(),
            suspects: VecDeque::new(),
            pending: None,

            last_counted: None,
            last_read: None,
            misses: 0,
        }
    }

    /// Takes any number of samples, and returns the frames that they complete.
    pub fn push(&mut self, samples: &[Complex32]) -> Vec<Captured> {
        let mut frames = Vec::new();
        self.push_into([samples, &[]], &mut frames);
        frames
    }

    /// The second antenna's samples are empty if there is none. The stream's first samples decide that.
    pub(crate) fn push_into(
        &mut self,
        [first, second]: [&[Complex32]; 2],
        frames: &mut Vec<Captured>,
    ) {
        if self.taken() == 0 && !first.is_empty() && !second.is_empty() {
            self.antennas.push(Antenna::new(self.numerology));
            self.antennas[1].write(0..self.filled, &[], 1.0);
        }
        self.monitor.update(|counts| counts.samples += first.len() as u64);
        for (piece, at) in first.chunks(PIECE).zip((0..).step_by(PIECE)) {
            self.take(piece.len(), [piece, second.get(at..).unwrap_or_default()], frames);
        }
    }

    /// From now on it also gives the bursts whose header it cannot read.
    pub(crate) fn keep_headerless(&mut self) {
        self.keeps_headerless = true;
    }

    /// From now on the monitor hears nothing of a frame that `is_ignored`, as a node's own echo should be. The
    /// frame is still handed on.
    pub(crate) fn ignore(&mut self, is_ignored: impl Fn(&Header) -> bool + Send + Sync + 'static) {
        self.is_ignored = Box::new(is_ignored);
    }

    /// Returns what is still held, at the end of the stream or before a gap in it.
    pub fn finish(&mut self) -> Vec<Captured> {
        let longest_header =
            self.numerology.burst(header::symbols(self.numerology, COPIES[COPIES.len() - 1]));
        let silence = self.detector().reach(false) + longest_header;
        let mut frames = Vec::new();
        let end = self.taken();
        self.take(silence, [&[]; 2], &mut frames);
        // A long preamble's header may be longer still, and must not hold up the bursts behind it.
        while !self.suspects.is_empty() {
            self.take(silence, [&[]; 2], &mut frames);
        }
        self.meter.finish(end, (&self.antennas[0].buffer[..self.filled], self.base), &self.monitor);
        frames.extend(self.release());
        frames
    }

    /// The index in the stream of the next sample.
    pub(crate) fn taken(&self) -> i64 {
        self.base + self.filled as i64
    }

    /// Whether a frame has begun and not yet ended. It is noticed at the end of its first preamble.
    pub(crate) fn is_in_frame(&self) -> bool {
        self.pending.as_ref().is_some_and(|pending| pending.header_llrs.is_empty())
            || self.antennas.iter().any(|antenna| antenna.detector.holds_long())
            || self.suspects.iter().any(|s| matches!(s.progress, Progress::Locked(..)))
    }

    fn detector(&self) -> &Detector {
        &self.antennas[0].detector
    }

    fn lookahead(&self) -> usize {
        self.antennas.iter().map(Antenna::lookahead).max().unwrap_or(0)
    }

    /// With each antenna's DC offset as it is now known.
    fn with_dc(&self, lock: Lock) -> Lock {
        let second_dc = self.antennas.get(1).map_or(Complex32::ZERO, |second| second.detector.dc());
        Lock { dc: self.detector().dc(), second_dc, ..lock }
    }

    /// Takes `count` samples of each antenna, with silence for those that are not given.
    fn take(&mut self, count: usize, samples: [&[Complex32]; 2], frames: &mut Vec<Captured>) {
        self.forget();
        let (places, gain) = (self.filled..self.filled + count, self.meter.gain);
        // The gain seldom changes, so the pass that copies the samples also measures them.
        let largest = self.antennas[0].write(places.clone(), samples[0], gain);
        self.follow_scale(samples[0], largest);
        let written = usize::from(self.meter.gain == gain);
        for (antenna, samples) in self.antennas.iter_mut().zip(samples).skip(written) {
            antenna.write(places.clone(), samples, self.meter.gain);
        }
        self.filled += count;

        let stride = self.detector().stride();
        while self.searched + (stride + self.lookahead()) as i64 <= self.taken() {
            self.detect(self.searched + stride as i64);
            self.searched += stride as i64;
            while self.pending.as_ref().is_some_and(|pending| pending.end <= self.searched) {
                frames.extend(self.release_frame());
            }
            while self.examine(frames) {}
        }
        if let Some(neighbour) = self.antennas.iter().find_map(Antenna::neighbour) {
            self.monitor.scope(|Scope { symptoms, .. }| {
                (symptoms.neighbour, symptoms.crowded) = (Some(neighbour), symptoms.crowded + 1)
            });
        }
        // A burst whose header is not read yet may still prove to be an echo.
        self.meter.measure_until(
            self.horizon(),
            (&self.antennas[0].buffer, self.base),
            &self.monitor,
        );
    }

    /// Keeps the samples in range. A frame that has begun is scaled down with them, and is never scaled up.
    fn follow_scale(&mut self, piece: &[Complex32], largest: f32) {
        let gain = scale::gain_for(piece, largest, self.meter.gain);
        if gain < self.meter.gain {
            let held =
                self.antennas.iter_mut().flat_map(|antenna| &mut antenna.buffer[..self.filled]);
            held.for_each(|x| *x *= gain / self.meter.gain);
        } else if self.pending.is_some() {
            return;
        }
        self.meter.gain = gain;
    }

    /// Searches the stride that ends at that index. Of two antennas' candidates the better goes first.
    fn detect(&mut self, end: i64) {
        let earlier = self.suspects.len();
        let own =
            self.pending.as_ref().map_or(0.0, Pending::narrow_density).max(self.wanted.at(end));
        // A user's own samples may hold anything, even a preamble.
        let opaque = self.pending.as_ref().filter(|pending| pending.header.kind == Kind::SAMPLES);
        let opaque_end =
            opaque.map_or(i64::MIN, |pending| pending.end - 2 * self.numerology.fft as i64);
        let own = opaque.is_none().then_some(own);
        for (index, antenna) in self.antennas.iter_mut().enumerate() {
            let keep = |old: &[Complex32], end: usize| {
                if index == 0 {
                    self.meter.keep((old, self.base + (end - old.len()) as i64))
                }
            };
            for candidate in
                antenna.search((end - self.base) as usize, own, keep).into_iter().flatten()
            {
                if candidate.start < opaque_end {
                    continue;
                }
                let position = candidate.start - self.acquirer.span(candidate.long).0 as i64;
                let is_beaten = |other: &Suspect| {
                    other.candidate.long == candidate.long
                        && other.candidate.score < candidate.score
                };
                let place = (earlier..self.suspects.len()).find(|&i| is_beaten(&self.suspects[i]));
                let suspect =
                    Suspect { position, candidate, antenna: index, progress: Progress::Detected };
                self.suspects.insert(place.unwrap_or(self.suspects.len()), suspect);
            }
        }
    }

    /// The earliest index at which a burst may begin whose header has not been read.
    fn horizon(&self) -> i64 {
        let undetected =
            self.searched - (self.detector().reach(true) + self.acquirer.span(true).0) as i64;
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
        let horizon = self
            .horizon()
            .min(self.meter.needs_from())
            .min(self.searched - self.antennas[0].tones.reach() as i64);
        let held = self.pending.as_ref().map_or(horizon, |pending| pending.position.min(horizon));
        let stale = (held - self.base).max(0) as usize;
        if stale > 3 * (self.filled - stale) {
            self.antennas
                .iter_mut()
                .for_each(|antenna| antenna.buffer.copy_within(stale..self.filled, 0));
            self.filled -= stale;
            self.base += stale as i64;
        }
    }

    /// Takes the oldest suspect one step further, and returns false if it must wait for samples.
    fn examine(&mut self, frames: &mut Vec<Captured>) -> bool {
        let Some(&Suspect { position, candidate, antenna, progress }) = self.suspects.front()
        else {
            return false;
        };
        // The other antenna has given this burst's header already.
        let training = candidate.start + self.numerology.lead() as i64;
        if self.antennas.len() > 1
            && self
                .last_read
                .is_some_and(|read| read.abs_diff(training) <= self.numerology.fft as u64)
        {
            return self.suspects.pop_front().is_some();
        }
        let both = held(&self.antennas, position - self.base..self.searched - self.base);
        let samples = both[antenna];
        let next = match progress {
            // No long preamble has another burst's training symbols in it, or is reported after them.
            Progress::Detected if candidate.long && self.last_read > Some(candidate.start) => None,
            Progress::Detected => {
                let (before, after) = self.acquirer.span(candidate.long);
                if samples.len() < before + after {
                    return false;
                }
                let lock = self.acquirer.acquire(
                    samples,
                    &candidate,
                    self.antennas[antenna].detector.dc(),
                );
                lock.filter(|lock| !self.is_same_burst(self.last_read, position, lock))
                    .map(|lock| Progress::Locked(self.with_dc(lock), 0))
            }
            Progress::Locked(lock, failures) => {
                let copies = possible_copies(lock.long)[failures];
                let symbols = header::symbols(self.numerology, copies);
                if samples.len() < lock.origin + self.header_reader.demodulator.extent(symbols) {
                    return false;
                }
                let alone = (both[1].is_empty() || candidate.is_ample()).then_some(antenna);
                let header = self.header_reader.read(both, alone, lock, copies);
                if header != Err(Unreadable::Damaged) {
                    self.last_read = Some(position + lock.origin as i64);
                }
                match header {
                    Ok(header) if self.is_late_path(position, &lock, &header) => {
                        return self.suspects.pop_front().is_some();
                    }
                    Ok(header) => {
                        self.release_before(position, &lock, frames);
                        self.expect(
                            position,
                            (antenna, lock),
                            header,
                            self.header_reader.cells.quality,
                        );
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
                    self.antennas.iter_mut().for_each(|antenna| antenna.tones.suspect());
                    self.expect_headerless(position, lock, frames);
                }
                self.suspects.pop_front();
                self.explain(position, antenna, &candidate);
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

    /// Whether a burst is the pending one over again, by a path that is too late for a lock to take in.
    fn is_late_path(&self, position: i64, lock: &Lock, header: &Header) -> bool {
        self.pending.as_ref().is_some_and(|pending| {
            pending.header.lean.is_some()
                && pending.header.identity() == header.identity()
                && position + lock.origin as i64 - pending.origin() < LONGEST_ECHO
        })
    }

    /// Records for the diagnosis why a burst gave no header.
    fn explain(&mut self, position: i64, antenna: usize, candidate: &Candidate) {
        // A strong burst with a long preamble is explained by its ordinary one.
        if candidate.long || !candidate.is_strong() {
            return;
        }
        self.misses += 1;
        if self.misses <= WIDE_SEARCHES || self.misses.is_multiple_of(WIDE_SEARCHES) {
            let Antenna { buffer, detector, .. } = &self.antennas[antenna];
            let samples = &buffer[(position - self.base) as usize..];
            let offset = self.acquirer.far_offset(samples, candidate, detector.dc());
            self.monitor.scope(|Scope { symptoms, .. }| match offset {
                Some(offset) => {
                    (symptoms.strays, symptoms.stray_offset) = (symptoms.strays + 1, offset)
                }
                None => symptoms.unreadable += 1,
            });
        }
    }
}

/// Each antenna's samples at those `places` of its buffer. The second's are empty if there is none.
fn held(antennas: &[Antenna], places: Range<i64>) -> [&[Complex32]; 2] {
    let places = places.start as usize..places.end as usize;
    [0, 1].map(|i| antennas.get(i).map_or(&[][..], |antenna| &antenna.buffer[places.clone()]))
}

#[cfg(test)]
mod tests;
