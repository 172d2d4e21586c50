//! Samples and silence on their way to the driver. Neither is copied until it is about to be written.

use std::collections::VecDeque;

use num_complex::Complex32;

use crate::base::pool;

#[derive(Default)]
pub(super) struct Staging {
    /// Samples, each with the number of zeros that follow.
    pieces: VecDeque<(Vec<Complex32>, usize)>,
    /// How much of the first piece has been written.
    written: usize,
    length: usize,
    window: Vec<Complex32>,
}

impl Staging {
    pub fn len(&self) -> usize {
        self.length
    }

    pub fn push(&mut self, samples: Vec<Complex32>, zeros: usize) {
        self.length += samples.len() + zeros;
        self.pieces.push_back((samples, zeros));
    }

    /// The next `count` samples, or all if there are fewer.
    pub fn peek(&mut self, count: usize) -> &[Complex32] {
        self.window.clear();
        let mut skip = self.written;
        for (samples, zeros) in &self.pieces {
            let end = count.min(self.window.len() + samples.len() + zeros - skip);
            let rest = samples.get(std::mem::take(&mut skip)..).unwrap_or_default();
            self.window.extend_from_slice(&rest[..rest.len().min(end - self.window.len())]);
            self.window.resize(end, Complex32::ZERO);
        }
        &self.window
    }

    pub fn advance(&mut self, count: usize) {
        self.length -= count;
        self.written += count;
        while let Some((samples, zeros)) =
            self.pieces.pop_front_if(|(samples, zeros)| samples.len() + *zeros <= self.written)
        {
            self.written -= samples.len() + zeros;
            pool::recycle(samples);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::property;
    use proptest::collection::vec;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(property::cases(64))]

        #[test]
        fn partial_writes_give_the_pieces_end_to_end(
            steps in vec((0..9usize, 0..9usize, 0..30usize, 0..30usize), 0..100),
        ) {
            let mut staging = Staging::default();
            let mut expected = Vec::new();
            let mut written = Vec::new();
            for (length, zeros, offered, taken) in steps {
                let samples: Vec<_> =
                    (expected.len()..).take(length).map(|i| Complex32::new(i as f32, 1.0)).collect();
                expected.extend(samples.iter().copied().chain(vec![Complex32::ZERO; zeros]));
                staging.push(samples, zeros);
                let window = staging.peek(offered);
                let taken = taken.min(window.len());
                written.extend_from_slice(&window[..taken]);
                staging.advance(taken);
            }
            prop_assert_eq!(written.len() + staging.len(), expected.len());
            written.extend_from_slice(staging.peek(usize::MAX));
            prop_assert_eq!(written, expected);
        }
    }
}
