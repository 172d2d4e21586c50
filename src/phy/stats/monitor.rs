//! What a receiver has seen so far.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use crossbeam_channel::Sender;

use super::frame_log::{Fate, LoggedFrame};
use super::measurements::Measurements;
use super::symptoms::{Scope, Symptoms, View};
use crate::ofdm::Quality;
use crate::phy::Captured;
use crate::phy::codec::scheme::SHORT_PAYLOAD;
use crate::phy::frame::header::{Header, Kind};
use crate::phy::is_call_sign;
use crate::shaping::Efficiency;

/// So that garbage cannot grow the lists without bound.
const MAX_UNKNOWN: usize = 16;

/// Counts from each stage of a receiver. The first that falls to zero shows where frames are lost.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Statistics {
    /// Samples taken in.
    pub samples: u64,
    /// Bursts with a preamble and training symbols. One of version 3 counts once for each of its frames.
    pub frames_detected: u64,
    /// Frames whose header passed its CRC.
    pub headers_valid: u64,
    /// Frames whose payload passed its CRC.
    pub frames_valid: u64,
    /// Frames that passed only when added to an earlier copy.
    pub frames_combined: u64,
    /// Version 2 and 3 frames that were given up unread, as the channel's capacity was below their efficiency.
    pub frames_too_weak: u64,
    /// The efficiency of the latest version 2 or 3 header, except that the odd short frame does not lower it.
    pub efficiency: Option<Efficiency>,
    /// Fingerprints of modems that headers named and this receiver lacks.
    pub missing_modems: BTreeSet<u32>,
    /// Numbers of codes that headers named and this receiver lacks.
    pub missing_codes: BTreeSet<u16>,
    /// The version of the latest frame with a valid header.
    pub frame_version: Option<u8>,
    /// A frame format newer than this receiver's, if one was seen.
    pub newer_version: Option<u8>,
    /// The call signs that have been heard.
    pub call_signs: BTreeSet<String>,
    pub(crate) measurements: Measurements,
}

impl Statistics {
    /// The mean of each measurement over the frames with a valid header. Where they come both directly and
    /// through a relay, the SNR is that of the two added up, and the rest is the stronger copy's.
    pub fn quality(&self) -> Option<Quality> {
        self.measurements.quality()
    }

    /// Takes the `payload` of a station's frame.
    pub(in crate::phy) fn note_call_sign(&mut self, payload: &[u8]) {
        let text = payload.split(|&letter| letter == 0).next().unwrap_or_default();
        if is_call_sign(text) {
            note_unknown(&mut self.call_signs, String::from_utf8_lossy(text).into_owned());
        }
    }

    pub(in crate::phy) fn count_header(&mut self, header: &Header) {
        self.headers_valid += 1;
        if header.kind == Kind::STATION {
            return;
        }
        self.frame_version = Some(header.version);
        // A sender gives the odd short frame a lower efficiency than its own.
        let is_alone = header.lean.is_some_and(|lean| lean.codewords == 1);
        self.efficiency = if header.length < SHORT_PAYLOAD || is_alone {
            self.efficiency.max(header.efficiency())
        } else {
            header.efficiency().or(self.efficiency)
        };
    }
}

pub(in crate::phy) fn note_unknown<T: Ord>(list: &mut BTreeSet<T>, id: T) {
    if list.len() < MAX_UNKNOWN {
        list.insert(id);
    }
}

/// The [`Statistics`] that a receiver's stages share, readable from any thread while they run.
#[derive(Clone, Debug, Default)]
pub struct Monitor {
    shared: Arc<Mutex<(Statistics, Scope)>>,
    log: Option<FrameLog>,
}

#[derive(Clone, Debug)]
struct FrameLog {
    /// `None` ends the log.
    frames: Sender<Option<LoggedFrame>>,
    /// The number of this monitor's stream, and of the latest.
    stream: u32,
    streams: Arc<AtomicU32>,
}

impl Monitor {
    /// One that also sends what becomes of each frame to `frames`.
    pub(crate) fn logging(frames: Sender<Option<LoggedFrame>>) -> Self {
        let log = FrameLog { frames, stream: 0, streams: Arc::default() };
        Self { log: Some(log), ..Self::default() }
    }

    /// One for another stream, with no counts yet and the same log.
    pub(crate) fn afresh(&self) -> Self {
        let next = |log: &FrameLog| FrameLog {
            stream: log.streams.fetch_add(1, Ordering::Relaxed) + 1,
            ..log.clone()
        };
        Self { log: self.log.as_ref().map(next), ..Self::default() }
    }

    pub(crate) fn log(&self, frame: &Captured, quality: Quality, fate: Fate) {
        let Some(FrameLog { frames, stream, .. }) = &self.log else { return };
        let Captured { header, is_relayed, position, .. } = *frame;
        let frame = LoggedFrame { stream: *stream, position, header, is_relayed, quality, fate };
        _ = frames.send(Some(frame));
    }

    /// The counts as they stand.
    pub fn statistics(&self) -> Statistics {
        self.update(|statistics| statistics.clone())
    }

    /// The samples that the receiver has taken in.
    pub(crate) fn samples(&self) -> u64 {
        self.update(|statistics| statistics.samples)
    }

    pub(in crate::phy) fn measure(&self, header: &Header, is_relayed: bool, quality: Quality) {
        let is_repeat = !is_relayed && self.scope(|scope| scope.recent.insert(header));
        self.update(|counts| counts.measurements.add(is_relayed, is_repeat, quality));
    }

    pub(crate) fn symptoms(&self) -> Symptoms {
        self.scope(|scope| scope.symptoms.clone())
    }

    /// So that the symptoms hold a recent piece of the stream.
    pub(crate) fn forget_loudest(&self) {
        self.scope(|Scope { symptoms, .. }| {
            symptoms.loudest_power = 0.0;
            symptoms.excerpts.renew();
        });
    }

    pub(crate) fn view(&self) -> View {
        self.scope(Scope::take_view)
    }

    pub(in crate::phy) fn update<T>(&self, change: impl FnOnce(&mut Statistics) -> T) -> T {
        change(&mut self.shared.lock().unwrap_or_else(PoisonError::into_inner).0)
    }

    pub(in crate::phy) fn scope<T>(&self, change: impl FnOnce(&mut Scope) -> T) -> T {
        change(&mut self.shared.lock().unwrap_or_else(PoisonError::into_inner).1)
    }
}
