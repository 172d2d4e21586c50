//! What the sender believes of its amplifier: a complex gain against the input's magnitude, and terms for its memory.
//!
//! It has no linear filter, which the far end could not tell from the room.

use num_complex::Complex32;

use crate::waveform::spacing;

/// The gain is a straight line between this many knots.
pub(super) const KNOTS: usize = 33;
/// Twelve terms follow the signal's slope and bend. Four more reach back by each of the [`DELAYS`].
pub(super) const MEMORY_TERMS: usize = 12 + 4 * DELAYS;
/// In the frames' samples, from 1 up.
const DELAYS: usize = 3;
/// An amplifier whose output grows by less than this share of its mean gain is saturated.
const LEAST_SLOPE: f32 = 0.12;

/// The power of the input's magnitude that each memory term's gain grows with.
pub(super) fn degree(term: usize) -> i32 {
    if term < 12 { [1, 2, 4][term % 3] } else { 2 }
}

/// The memory terms at sample `n` of an input at `factor` times the frames' rate. They are those of a generalised
/// memory polynomial (Morgan and others, 2006), less what the gain alone gives.
#[inline(always)]
pub(super) fn memory_terms(
    input: &[Complex32],
    n: usize,
    factor: usize,
) -> [Complex32; MEMORY_TERMS] {
    let at = |n: usize| input.get(n).copied().unwrap_or_default();
    let (z, before, after) =
        (input[n], at(n.wrapping_sub(spacing(factor))), at(n + spacing(factor)));
    let (power, mut terms) = (z.norm_sqr(), [Complex32::ZERO; MEMORY_TERMS]);
    let scaled = [z / (power + 1e-12).sqrt(), z, z * power];
    let [slope, bend] = [after - before, after + before - 2.0 * z].map(|own| own * z.conj());
    for (three, feature) in terms.chunks_exact_mut(3).zip([slope.re, slope.im, bend.re, bend.im]) {
        three.iter_mut().zip(scaled).for_each(|(term, own)| *term = own * feature);
    }
    for (four, delay) in terms[12..].chunks_exact_mut(4).zip(1..) {
        let past = at(n.wrapping_sub(delay * factor));
        let (change, its_power) = (past - z, past.norm_sqr());
        four.copy_from_slice(&[
            z * (its_power - power),
            change * power,
            z * z * change.conj(),
            past * its_power - z * power,
        ]);
    }
    terms
}

/// The knot below a `magnitude` among those up to `reach`, and how far it is from there to the next.
#[inline(always)]
pub(super) fn between_knots(magnitude: f32, reach: f32) -> (usize, f32) {
    let place = (magnitude / reach).min(1.0) * (KNOTS - 1) as f32;
    let knot = (place as usize).min(KNOTS - 2);
    (knot, place - knot as f32)
}

/// Its gain is relative, as the far end cannot tell it from the path's loss.
#[derive(Clone, Debug)]
pub(super) struct AmplifierModel {
    pub factor: usize,
    /// The input's magnitude at the last knot.
    pub reach: f32,
    pub gains: [Complex32; KNOTS],
    pub memory: Option<[Complex32; MEMORY_TERMS]>,
}

impl AmplifierModel {
    #[inline(always)]
    pub fn gain(&self, magnitude: f32) -> Complex32 {
        let (knot, share) = between_knots(magnitude, self.reach);
        self.gains[knot] + (self.gains[knot + 1] - self.gains[knot]) * share
    }

    /// The output's magnitude for a steady input's.
    pub fn output(&self, magnitude: f32) -> f32 {
        magnitude * self.gain(magnitude).norm()
    }

    /// Its output for an `input`, if that grows no more beyond a magnitude of `most`.
    pub fn amplify(&self, input: &[Complex32], most: f32) -> Vec<Complex32> {
        let most = most.min(self.reach);
        let limited = |z: &Complex32| z * (most / z.norm_sqr().sqrt().max(most));
        let input = Vec::from_iter(input.iter().map(limited));
        let mut output = Vec::from_iter(input.iter().map(|z| z * self.gain(z.norm_sqr().sqrt())));
        if let Some(memory) = &self.memory {
            for (n, y) in output.iter_mut().enumerate() {
                *y += memory_terms(&input, n, self.factor)
                    .iter()
                    .zip(memory)
                    .map(|(term, own)| term * own)
                    .sum::<Complex32>();
            }
        }
        output
    }

    /// The magnitude at which it saturates, or else the most that it covers.
    pub fn usable(&self) -> f32 {
        let step = self.reach / (KNOTS - 1) as f32;
        let saturates = |magnitude: &f32| {
            let (here, next) = (self.output(*magnitude), self.output(magnitude + step));
            (next - here) / step < LEAST_SLOPE * here / magnitude
        };
        (KNOTS / 3..KNOTS - 1).map(|knot| knot as f32 * step).find(saturates).unwrap_or(self.reach)
    }

    /// The steady input up to a magnitude of `most` that comes nearest to giving this `output`.
    pub fn inverse(&self, output: Complex32, most: f32) -> Complex32 {
        let (wanted, mut low, mut high) = (output.norm_sqr(), 0.0, most);
        for _ in 0..20 {
            let middle = 0.5 * (low + high);
            let is_short = middle * middle * self.gain(middle).norm_sqr() < wanted;
            (low, high) = if is_short { (middle, high) } else { (low, middle) };
        }
        let direction = output * self.gain(low).conj();
        direction * (low / direction.norm_sqr().sqrt().max(1e-20))
    }
}
