//! A labelled set of points.

use num_complex::Complex32;

use super::MAX_BITS;
use crate::base::bits::pack_byte;
use crate::base::math::mean_power;

/// 2 to 256 points of unit mean energy, in label order.
#[derive(Clone, Debug, PartialEq)]
pub struct Constellation {
    points: Vec<Complex32>,
}

impl Constellation {
    /// Scales `points` to unit mean energy. `None` unless their number is a power of two from 2
    /// to 256, and their energy is finite and not zero.
    pub fn new(mut points: Vec<Complex32>) -> Option<Self> {
        let scale = mean_power(&points).sqrt().recip() as f32;
        // Points that are already scaled keep their exact values, which fingerprints rest on.
        if (scale - 1.0).abs() > 1e-5 {
            points.iter_mut().for_each(|point| *point *= scale);
        }
        let sized = points.len().is_power_of_two() && (2..=1 << MAX_BITS).contains(&points.len());
        (sized && scale.is_normal()).then_some(Self { points })
    }

    /// The point of each label.
    pub fn points(&self) -> &[Complex32] {
        &self.points
    }

    /// Whether the two differ by no more than rounding.
    pub(crate) fn is_near(&self, other: &Self) -> bool {
        self.bits() == other.bits()
            && self.points.iter().zip(&other.points).all(|(a, b)| (a - b).norm() < 1e-4)
    }

    /// Bits in a symbol.
    pub fn bits(&self) -> usize {
        self.points.len().ilog2() as usize
    }

    /// Maps bits (bytes that hold 0 or 1) to symbols. The last label is filled up with zeros.
    pub fn map(&self, bits: &[u8]) -> Vec<Complex32> {
        let m = self.bits();
        let point = |at: usize| {
            let rest = &bits[at..];
            let eight = rest
                .first_chunk()
                .copied()
                .unwrap_or_else(|| std::array::from_fn(|i| rest.get(i).copied().unwrap_or(0)));
            self.points[usize::from(pack_byte(eight)) >> (8 - m)]
        };
        (0..bits.len()).step_by(m).map(point).collect()
    }
}
