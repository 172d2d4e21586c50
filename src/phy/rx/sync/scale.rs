//! Brings floats of any scale into the range in which their fourth powers neither overflow nor vanish.

use num_complex::Complex32;

use crate::base::math::as_floats;

/// The level of a piece, at which it is left as it is. No radio's samples leave this range.
const COMFORTABLE: std::ops::Range<f32> = 1e-7..1e4;
/// A piece's level is the magnitude that this many of its values reach. A few spikes do not count.
const RANK: usize = 32;

/// The power of two to multiply a `piece` with this `largest` magnitude by, if that for the last piece was `gain`.
pub(super) fn gain_for(piece: &[Complex32], largest: f32, gain: f32) -> f32 {
    if largest == 0.0 || COMFORTABLE.contains(&(largest * gain)) {
        return gain;
    }
    let mut magnitudes: Vec<f32> =
        as_floats(piece).iter().filter(|x| x.is_normal()).map(|x| x.abs()).collect();
    let Some(rank) = magnitudes.len().checked_sub(RANK) else { return gain };
    let level = *magnitudes.select_nth_unstable_by(rank, f32::total_cmp).1;
    let reaching =
        |target: f32| 2f32.powi(((target.log2() - level.log2()) as i32).clamp(-120, 120));
    match level * gain {
        // A small step leaves the detector its preamble.
        scaled if scaled >= COMFORTABLE.end => reaching(COMFORTABLE.end / 4.0),
        scaled if scaled >= COMFORTABLE.start => gain,
        _ if COMFORTABLE.contains(&level) => 1.0,
        _ => reaching(1e-3),
    }
}
