//! Two streams on one subcarrier: what a channel's matrix does to them, and their detection.

use num_complex::Complex32;

use super::Belief;
use crate::base::math::{cis, limit};

/// The least SINR that a cell is given, so that its variance is a number.
const LEAST_SINR: f32 = 1e-9;

/// Each stream's amplitude on each sending antenna.
pub(crate) type Precoder = [[Complex32; 2]; 2];

/// Gᴴ·G, for the matrix G whose columns are two streams' gains at each antenna, over that antenna's noise. With the
/// matched filter's output Gᴴ·y it is all that a detector needs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Gram {
    /// Each stream's SNR if the other were silent.
    pub snrs: [f32; 2],
    /// The first column's conjugate times the second.
    pub cross: Complex32,
}

impl Gram {
    /// The Gram matrix of one antenna, where the streams have these `gains` and the noise has the inverse variance `precision`.
    #[inline(always)]
    pub fn of([first, second]: [Complex32; 2], precision: f32) -> Self {
        Self {
            snrs: [first.norm_sqr() * precision, second.norm_sqr() * precision],
            cross: first.conj() * second * precision,
        }
    }

    /// With another antenna's, or another copy's.
    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        let snrs = [self.snrs[0] + other.snrs[0], self.snrs[1] + other.snrs[1]];
        Self { snrs, cross: self.cross + other.cross }
    }

    /// With both streams' power times this `ratio`.
    pub fn times(self, ratio: f32) -> Self {
        Self { snrs: self.snrs.map(|snr| snr * ratio), cross: self.cross * ratio }
    }

    /// With the streams in the other order.
    #[inline(always)]
    pub fn swapped(self) -> Self {
        Self { snrs: [self.snrs[1], self.snrs[0]], cross: self.cross.conj() }
    }

    /// The Gram matrix of the streams behind a `precoder`, if this is the sending antennas' own.
    pub fn behind(self, [first, second]: Precoder) -> Self {
        let product = |a: [Complex32; 2], b: [Complex32; 2]| {
            a[0].conj() * (b[0] * self.snrs[0] + b[1] * self.cross)
                + a[1].conj() * (b[0] * self.cross.conj() + b[1] * self.snrs[1])
        };
        let snrs = [first, second].map(|own| product(own, own).re.max(0.0));
        Self { snrs, cross: product(first, second) }
    }

    /// The first stream's SINR behind an MMSE filter, where this `variance` of the second is not known.
    #[inline(always)]
    pub fn sinr(self, variance: f32) -> f32 {
        let lost = variance / (1.0 + variance * self.snrs[1]) * self.cross.norm_sqr();
        limit(self.snrs[0] - lost, LEAST_SINR, f32::MAX)
    }

    /// The first stream's unbiased MMSE estimate and its variance, from both `matched` outputs. What is known of the
    /// `other` stream is cancelled (Wang and Poor, 1999). With nothing known this is the linear detector.
    #[inline(always)]
    pub fn detect(self, matched: [Complex32; 2], other: Belief) -> (Complex32, f32) {
        let share = other.variance / (1.0 + other.variance * self.snrs[1]);
        let estimate = other.mean + (matched[1] - other.mean * self.snrs[1]) * share;
        let noise = self.sinr(other.variance).recip();
        ((matched[0] - self.cross * estimate) * noise, noise)
    }
}

/// One of 256 pairs of orthogonal beams. The first beams lie evenly on the Poincaré sphere, as Fibonacci's lattice has
/// them, so that the nearest one misses 0.2% of the power. Number 0 is the first antenna alone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Beam(pub u8);

impl Beam {
    /// The golden angle, in turns.
    const TURNS: f32 = 0.381_966;

    /// Each stream has unit power.
    pub fn precoder(self) -> Precoder {
        let (number, share) = (f32::from(self.0), f32::from(self.0) / 255.0);
        let first = Complex32::from((1.0 - share).sqrt());
        let second = cis((number * Self::TURNS).fract()) * share.sqrt();
        [[first, second], [-second.conj(), first]]
    }

    /// The one whose first stream gains most over channels whose Gram matrices add up to `sum`.
    pub fn best(sum: Gram) -> Self {
        let all = (0..=u8::MAX).map(|own| (Self(own), sum.behind(Self(own).precoder()).snrs[0]));
        all.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default().0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;

    #[test]
    fn the_best_beams_are_the_eigenvectors_and_cancellation_reaches_the_capacity() {
        let mut rng = Rng::new(1);
        for _ in 0..200 {
            let rows = [(); 2].map(|()| [rng.gaussian(), rng.gaussian()]);
            let gram = Gram::of(rows[0], 10.0).plus(Gram::of(rows[1], 10.0));
            let determinant =
                100.0 * (rows[0][0] * rows[1][1] - rows[0][1] * rows[1][0]).norm_sqr();
            let trace = gram.snrs[0] + gram.snrs[1];
            let largest = trace / 2.0 + (trace * trace / 4.0 - determinant).sqrt();
            let beamed = gram.behind(Beam::best(gram).precoder());
            assert!((0.99..1.0001).contains(&(beamed.snrs[0] / largest)), "{beamed:?}");
            let in_turn = (1.0 + gram.sinr(1.0)) * (1.0 + gram.swapped().sinr(0.0));
            assert!((in_turn / (1.0 + trace + determinant) - 1.0).abs() < 1e-3);
        }
    }
}
