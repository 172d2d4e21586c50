//! The samples that a receiver keeps of what it could not use, for a diagnosis to work on.

use std::sync::Arc;

use num_complex::Complex32;

use crate::phy::Captured;

/// Enough for the start of a frame of the largest symbols, recorded at four times its rate.
const EXCERPT_SAMPLES: usize = 1 << 17;
/// A burst begins at most this many samples before the block that shows its full power.
const LEAD_SAMPLES: usize = 3 * 4096;
const FAILED_FRAMES: usize = 12;
const FAILED_SAMPLES: usize = 1 << 15;
/// Once the list is full, one failure in this number replaces the oldest.
const RENEWAL: usize = 16;

/// The start of a frame whose payload failed.
#[derive(Debug)]
pub(crate) struct FailedFrame {
    pub samples: Vec<Complex32>,
    /// Where its first training symbol starts.
    pub training: usize,
    /// Its carrier offset in cycles a sample.
    pub frequency: f64,
}

impl FailedFrame {
    pub(in crate::phy) fn of(frame: &Captured) -> Arc<Self> {
        let samples = frame.samples[..frame.samples.len().min(FAILED_SAMPLES)].to_vec();
        Arc::new(Self { samples, training: frame.lock.origin, frequency: frame.lock.frequency })
    }
}

/// Clones share their samples.
#[derive(Clone, Debug, Default)]
pub(crate) struct Excerpts {
    /// The loudest stretch in which no header was read.
    pub unexplained: Arc<Vec<Complex32>>,
    /// The power that began it, and the index in the stream of its end.
    power: f64,
    end: i64,
    pub failed: Vec<Arc<FailedFrame>>,
    failures: usize,
    /// The last frame that needed an image taken out. I and Q may be a whole sample out of step in it.
    pub imaged: Option<Arc<FailedFrame>>,
}

impl Excerpts {
    /// Takes a `block` with no header in it, which starts at that index and has those samples `before` it.
    pub(super) fn offer(
        &mut self,
        before: &[Complex32],
        block: &[Complex32],
        start: i64,
        power: f64,
    ) {
        let joins = start == self.end && !self.unexplained.is_empty();
        let is_louder = power > 2.0 * self.power;
        if !is_louder && (!joins || self.unexplained.len() >= EXCERPT_SAMPLES) {
            return;
        }
        let samples = Arc::make_mut(&mut self.unexplained);
        samples.reserve((EXCERPT_SAMPLES + LEAD_SAMPLES).saturating_sub(samples.len()));
        if is_louder {
            let kept = if joins { LEAD_SAMPLES } else { 0 };
            samples.drain(..samples.len().saturating_sub(kept));
            samples.extend(before.iter().filter(|_| !joins));
            self.power = power;
        }
        samples.extend_from_slice(block);
        self.end = start + block.len() as i64;
    }

    pub(in crate::phy) fn keep_failed(&mut self, frame: &Captured) {
        self.failures += 1;
        if self.failed.len() == FAILED_FRAMES {
            if !self.failures.is_multiple_of(RENEWAL) {
                return;
            }
            self.failed.remove(0);
        }
        self.failed.push(FailedFrame::of(frame));
    }

    /// Lets the next samples take the place of these, however weak they are.
    pub(super) fn renew(&mut self) {
        self.power = 0.0;
        self.failed.clear();
    }
}
