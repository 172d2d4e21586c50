//! The content of a training frame, which both ends derive from the seed and the frame number.

use crate::base::rng::Rng;
use crate::modem::Constellation;

/// Symbols in a training frame, about as many as in one of 1,500 bytes.
pub(super) const FRAME_SYMBOLS: usize = 3200;

/// The number of whole labels in a frame.
pub(super) fn frame_labels(points: &Constellation) -> usize {
    FRAME_SYMBOLS / points.length()
}

/// The bits of the frame with this number. Each label is drawn with its probability.
pub(super) fn frame_bits(seed: u64, number: u32, points: &Constellation) -> Vec<u8> {
    points.random_bits(frame_labels(points), &mut Rng::stream(seed, 1 << 32 | u64::from(number)))
}
