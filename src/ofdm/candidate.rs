//! What the detectors report, and how they pick one peak from many.

use num_complex::Complex32;

/// The detection threshold x: noise alone passes it with probability e^−x in each block.
pub(super) const FALSE_ALARM_NATS: f32 = 11.0;

/// Where a preamble may be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Candidate {
    /// Its first sample, to within a block or two. Counted from the start of the stream.
    pub start: i64,
    /// Whether it is the long preamble.
    pub long: bool,
    /// The carrier's rotation over one segment, or over one symbol of the long preamble.
    pub(super) rotation: Complex32,
    pub score: f32,
}

impl Candidate {
    /// Whether it lies 1 dB or more above the noise: the score is (S/(S + N))².
    pub fn is_strong(&self) -> bool {
        self.score > 0.31
    }

    /// Whether it lies 8 dB or more above the noise, which is enough for one copy of a header.
    pub fn is_ample(&self) -> bool {
        self.score > 0.75
    }
}

/// The best candidate so far, which waits in case it is only a sidelobe.
#[derive(Debug, Default)]
pub(super) struct Peak(Option<Candidate>);

impl Peak {
    pub fn is_waiting(&self) -> bool {
        self.0.is_some()
    }

    /// Takes each block's candidate in turn, and whether it `passes` the threshold. Returns the best
    /// once `hold` samples have gone by without a better one.
    pub fn offer(&mut self, candidate: Candidate, passes: bool, hold: usize) -> Option<Candidate> {
        let found = self.0.take_if(|best| candidate.start - best.start >= hold as i64);
        if passes && self.0.is_none_or(|best| candidate.score > best.score) {
            self.0 = Some(candidate);
        }
        found
    }
}
