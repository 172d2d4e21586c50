//! Recognises a received buffer that the driver has handed over before.
//!
//! If a USB transfer completes while SoapyHackRF copies another out, the driver loses it and gives an
//! old slot of its ring in its place, with no error. Noise never repeats, so a repeat gives that away.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hasher};

use num_complex::Complex32;

/// Buffers in the driver's ring.
const RING: usize = 15;
/// Samples that are compared, spread over the buffer.
const PROBES: usize = 512;

#[derive(Default)]
pub(super) struct StaleFilter {
    /// Fingerprints of the latest buffers, the newest first.
    recent: VecDeque<u64>,
    stale_in_a_row: usize,
}

impl StaleFilter {
    pub fn is_stale(&mut self, buffer: &[Complex32]) -> bool {
        let mut hasher = DefaultHasher::new();
        let mut is_blank = true;
        for sample in buffer.iter().step_by((buffer.len() / PROBES).max(1)) {
            hasher.write(bytemuck::bytes_of(sample));
            is_blank &= *sample == Complex32::ZERO;
        }
        let fingerprint = hasher.finish();
        // A slot that was never written is blank. Two alike in a row are a radio that hears nothing.
        let repeats = self.recent.front().is_some_and(|&last| last != fingerprint)
            && (is_blank || self.recent.contains(&fingerprint));
        self.recent.truncate(3 * RING);
        self.recent.push_front(fingerprint);
        self.stale_in_a_row = if repeats { self.stale_in_a_row + 1 } else { 0 };
        // More than the ring holds is a signal that really does repeat.
        (1..=RING).contains(&self.stale_in_a_row)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;

    #[test]
    fn repeats_and_blanks_are_stale_but_lasting_silence_is_not() {
        let stale = |seeds: &[u64]| {
            let mut filter = StaleFilter::default();
            let buffer = |seed: u64| {
                let mut samples = vec![Complex32::ZERO; 4096];
                Rng::new(seed).add_noise(&mut samples, seed.min(1) as f32);
                samples.iter().map(|x| x + Complex32::ZERO).collect::<Vec<_>>()
            };
            seeds.iter().map(|&seed| filter.is_stale(&buffer(seed))).collect::<Vec<_>>()
        };
        assert_eq!(stale(&[1, 2, 3, 1, 4, 0, 5]), [false, false, false, true, false, true, false]);
        assert_eq!(stale(&[0, 0, 0]), [false; 3]);
    }
}
