//! Cuts frames out of a stream of samples.
//!
//! Everything advances in strides at fixed places in the stream, and sees no sample beyond the
//! current one. So the result cannot depend on how the stream was chunked. The detector never
//! pauses, not even inside a frame: that frame may have been cut off by the next.

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use super::header::{self, COPIES, Header, Unreadable};
use super::scope::{self, Scope};
use super::{Captured, Monitor};
use crate::base::math::as_floats;
use crate::base::simd::{self, vectorized};
use crate::ofdm::{Acquirer, Candidate, Cells, Demodulator, Detector, Lock, Numerology, Quality};

/// Values outside this range of magnitudes (NaN and infinities too) are read as zero.
const SANE: Range<f32> = 1e-12..1e6;
/// Input is taken this much at a time, so that it is still in the cache when it is searched.
const PIECE: usize = 4096;
/// Level and clipping are measured on blocks of this many samples. The last before a gap or the end
/// counts if it has at least half of them.
const BLOCK: i64 = 4096;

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

/// Finds frames in a stream: detection, timing, carrier offset and header.
pub struct Synchronizer {
    numerology: Numerology,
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
    /// The index of the first sample whose level has not been measured.
    measured: i64,
    /// Where this node's own frames lie in the stream from there on.
    echoes: VecDeque<Range<i64>>,
    suspects: VecDeque<Suspect>,
    pending: Option<Pending>,
    header_cells: Cells,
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
        let past = detector.reach() + acquirer.span().0;
        Self {
            numerology,
            detector,
            acquirer,
            demodulator: Demodulator::new(numerology),
            monitor: monitor.clone(),
            buffer: vec![Complex32::ZERO; past],
            filled: past,
            base: -(past as i64),
            searched: 0,
            measured: 0,
            echoes: VecDeque::new(),
            suspects: VecDeque::new(),
            pending: None,
            header_cells: Cells::default(),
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
        let silence = vec![self.detector.dc(); self.detector.reach() + longest_header];
        let mut frames = Vec::new();
        let end = self.taken();
        self.take(&silence, &mut frames);
        self.measure_until(end);
        if end - self.measured >= BLOCK / 2 {
            self.measure(end);
        }
        self.measured = self.taken();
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
            - self.numerology.lead() as i64
    }

    /// Whether a frame has begun and not yet ended.
    pub(crate) fn is_in_frame(&self) -> bool {
        self.pending.is_some()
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
        while let Some(samples) =
            self.buffer[(self.searched - self.base) as usize..self.filled].get(..stride)
        {
            if let Some(candidate) = self.detector.push(samples) {
                let position = candidate.start - self.acquirer.span().0 as i64;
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
        self.measure_until(self.suspects.front().map_or(self.horizon(), |s| s.position));
    }

    /// The earliest index at which a burst may yet be detected.
    fn horizon(&self) -> i64 {
        self.searched - (self.detector.reach() + self.acquirer.span().0) as i64
    }

    fn measure_until(&mut self, end: i64) {
        while self.measured + BLOCK <= end {
            self.measure(self.measured + BLOCK);
        }
    }

    /// Measures the block that ends at `end`, unless an echo lies in it.
    fn measure(&mut self, end: i64) {
        let start = std::mem::replace(&mut self.measured, end);
        self.echoes.retain(|echo| echo.end > start);
        if self.echoes.front().is_none_or(|echo| echo.start >= end) {
            let block = &self.buffer[(start - self.base) as usize..(end - self.base) as usize];
            let level = scope::level(block);
            self.monitor.scope(|scope| scope.hear(block, level));
        }
    }

    /// Drops samples that nothing can need, once they outnumber those that would have to move.
    fn forget(&mut self) {
        let horizon = self.horizon().min(self.measured);
        let held = self
            .suspects
            .front()
            .map(|s| s.position)
            .into_iter()
            .chain(self.pending.as_ref().map(|p| p.position));
        let stale = (held.fold(horizon, i64::min) - self.base) as usize;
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
            Progress::Detected => {
                if samples.len() < self.acquirer.span().0 + self.acquirer.span().1 {
                    return false;
                }
                let lock = self.acquirer.acquire(samples, &candidate, self.detector.dc());
                lock.map(|lock| Progress::Locked(lock, 0))
            }
            Progress::Locked(lock, failures) => {
                let symbols = header::symbols(self.numerology, COPIES[failures]);
                if samples.len() < lock.origin + self.demodulator.extent(symbols) {
                    return false;
                }
                let cells = &mut self.header_cells;
                self.demodulator.demodulate(samples, lock, &[], (symbols, false), cells);
                match Header::from_cells(
                    &cells.symbols,
                    &cells.noise,
                    self.numerology,
                    COPIES[failures],
                ) {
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
                if matches!(progress, Progress::Locked(..)) {
                    self.monitor.update(|counts| counts.frames_detected += 1);
                }
                self.suspects.pop_front();
                self.explain(position, &candidate);
            }
        }
        true
    }

    /// Records for the diagnosis why a burst gave no header.
    fn explain(&mut self, position: i64, candidate: &Candidate) {
        if !candidate.is_strong() {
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

    fn expect(&mut self, position: i64, lock: Lock, header: Header, quality: Quality) {
        let lock = Lock { frequency: quality.carrier_offset, ..lock };
        let end = position
            + (lock.origin + self.demodulator.extent(header.total_symbols(self.numerology))) as i64;
        let is_echo = self.monitor.is_echo(&header);
        if is_echo {
            // The radio's filters draw a burst out a little.
            self.echoes.push_back(position..end + self.numerology.fft as i64);
            self.monitor.scope(|scope| scope.symptoms.echoes += 1);
        } else {
            self.monitor.update(|counts| {
                counts.frames_detected += 1;
                counts.headers_valid += 1;
            });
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
mod tests {
    use super::*;
    use crate::base::rng::Rng;
    use crate::fec::Code;
    use crate::model::Modem;
    use crate::phy::{DEFAULT_BACK_OFF_DB, Packet, Scheme, Stage, Transmitter};

    /// Five hard-clipped frames from sender 7, in noise at -60 dBFS, read `chunk` samples at a time.
    fn hear_clipped_frames(monitor: &Monitor, chunk: usize) -> usize {
        let numerology = Numerology::default();
        let scheme = Scheme::new(
            Modem::open("qpsk").unwrap(),
            Code::open("wifi-648-12").unwrap(),
            numerology,
        );
        let mut transmitter = Transmitter::new(&scheme, DEFAULT_BACK_OFF_DB);
        let mut stream = Vec::new();
        for sequence in 0..5 {
            let packet = Packet { sender: 7, sequence, ..Packet::new(vec![1; 1000]) };
            stream.resize(stream.len() + 10_000, Complex32::ZERO);
            stream.extend(
                transmitter.process(packet).unwrap().unwrap().samples.iter().map(|x| x * 6.0),
            );
        }
        Rng::new(1).add_noise(&mut stream, 1e-6);
        for x in &mut stream {
            *x = Complex32::new(x.re.clamp(-1.0, 1.0), x.im.clamp(-1.0, 1.0));
        }
        let mut synchronizer = Synchronizer::new(numerology, monitor);
        let found: usize = stream.chunks(chunk).map(|chunk| synchronizer.push(chunk).len()).sum();
        found + synchronizer.finish().len()
    }

    #[test]
    fn level_and_clipping_do_not_depend_on_the_size_of_the_reads() {
        let [short, odd, long] = [210, 2041, 1 << 20].map(|chunk| {
            let monitor = Monitor::default();
            hear_clipped_frames(&monitor, chunk);
            let symptoms = monitor.symptoms();
            (symptoms.clipped, symptoms.loudest_power)
        });
        assert!(short == long && odd == long && long.0 >= 10 && long.1 > 0.5, "{short:?} {long:?}");
    }

    #[test]
    fn echoes_are_handed_on_and_leave_no_counts_or_clues() {
        for chunk in [210, 1 << 20] {
            let monitor = Monitor::default();
            monitor.note_sent(7, 4, false);
            assert_eq!(hear_clipped_frames(&monitor, chunk), 5);
            let counts = monitor.statistics();
            let symptoms = monitor.symptoms();
            assert_eq!([counts.frames_detected, counts.headers_valid, symptoms.clipped], [0; 3]);
            assert!(
                (0.8e-6..1.5e-6).contains(&symptoms.loudest_power),
                "{}",
                symptoms.loudest_power
            );
        }
    }
}
