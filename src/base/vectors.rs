//! Complex arithmetic on vectors that hold I and Q in turn, as samples lie in memory.
//!
//! The compiler vectorises such loops by parting I from Q and joining them again, and leaves sums scalar.

use std::f32::consts::TAU;
use std::ops::{Add, Mul, Sub};

use fearless_simd::{f32x4, f32x8, prelude::*, u8x32};
use num_complex::Complex32;

use super::math::{ROUNDER, cis};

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

    /// The entries of `table` at those `places`.
    #[inline(always)]
    pub fn gather(simd: S, table: &[Complex32], [a, b, c, d]: [usize; WIDTH]) -> Self {
        Self::load(simd, &[table[a], table[b], table[c], table[d]])
    }

    /// e^(2πj·slope·place) for each of the `places`, as exact as [`cis`].
    #[inline(always)]
    pub fn cis(simd: S, slope: f32, places: &[f32; WIDTH]) -> Self {
        // A sine is a cosine that is a quarter of a turn late, so one polynomial gives both I and Q.
        let places = f32x4::load_array_ref(simd, places);
        let lateness = Self::splat(simd, Complex32::new(0.0, -0.25)).0;
        let turns =
            places.zip_low(places).combine(places.zip_high(places)).mul_add(slope, lateness);
        // cos 2πt = sin 2π(¼ − |t|), whose angle lies within ±π/2, where its Taylor series soon converges.
        let angle = (turns - ((turns + ROUNDER) - ROUNDER)).abs().mul_add(-TAU, TAU / 4.0);
        let square = angle * angle;
        let mut sum = f32x8::splat(simd, -1.0 / 39_916_800.0);
        for coefficient in [1.0 / 362_880.0, -1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0] {
            sum = sum.mul_add(square, coefficient);
        }
        Self(sum * angle)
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

    /// Its I is this one's Q.
    #[inline(always)]
    pub fn over_j(self) -> Self {
        Self(Self::with_signs(self.parts::<1, 0>(), [1.0, -1.0]))
    }

    /// Adds to the lanes of `sums` terms whose total is Σ Re(self·other*).
    #[inline(always)]
    pub fn dot_add(self, other: Self, sums: f32x8<S>) -> f32x8<S> {
        self.0.mul_add(other.0, sums)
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

/// The total of each of four vectors. That takes fewer shuffles than one at a time does.
#[inline(always)]
pub(crate) fn totals<S: Simd>([a, b, c, d]: [f32x8<S>; 4]) -> f32x4<S> {
    pair_sums(pair_sums(folded(a), folded(b)), pair_sums(folded(c), folded(d)))
}

#[inline(always)]
fn folded<S: Simd>(vector: f32x8<S>) -> f32x4<S> {
    let (low, high) = vector.split();
    low + high
}

#[inline(always)]
fn pair_sums<S: Simd>(a: f32x4<S>, b: f32x4<S>) -> f32x4<S> {
    a.unzip_low(b) + a.unzip_high(b)
}

/// Multiplies each of the `values` by e^(2πj·slope·place). There must be as many `places`.
#[inline(always)]
pub(crate) fn turn<S: Simd>(simd: S, values: &mut [Complex32], slope: f32, places: &[f32]) {
    let places = &places[..values.len()];
    let (Some(last), Some(last_places)) = (values.last_chunk(), places.last_chunk()) else {
        return values.iter_mut().zip(places).for_each(|(x, place)| *x *= cis(slope * place));
    };
    // The last vector may overlap the one before, so it is read first and written last.
    let last = Quad::load(simd, last) * Quad::cis(simd, slope, last_places);
    let rest = values.len() - 1;
    for (quad, places) in values[..rest].as_chunks_mut().0.iter_mut().zip(places.as_chunks().0) {
        (Quad::load(simd, quad) * Quad::cis(simd, slope, places)).store(quad);
    }
    if let Some(quad) = values.last_chunk_mut() {
        last.store(quad);
    }
}

/// Σ a·b*, as far as the shorter goes.
#[inline(always)]
pub(crate) fn correlation<S: Simd>(simd: S, a: &[Complex32], b: &[Complex32]) -> Complex32 {
    let length = a.len().min(b.len());
    let ((a, last_a), (b, last_b)) = (a[..length].as_chunks(), b[..length].as_chunks());
    // Σ a·Re b and Σ a·Im b, which leaves the crossing of I and Q to the end.
    let [mut by_i, mut by_q] = [f32x8::splat(simd, 0.0); 2];
    for (a, b) in a.iter().zip(b) {
        let (Quad(a), b) = (Quad::load(simd, a), Quad::load(simd, b));
        (by_i, by_q) = (a.mul_add(b.parts::<0, 0>(), by_i), a.mul_add(b.parts::<1, 1>(), by_q));
    }
    let mut sum = (Quad(by_i) + Quad(by_q).over_j()).sum();
    for (a, b) in last_a.iter().zip(last_b) {
        sum += a * b.conj();
    }
    sum
}

/// Σ |x − mean|².
#[inline(always)]
pub(crate) fn energy_about<S: Simd>(simd: S, values: &[Complex32], mean: Complex32) -> f32 {
    let (quads, rest) = values.as_chunks();
    // The sums take turns, so that no addition waits for the one before.
    let [mut a, mut b, mut c] = [f32x8::splat(simd, 0.0); 3];
    for quad in quads {
        let x = Quad::load(simd, quad) - Quad::splat(simd, mean);
        (a, b, c) = (b, c, x.dot_add(x, a));
    }
    let mut sum = (a + b + c).reduce_sum();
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

    #[test]
    fn every_path_turns_any_number_of_values_as_the_library_does() {
        let mut rng = Rng::new(1);
        for (path, level) in simd::available() {
            for length in (0..10).chain([1000]) {
                let places = Vec::from_iter((0..length).map(|_| rng.between(-4.0, 4.0)));
                let mut values = vec![Complex32::new(0.6, -0.8); length];
                vectorized!(level, simd => turn(simd, &mut values, 0.5, &places));
                for (found, place) in values.into_iter().zip(places) {
                    let turned = Complex32::new(0.6, -0.8) * Complex32::cis(TAU * 0.5 * place);
                    assert!((found - turned).norm() < 3e-6, "{path}: {found} at {place}");
                }
            }
        }
    }

    #[test]
    fn every_path_totals_each_of_four_vectors() {
        let rows: [[f32; 8]; 4] = std::array::from_fn(|i| std::array::from_fn(|j| (i << j) as f32));
        for (path, level) in simd::available() {
            let found = vectorized!(level, simd => {
                *totals(rows.each_ref().map(|row| f32x8::load_array_ref(simd, row)))
            });
            assert_eq!(found, [0.0, 255.0, 510.0, 765.0], "{path}");
        }
    }
}
