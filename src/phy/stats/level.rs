//! Measures the level and the clipping of a stream, leaving out this node's own frames.

use std::collections::VecDeque;
use std::ops::Range;

use num_complex::Complex32;

use super::symptoms;
use crate::base::pool::Pooled;
use crate::phy::Monitor;

/// It measures blocks of this many samples. The last before a gap or the end counts if it has at least
/// half of them.
const BLOCK: i64 = 4096;

/// Samples, and the index in the stream of the first.
pub(super) type Held<'a> = (&'a [Complex32], i64);

pub(in crate::phy) struct Meter {
    /// What the samples have been multiplied by.
    pub gain: f32,
    /// The index in the stream of the end of the last frame whose header was read.
    pub explained: i64,
    /// The index in the stream of the first sample that has not been measured.
    pub position: i64,
    /// Where this node's own frames lie in the stream from there on.
    pub echoes: VecDeque<Range<i64>>,
    /// Stretches as they were before tones and neighbours were taken out of them, each with its index.
    originals: Vec<(Pooled<Complex32>, i64)>,
}

impl Meter {
    pub fn new() -> Self {
        Self {
            gain: 1.0,
            explained: 0,
            position: 0,
            echoes: VecDeque::new(),
            originals: Vec::new(),
        }
    }

    /// The index in the stream of the first sample that it may still need.
    pub fn needs_from(&self) -> i64 {
        self.position - BLOCK
    }

    /// Keeps samples that are about to be changed.
    pub fn keep(&mut self, (samples, start): Held) {
        self.originals.push((Pooled::concat(&[samples]), start));
    }

    pub fn measure_until(&mut self, end: i64, held: Held, monitor: &Monitor) {
        while self.position + BLOCK <= end {
            self.measure(self.position + BLOCK, held, monitor);
        }
    }

    /// Measures all up to the stream's `end`, and goes on after what is `held`.
    pub fn finish(&mut self, end: i64, held: Held, monitor: &Monitor) {
        self.measure_until(end, held, monitor);
        if end - self.position >= BLOCK / 2 {
            self.measure(end, held, monitor);
        }
        self.position = held.1 + held.0.len() as i64;
    }

    /// Measures the block that ends at `end`, unless an echo lies in it.
    fn measure(&mut self, end: i64, (samples, base): Held, monitor: &Monitor) {
        let start = std::mem::replace(&mut self.position, end);
        // What leads up to the block must hold no echo either, or that would pass for a burst with no header.
        let echo_ends = self.echoes.iter().map(|echo| echo.end).filter(|&end| end <= start);
        let lead = echo_ends.fold(base.max(start - BLOCK), i64::max);
        self.echoes.retain(|echo| echo.end > start);
        self.originals.retain(|(samples, first)| first + samples.len() as i64 > start);
        if self.echoes.front().is_some_and(|echo| echo.start < end) {
            return;
        }
        let cleaned = &samples[(start - base) as usize..(end - base) as usize];
        let mut restored = None;
        // Where two overlap, the earlier one has the samples as they came.
        for (original, first) in self.originals.iter().rev().filter(|(_, first)| *first < end) {
            let from = start.max(*first);
            let block = restored.get_or_insert_with(|| Pooled::concat(&[cleaned]));
            let places = block[(from - start) as usize..].iter_mut();
            places.zip(&original[(from - first) as usize..]).for_each(|(place, x)| *place = *x);
        }
        let block = restored.as_deref().unwrap_or(cleaned);
        let level = symptoms::level(block);
        let before = &samples[(lead - base) as usize..(start - base) as usize];
        monitor.scope(|scope| {
            let power = scope.hear(block, level, self.gain);
            if start >= self.explained {
                scope.symptoms.excerpts.offer(before, block, start, power);
            }
        });
    }
}
