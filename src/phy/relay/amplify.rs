//! A one-way relay, and how it amplifies (Gupta and Sellathurai, 2021, sections II and IV-B).

use std::collections::{HashSet, VecDeque};

use num_complex::Complex32;

use super::decode::{Forwarding, Regenerator};
use crate::base::buffers::Refill;
use crate::base::error::Result;
use crate::base::math::{from_db, mean_power};
use crate::base::pool;
use crate::base::simd::{self, vectorized};
use crate::ofdm::{Numerology, clamp, marked_samples};
use crate::phy::{Burst, Captured, Header, Monitor, Reception, Stage};

/// How long a frame is known again as an echo, in samples, besides what the relay holds it for.
/// It covers a radio's buffers at any sample rate.
const ECHO_MEMORY: i64 = 1 << 21;
/// The weight of each new burst in the first hop's statistics.
const STATISTICS_RATE: f64 = 0.01;
/// The most that two radios' sample clocks differ, as a share.
const CLOCK_TOLERANCE: f64 = 100e-6;

/// How a [`Relay`] chooses its amplification α. S is a burst's signal power and N the noise power on
/// its subcarriers, both measured on the preamble and header.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum GainRule {
    /// α² = 1/(S + N), from this burst's channel: equation (2).
    #[default]
    Instantaneous,
    /// α² = 1/(2·S₀), whatever arrives: equation (5). S₀ is the given level in dBFS, which stands
    /// for the paper's unit power; without one it is the first burst's.
    Fixed(Option<f64>),
    /// α² = 1/(mean S + mean N), over about the last hundred bursts: equation (6).
    Statistical,
    /// α² = 1/(the mean power of the burst's samples), with no estimate at all: equation (14).
    Normalized,
}

/// Scales each burst's samples and passes them on. It reads no payload, so it needs no modem or code, unless it is
/// [`decoding`](Self::decoding).
///
/// Only bursts with a valid header reach it, so it never forwards noise. It drops a frame that it
/// has just forwarded, so it never forwards its own echo, or another relay's copy of that. Carrier and clock offsets stay
/// in the samples, for the destination to remove with those of the second hop. A version 3 burst leaves whole, with its
/// last frame.
pub struct Relay {
    numerology: Numerology,
    rule: GainRule,
    back_off_db: f64,
    marks: bool,
    antennas: usize,
    regenerator: Option<Box<Regenerator>>,
    /// The running mean of S + N, and the bursts in it.
    statistics: (f64, u64),
    /// Forwarded frames by sender and sequence, and the order they came in with the stream's index.
    known: HashSet<u32>,
    arrivals: VecDeque<(i64, u32)>,
    /// If its frames wait for other relays: those that have not left yet, of which a better copy is welcome.
    pub(crate) unsent: Option<HashSet<u32>>,
    /// The longest that frames have waited for their turn, in samples.
    longest_hold: i64,
    /// The index in the stream just past the last sample forwarded.
    forwarded_until: i64,
    /// The version 3 burst whose frames are coming in, as one frame with all their samples, and their number.
    gathered: Option<(Captured, u64)>,
    /// Whether that is its own.
    is_echo: bool,
    pub(crate) echoes_ignored: u64,
    /// The frames that it has made afresh, and those that it has not forwarded as they failed.
    pub(crate) frames_decoded: u64,
    pub(crate) frames_failed: u64,
}

/// A burst that is to be forwarded.
pub(crate) struct Forwarded {
    pub burst: Burst,
    /// The header of its first frame.
    pub header: Header,
    /// Of two copies, the better has more: the frames that were decoded, and then the SNR in dB.
    pub worth: (u64, f64),
}

impl Relay {
    /// The most by which a forwarded burst is longer than the one received, in samples.
    pub(crate) const ADDED_SAMPLES: usize = 256;

    /// A relay that sends at a mean power `back_off_db` below full scale, as far as its rule does.
    pub fn new(numerology: Numerology, rule: GainRule, back_off_db: f64) -> Self {
        Self {
            numerology,
            rule,
            back_off_db,
            marks: false,
            antennas: 1,
            regenerator: None,
            statistics: (0.0, 0),
            known: HashSet::new(),
            arrivals: VecDeque::new(),
            unsent: None,
            longest_hold: 0,
            forwarded_until: i64::MIN,
            gathered: None,
            is_echo: false,
            echoes_ignored: 0,
            frames_decoded: 0,
            frames_failed: 0,
        }
    }

    /// With this way of `forwarding`. It decodes as `reception` says, and reports that to `monitor`.
    #[must_use]
    pub fn decoding(
        self,
        forwarding: Forwarding,
        reception: &Reception,
        monitor: &Monitor,
    ) -> Self {
        let make = || Box::new(Regenerator::new(forwarding, reception, monitor, self.back_off_db));
        Self { regenerator: (forwarding != Forwarding::Amplify).then(make), ..self }
    }

    pub(crate) fn numerology(&self) -> Numerology {
        self.numerology
    }

    /// Also inverts each preamble, by which a destination tells this copy from the source's own.
    pub fn marking(self) -> Self {
        Self { marks: true, ..self }
    }

    /// With 2, it sends what each of two antennas has heard of a burst from two antennas, so that both streams pass.
    /// They share its power. Any other burst leaves from the first alone.
    #[must_use]
    pub fn with_antennas(self, antennas: usize) -> Self {
        Self { antennas, ..self }
    }

    /// Notes that frames are being held back, `samples` of them, before they go out.
    pub(crate) fn holds(&mut self, samples: usize) {
        self.longest_hold = self.longest_hold.max(samples as i64);
    }

    /// Adds a `frame` to its burst. Returns that with the number of its frames, once it has ended.
    fn gather(&mut self, frame: Captured) -> Option<(Captured, u64)> {
        let is_last = frame.is_last;
        if frame.header.lean.is_none_or(|lean| lean.index == 0) {
            self.gathered = Some((frame, 1));
        } else if let Some((burst, frames)) = &mut self.gathered {
            burst.extend(frame);
            *frames += 1;
        }
        self.gathered.take_if(|_| is_last)
    }

    fn is_echo(&mut self, frame: &Captured) -> bool {
        // Twice the hold, as the source may have left gaps between its frames.
        let horizon = frame.position - ECHO_MEMORY - 2 * self.longest_hold;
        while let Some((_, identity)) =
            self.arrivals.pop_front_if(|(position, _)| *position < horizon)
        {
            self.known.remove(&identity);
        }
        let identity = frame.header.identity();
        if self.known.insert(identity) {
            self.arrivals.push_back((frame.position, identity));
            self.unsent.iter_mut().for_each(|unsent| _ = unsent.insert(identity));
            return false;
        }
        self.unsent.as_ref().is_none_or(|unsent| !unsent.contains(&identity))
    }

    /// Samples before a frame's first training symbol.
    fn lead(&self, frame: &Captured) -> usize {
        frame.header.leading_samples(self.numerology) + self.numerology.lead()
    }

    /// 1/α².
    fn reference(&mut self, frame: &Captured, samples: &[Complex32]) -> f64 {
        let received = from_db(frame.quality.level_dbfs) * (1.0 + from_db(-frame.quality.snr_db));
        match &mut self.rule {
            GainRule::Instantaneous => received,
            GainRule::Fixed(level) => 2.0 * from_db(*level.get_or_insert(frame.quality.level_dbfs)),
            GainRule::Statistical => {
                let (mean, count) = &mut self.statistics;
                *count += 1;
                *mean += (received - *mean) * STATISTICS_RATE.max(1.0 / *count as f64);
                *mean
            }
            GainRule::Normalized => {
                let payload = samples.get(self.lead(frame)..).unwrap_or(samples);
                let powers = payload.iter().map(|x| f64::from((x - frame.lock.dc).norm_sqr()));
                powers.sum::<f64>() / payload.len().max(1) as f64
            }
        }
    }

    pub(crate) fn decodes(&self) -> bool {
        self.regenerator.is_some()
    }

    /// Decodes the whole bursts among the `frames` that it is to [forward](Self::forward) next, side by side. It leaves out
    /// any that may turn out to be an echo or a second copy. No burst may be half heard.
    pub(crate) fn decode_ahead(&mut self, frames: &mut Vec<Captured>) {
        let Some(regenerator) = &mut self.regenerator else { return };
        let (mut seen, mut marks) = (HashSet::new(), Vec::new());
        for burst in frames.chunk_by(|a, b| a.origin() == b.origin()) {
            let header = burst[0].header;
            let is_new = !self.known.contains(&header.identity()) && seen.insert(header.identity());
            let is_coded = !header.kind.is_bare() && header.relay_position().is_none();
            let is_whole = header.lean.is_none_or(|lean| lean.index == 0)
                && burst.last().is_some_and(|last| last.is_last);
            let fits = self.antennas == 2 || !header.is_paired();
            marks.extend(burst.iter().map(|_| is_new && is_coded && is_whole && fits));
        }
        regenerator.decode_ahead(frames, marks.into_iter());
    }

    /// Takes the next frame. Returns its burst as that is to leave, once it has ended.
    pub(crate) fn forward(&mut self, frame: Captured) -> Option<Forwarded> {
        if frame.header.relay_position().is_some() {
            frame.recycle();
            return None;
        } else if frame.header.lean.is_none_or(|lean| lean.index == 0) {
            self.is_echo = self.is_echo(&frame);
        }
        // A burst from two antennas cannot be made on one. Amplified among decoded ones, it would mislead a link's reports.
        if self.regenerator.is_some() && self.antennas == 1 && frame.header.is_paired() {
            self.frames_failed += u64::from(!self.is_echo);
            frame.recycle();
            return None;
        }
        let is_coded = !frame.header.kind.is_bare();
        if let Some(regenerator) = self.regenerator.as_mut().filter(|_| is_coded && !self.is_echo) {
            regenerator.hear(&frame);
        }
        let (frame, frames) = self.gather(frame)?;
        let (header, snr_db) = (frame.header, frame.quality.snr_db);
        let forwarded = match self.regenerator.as_mut().filter(|_| is_coded) {
            _ if self.is_echo => {
                self.echoes_ignored += frames;
                None
            }
            None => Some((self.amplify(&frame, frames), 0)),
            Some(regenerator) => match regenerator.finish() {
                None if regenerator.forwarding == Forwarding::Auto => {
                    Some((self.amplify(&frame, frames), 0))
                }
                remade => self.count_remade(remade, &header, frames),
            },
        };
        frame.recycle();
        forwarded.map(|(burst, decoded)| Forwarded { burst, header, worth: (decoded, snr_db) })
    }

    /// Takes what was `remade` of a burst of so many `frames`, and marks it. Returns that with the number that passed.
    fn count_remade(
        &mut self,
        remade: Option<Burst>,
        header: &Header,
        frames: u64,
    ) -> Option<(Burst, u64)> {
        let passed = remade.as_ref().map_or(0, |burst| burst.frames);
        self.frames_decoded += passed;
        self.frames_failed += frames - passed;
        // Another relay's copy may yet pass.
        let Some(mut burst) = remade else {
            self.known.remove(&header.identity());
            return None;
        };
        for samples in [&mut burst.samples, &mut burst.second].into_iter().filter(|_| self.marks) {
            let preamble = samples.iter_mut().skip(header.leading_samples(self.numerology));
            preamble.take(self.numerology.marked()).for_each(|x| *x = -*x);
        }
        Some((burst, passed))
    }

    /// For a burst of so many `frames`, all of whose samples this `frame` has.
    fn amplify(&mut self, frame: &Captured, frames: u64) -> Burst {
        // The FFT window starts half a prefix early, which leaves room for paths ahead of the mean.
        let start = frame.lock.origin.saturating_sub(self.lead(frame));
        let length = frame.header.burst_samples(self.numerology);
        let drift = (length as f64 * CLOCK_TOLERANCE).ceil() as usize;
        let end = start + length + (self.numerology.prefix + drift).min(Self::ADDED_SAMPLES);
        // Frames that come back to back must leave no slower than they came, even from a clock that
        // runs slow. So a frame gives up the first few samples of its preamble to the one before.
        let overlap = self.forwarded_until.saturating_sub(frame.position + start as i64);
        let yielded =
            if overlap < 0 { 0 } else { (overlap as usize + drift).min(self.numerology.fft) };
        self.forwarded_until = frame.position + end.min(frame.samples.len()) as i64;
        let end = end.min(frame.samples.len());
        let start = (start + yielded).min(end);
        let received = &frame.samples[start..end];
        let mut power = self.reference(frame, received).max(1e-30);
        let second =
            frame.second.get(start..end).filter(|_| self.antennas == 2 && frame.header.is_paired());
        if let Some(second) = second {
            // The level that was measured is the stronger antenna's.
            let powers = [received, second].map(mean_power);
            power *= (powers[0] + powers[1]) / powers[0].max(powers[1]).max(1e-30);
        }
        let gain = (from_db(-self.back_off_db) / power).sqrt() as f32;
        let amplify = |received: &[Complex32], dc: Complex32| {
            let mut samples = pool::take(received.len());
            vectorized!(simd::level(), {
                samples.refill(received.iter().map(|x| (x - dc) * gain))
            });
            // A burst from another relay has the mark already.
            if self.marks && !frame.is_relayed {
                let marked = marked_samples(&frame.lock, self.numerology);
                let [from, to] = [marked.start, marked.end].map(|at| at.clamp(start, end) - start);
                samples[from..to].iter_mut().for_each(|x| *x = -*x);
            }
            clamp(&mut samples);
            samples
        };
        let samples = amplify(received, frame.lock.dc);
        let second = second.map_or(Vec::new(), |own| amplify(own, frame.lock.second_dc));
        Burst { samples, second, frames, yields: frame.header.yields, ..Burst::default() }
    }
}

impl Stage for Relay {
    type Input = Captured;
    type Output = Burst;

    fn process(&mut self, frame: Captured) -> Result<Option<Burst>> {
        Ok(self.forward(frame).map(|forwarded| forwarded.burst))
    }
}
