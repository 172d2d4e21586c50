//! The product of small dense matrices on SIMD.

use fearless_simd::{f32x16, prelude::*};

use crate::base::simd::{Level, vectorized};

/// Every side of a result is a multiple of this.
pub(super) const VECTOR: usize = 16;

/// C += A·B for a tile of `R` rows, where `a(l)` is that part of A's column l. B and C have `n` columns.
#[inline(always)]
fn tile<S: Simd, const R: usize>(
    simd: S,
    a: impl Fn(usize) -> [f32; R],
    b: &[f32],
    c: &mut [f32],
    [k, n]: [usize; 2],
) {
    for j in (0..n).step_by(VECTOR) {
        let mut sums = [f32x16::splat(simd, 0.0); R];
        for (l, row) in (0..k).zip(b.chunks_exact(n)) {
            let (row, column) = (f32x16::from_slice(simd, &row[j..j + VECTOR]), a(l));
            for r in 0..R {
                sums[r] = row.mul_add(column[r], sums[r]);
            }
        }
        for (r, sum) in sums.into_iter().enumerate() {
            let place = &mut c[r * n + j..][..VECTOR];
            (sum + f32x16::from_slice(simd, place)).store_slice(place);
        }
    }
}

/// C += A·B, or Aᵀ·B, all row by row.
#[inline(always)]
fn multiply<S: Simd, const R: usize>(
    simd: S,
    (a, transposed): (&[f32], bool),
    b: &[f32],
    c: &mut [f32],
    n: usize,
) {
    let (m, k) = (c.len() / n, b.len() / n);
    for (i, c) in (0..m).step_by(R).zip(c.chunks_exact_mut(R * n)) {
        if transposed {
            tile::<S, R>(
                simd,
                |l| *a[l * m + i..].first_chunk().expect("m is whole tiles"),
                b,
                c,
                [k, n],
            );
        } else {
            let rows: [_; R] = std::array::from_fn(|r| &a[(i + r) * k..][..k]);
            tile::<S, R>(simd, |l| std::array::from_fn(|r| rows[r][l]), b, c, [k, n]);
        }
    }
}

/// C += A·B, or Aᵀ·B if the flag is set. B and C have `n` columns.
pub(super) fn add_product(level: Level, a: (&[f32], bool), b: &[f32], c: &mut [f32], n: usize) {
    // A tile's sums must fit in the registers.
    #[inline(always)]
    fn sized<S: Simd>(simd: S, a: (&[f32], bool), b: &[f32], c: &mut [f32], n: usize) {
        if size_of::<S::f32s>() == 4 * VECTOR {
            multiply::<S, 8>(simd, a, b, c, n)
        } else {
            multiply::<S, 4>(simd, a, b, c, n)
        }
    }
    vectorized!(level, simd => sized(simd, a, b, c, n))
}
