//! The product of small dense matrices on SIMD.

use fearless_simd::{f32x16, prelude::*};

use crate::base::simd::{Level, vectorized};

/// Every side of a result is a multiple of this.
pub(crate) const VECTOR: usize = 16;

/// C += A·B for `R` rows, `V` vectors at a time, where `a(l)` is that part of A's column l.
#[inline(always)]
fn tile<S: Simd, const R: usize, const V: usize>(
    simd: S,
    a: impl Fn(usize) -> [f32; R],
    b: &[f32],
    c: &mut [f32],
    [k, n]: [usize; 2],
) {
    for j in (0..n).step_by(V * VECTOR) {
        let mut sums = [[f32x16::splat(simd, 0.0); R]; V];
        for (l, row) in (0..k).zip(b.chunks_exact(n)) {
            let row = &row[j..j + V * VECTOR];
            let column = a(l);
            for v in 0..V {
                let part = f32x16::from_slice(simd, &row[v * VECTOR..][..VECTOR]);
                for r in 0..R {
                    sums[v][r] = part.mul_add(column[r], sums[v][r]);
                }
            }
        }
        for (v, sums) in sums.into_iter().enumerate() {
            for (r, sum) in sums.into_iter().enumerate() {
                let place = &mut c[r * n + j + v * VECTOR..][..VECTOR];
                (sum + f32x16::from_slice(simd, place)).store_slice(place);
            }
        }
    }
}

#[inline(always)]
fn multiply<S: Simd, const R: usize, const V: usize>(
    simd: S,
    (a, transposed): (&[f32], bool),
    b: &[f32],
    c: &mut [f32],
    n: usize,
) {
    let m = c.len() / n;
    let k = b.len() / n;
    for (i, c) in (0..m).step_by(R).zip(c.chunks_exact_mut(R * n)) {
        if transposed {
            tile::<S, R, V>(
                simd,
                |l| *a[l * m + i..].first_chunk().expect("m is whole tiles"),
                b,
                c,
                [k, n],
            );
        } else {
            let rows: [_; R] = std::array::from_fn(|r| &a[(i + r) * k..][..k]);
            tile::<S, R, V>(simd, |l| std::array::from_fn(|r| rows[r][l]), b, c, [k, n]);
        }
    }
}

/// C += A·B, or Aᵀ·B if the flag is set. All lie row by row, and B and C have `n` columns.
pub(crate) fn add_product(level: Level, a: (&[f32], bool), b: &[f32], c: &mut [f32], n: usize) {
    // A tile's sums must fit in the registers, and a square one needs the fewest loads.
    #[inline(always)]
    fn sized<S: Simd>(simd: S, a: (&[f32], bool), b: &[f32], c: &mut [f32], n: usize) {
        match (size_of::<S::f32s>() == 4 * VECTOR, n.is_multiple_of(4 * VECTOR)) {
            (true, true) => multiply::<S, 4, 4>(simd, a, b, c, n),
            (true, false) => multiply::<S, 8, 1>(simd, a, b, c, n),
            (false, _) => multiply::<S, 4, 1>(simd, a, b, c, n),
        }
    }
    vectorized!(level, simd => sized(simd, a, b, c, n))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::simd;

    #[test]
    fn every_path_gives_the_plain_product() {
        let m = 32;
        let k = 5;
        for (n, transposed) in [(48, false), (48, true), (128, false), (128, true)] {
            let [a, b] =
                [m * k, k * n].map(|count| Vec::from_iter((0..count).map(|i| (i * i % 13) as f32)));
            let term = |i: usize, j: usize, l: usize| {
                a[if transposed { l * m + i } else { i * k + l }] * b[l * n + j]
            };
            let plain = Vec::from_iter(
                (0..m * n).map(|at| 1.0 + (0..k).map(|l| term(at / n, at % n, l)).sum::<f32>()),
            );
            for (path, level) in simd::available() {
                let mut c = vec![1.0; m * n];
                add_product(level, (&a, transposed), &b, &mut c, n);
                assert_eq!(c, plain, "{path}");
            }
        }
    }
}
