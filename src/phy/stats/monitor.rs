//! What a receiver has seen so far.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use super::measurements::Measurements;
use super::symptoms::{Scope, Sent, Symptoms, View};
use crate::ofdm::Quality;
use crate::phy::codec::scheme::SHORT_PAYLOAD;
use crate::phy::frame::header::{Header, Kind, SEQUENCE_MASK};
use crate::shaping::Efficiency;

/// So that garbage cannot grow the lists without bound.
const MAX_UNKNOWN: usize = 16;
/// How many of its latest frames a node knows again.
const ECHO_MEMORY: u32 = 1 << 12;

/// Counts from each stage of a receiver. The first that falls to zero shows where frames are lost.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Statistics {
    /// Samples taken in.
    pub samples: u64,
    /// Bursts with a preamble and training symbols.
    pub frames_detected: u64,
    /// Those whose header passed its CRC.
    pub headers_valid: u64,
    /// Those whose payload passed its CRC.
    pub frames_valid: u64,
    /// Those of them that passed only when added to an earlier copy.
    pub frames_combined: u64,
    /// Version 2 frames that were given up unread, as the channel's capacity was below their efficiency.
    pub frames_too_weak: u64,
    /// That of the latest version 2 header, except that a frame of under 256 bytes does not lower it.
    pub efficiency: Option<Efficiency>,
    /// Fingerprints of modems that headers named and this receiver lacks.
    pub missing_modems: BTreeSet<u32>,
    /// The same for codes.
    pub missing_codes: BTreeSet<u16>,
    /// A frame format newer than this receiver's, if one was seen.
    pub newer_version: Option<u8>,
    pub(crate) measurements: Measurements,
}

impl Statistics {
    /// The mean of each measurement over the frames with a valid header. Where they come both directly and
    /// through a relay, the SNR is that of the two added up, and the rest is the stronger copy's.
    pub fn quality(&self) -> Option<Quality> {
        self.measurements.quality()
    }

    pub(in crate::phy) fn count_header(&mut self, header: &Header) {
        self.headers_valid += 1;
        // A sender gives the odd short frame a lower efficiency than its own.
        self.efficiency = if header.length < SHORT_PAYLOAD {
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
pub struct Monitor(Arc<Mutex<(Statistics, Scope)>>);

impl Monitor {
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

    /// Notes the latest frame that this node has sent, and whether it also sends training frames.
    /// Their echoes say nothing about the other end, so they are left out of all counts and symptoms.
    pub(crate) fn note_sent(&self, sender: u8, sequence: u32, trains: bool) {
        self.scope(|scope| scope.sent = Some(Sent { sender, sequence, trains }));
    }

    pub(crate) fn is_echo(&self, header: &Header) -> bool {
        self.scope(|scope| scope.sent).is_some_and(|sent| {
            let age = sent.sequence.wrapping_sub(header.sequence) & SEQUENCE_MASK;
            (header.sender == sent.sender && age < ECHO_MEMORY)
                || (header.kind == Kind::TRAINING && sent.trains)
        })
    }

    pub(crate) fn view(&self) -> View {
        self.scope(Scope::take_view)
    }

    pub(in crate::phy) fn update<T>(&self, change: impl FnOnce(&mut Statistics) -> T) -> T {
        change(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner).0)
    }

    pub(in crate::phy) fn scope<T>(&self, change: impl FnOnce(&mut Scope) -> T) -> T {
        change(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner).1)
    }
}
