//! How a stretch of cells lies in memory, and complex arithmetic on it.
//!
//! The active subcarriers are cut into bands of a sixteenth of the FFT. A vector has one lane for each
//! band, and a row takes as many vectors as a band has subcarriers: its depth. So the sum of a row's
//! vectors holds the sum over each band.

use std::ops::{Add, Mul, Sub};

use fearless_simd::{f32x16, prelude::*};
use num_complex::Complex32;

pub(super) const BANDS: usize = 16;

pub(super) type Lanes = [f32; BANDS];
/// I and Q.
pub(super) type Pair = [Lanes; 2];

/// The vector and the lane of each active subcarrier of a row, in rising order.
#[inline(always)]
pub(super) fn places(depth: usize) -> impl Iterator<Item = (usize, usize)> {
    let shift = depth.trailing_zeros();
    (0..depth * BANDS).map(move |a| (a & (depth - 1), (a >> shift) % BANDS))
}

/// Puts one real value for each active subcarrier into a `row`.
#[inline(always)]
pub(super) fn spread_reals(values: &[f32], row: &mut [Lanes]) {
    for (lane, band) in (0..BANDS).zip(values.chunks(row.len())) {
        row.iter_mut().zip(band).for_each(|(lanes, &value)| lanes[lane] = value);
    }
}

/// The reverse.
#[inline(always)]
pub(super) fn collect_reals(row: &[Lanes], values: &mut [f32]) {
    for (lane, band) in (0..BANDS).zip(values.chunks_mut(row.len())) {
        band.iter_mut().zip(row).for_each(|(value, lanes)| *value = lanes[lane]);
    }
}

#[inline(always)]
pub(super) fn spread(values: &[Complex32], row: &mut [Pair]) {
    for ((i, lane), value) in places(row.len()).zip(values) {
        [row[i][0][lane], row[i][1][lane]] = [value.re, value.im];
    }
}

#[inline(always)]
pub(super) fn collect(row: &[Pair], values: &mut [Complex32]) {
    for ((i, lane), value) in places(row.len()).zip(values) {
        *value = Complex32::new(row[i][0][lane], row[i][1][lane]);
    }
}

#[inline(always)]
pub(super) fn load<S: Simd>(simd: S, lanes: &Lanes) -> f32x16<S> {
    f32x16::load_array_ref(simd, lanes)
}

#[inline(always)]
pub(super) fn zeros<S: Simd>(simd: S) -> f32x16<S> {
    f32x16::splat(simd, 0.0)
}

/// Sixteen complex numbers.
#[derive(Clone, Copy)]
pub(super) struct Complexes<S: Simd>(f32x16<S>, f32x16<S>);

impl<S: Simd> Complexes<S> {
    #[inline(always)]
    pub fn load(simd: S, [re, im]: &Pair) -> Self {
        Self(load(simd, re), load(simd, im))
    }

    #[inline(always)]
    pub fn splat(simd: S, value: Complex32) -> Self {
        Self(f32x16::splat(simd, value.re), f32x16::splat(simd, value.im))
    }

    #[inline(always)]
    pub fn pair(self) -> Pair {
        [*self.0, *self.1]
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> f32x16<S> {
        self.0.mul_add(self.0, self.1 * self.1)
    }

    #[inline(always)]
    pub fn times_conj(self, other: Self) -> Self {
        Self(self.0.mul_add(other.0, self.1 * other.1), self.1 * other.0 - self.0 * other.1)
    }

    #[inline(always)]
    pub fn scaled(self, factors: f32x16<S>) -> Self {
        Self(self.0 * factors, self.1 * factors)
    }

    #[inline(always)]
    pub fn sum(self) -> Complex32 {
        Complex32::new(self.0.reduce_sum(), self.1.reduce_sum())
    }
}

impl<S: Simd> Add for Complexes<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1)
    }
}

impl<S: Simd> Sub for Complexes<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0, self.1 - other.1)
    }
}

impl<S: Simd> Mul for Complexes<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(self.0 * other.0 - self.1 * other.1, self.0.mul_add(other.1, self.1 * other.0))
    }
}
