//! Complex arithmetic on vectors that hold I and Q in turn, as samples lie in memory.
//!
//! The compiler vectorises such loops by parting I from Q and joining them again, and leaves sums scalar.

use std::ops::{Add, Mul, Sub};

use fearless_simd::{f32x8, prelude::*, u8x32};
use num_complex::Complex32;

/// Complex numbers in a vector.
pub(crate) const WIDTH: usize = 4;

#[derive(Clone, Copy)]
pub(crate) struct Quad<S: Simd>(f32x8<S>);

impl<S: Simd> Quad<S> {
    #[inline(always)]
    pub fn load(simd: S, values: &[Complex32; WIDTH]) -> Self {
        Self(f32x8::load_array_ref(simd, bytemuck::cast_ref(values)))
    }

    #[inline(always)]
    pub fn splat(simd: S, value: Complex32) -> Self {
        Self::load(simd, &[value; WIDTH])
    }

    #[inline(always)]
    pub fn store(self, values: &mut [Complex32; WIDTH]) {
        self.0.store_array(bytemuck::cast_mut(values));
    }

    /// The parts that become each number's first and second: 0 for I, and 1 for Q.
    #[inline(always)]
    fn parts<const FIRST: u8, const SECOND: u8>(self) -> f32x8<S> {
        let bytes = const {
            let mut bytes = [0; 32];
            let mut i = 0;
            while i < bytes.len() {
                bytes[i] = (i as u8 & 0b1011) + 4 * if i & 4 == 0 { FIRST } else { SECOND };
                i += 1;
            }
            bytes
        };
        self.0.swizzle_dyn_within_blocks(u8x32::load_array_ref(self.0.simd, &bytes))
    }

    #[inline(always)]
    fn with_signs(values: f32x8<S>, [first, second]: [f32; 2]) -> f32x8<S> {
        values * Self::splat(values.simd, Complex32::new(first, second)).0
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self(Self::with_signs(self.0, [1.0, -1.0]))
    }

    #[inline(always)]
    pub fn times_conj(self, other: Self) -> Self {
        let crossed = self.parts::<1, 0>() * Self::with_signs(other.parts::<1, 1>(), [1.0, -1.0]);
        Self(self.0.mul_add(other.parts::<0, 0>(), crossed))
    }

    #[inline(always)]
    pub fn sum(self) -> Complex32 {
        let (low, high) = self.0.split();
        let pairs = low + high;
        Complex32::new(pairs[0] + pairs[2], pairs[1] + pairs[3])
    }
}

impl<S: Simd> Add for Quad<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl<S: Simd> Sub for Quad<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

/// A factor that stays the same through a loop should come second.
impl<S: Simd> Mul for Quad<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let crossed = self.parts::<1, 0>() * Self::with_signs(other.parts::<1, 1>(), [-1.0, 1.0]);
        Self(self.0.mul_add(other.parts::<0, 0>(), crossed))
    }
}

/// Σ a·b*, as far as the shorter goes.
#[inline(always)]
pub(crate) fn correlation<S: Simd>(simd: S, a: &[Complex32], b: &[Complex32]) -> Complex32 {
    let length = a.len().min(b.len());
    let ((a, last_a), (b, last_b)) = (a[..length].as_chunks(), b[..length].as_chunks());
    let mut sums = Quad::splat(simd, Complex32::ZERO);
    for (a, b) in a.iter().zip(b) {
        sums = sums + Quad::load(simd, a).times_conj(Quad::load(simd, b));
    }
    let mut sum = sums.sum();
    for (a, b) in last_a.iter().zip(last_b) {
        sum += a * b.conj();
    }
    sum
}

/// Σ |x − mean|².
#[inline(always)]
pub(crate) fn energy_about<S: Simd>(simd: S, values: &[Complex32], mean: Complex32) -> f32 {
    let (quads, rest) = values.as_chunks();
    let mut sums = f32x8::splat(simd, 0.0);
    for quad in quads {
        let Quad(parts) = Quad::load(simd, quad) - Quad::splat(simd, mean);
        sums += parts * parts;
    }
    let mut sum = sums.reduce_sum();
    for x in rest {
        sum += (x - mean).norm_sqr();
    }
    sum
}

/// Σ |x|².
#[inline(always)]
pub(crate) fn energy<S: Simd>(simd: S, values: &[Complex32]) -> f32 {
    energy_about(simd, values, Complex32::ZERO)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;
    use crate::base::simd::{self, vectorized};

    #[test]
    fn every_path_equals_plain_complex_arithmetic() {
        let mut rng = Rng::new(1);
        let [a, b] = [(); 2].map(|()| [(); 11].map(|()| rng.gaussian()));
        for (path, level) in simd::available() {
            let mut found = [Complex32::ZERO; WIDTH];
            let (correlated, spread) = vectorized!(level, simd => {
                let [x, y] = [&a, &b].map(|values| Quad::load(simd, &values.as_chunks().0[0]));
                ((x - y.conj()) * y + x.times_conj(y)).store(&mut found);
                (correlation(simd, &a, &b[1..]), energy_about(simd, &a, b[0]))
            });
            for ((found, x), y) in found.iter().zip(a).zip(b) {
                assert!((found - (x - y.conj()) * y - x * y.conj()).norm() < 1e-5, "{path}");
            }
            let plain: Complex32 = a.iter().zip(&b[1..]).map(|(x, y)| x * y.conj()).sum();
            assert!((correlated - plain).norm() < 1e-5, "{path}");
            let plain: f32 = a.iter().map(|x| (x - b[0]).norm_sqr()).sum();
            assert!((spread - plain).abs() < 1e-4, "{path}");
        }
    }
}
