//! The product of small matrices on SIMD.
//!
//! Behind a ReLU, half to three quarters of a network's values and slopes are zero. A wide product passes over those.

use fearless_simd::{f32x16, prelude::*};

use crate::base::simd::{Level, vectorized};

/// Every side of a result is a multiple of this.
pub(crate) const VECTOR: usize = 16;
/// The side of a square of B that stays in the first-level cache, and the most rows of C that share one.
const PANEL: usize = 64;
const SHARING: usize = 128;

/// No load from it crosses a cache line.
#[repr(align(64))]
struct Panel([[f32; PANEL]; PANEL]);

/// C += A·B for `R` rows, where `a(l)` is that part of A's column l.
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
            let (part, column) = (f32x16::from_slice(simd, &row[j..j + VECTOR]), a(l));
            for r in 0..R {
                sums[r] = part.mul_add(column[r], sums[r]);
            }
        }
        for (r, sum) in sums.into_iter().enumerate() {
            let place = &mut c[r * n + j..][..VECTOR];
            (sum + f32x16::from_slice(simd, place)).store_slice(place);
        }
    }
}

#[inline(always)]
fn dense<S: Simd, const R: usize>(
    simd: S,
    (a, transposed): (&[f32], bool),
    b: &[f32],
    c: &mut [f32],
    n: usize,
) {
    let (m, k) = (c.len() / n, b.len() / n);
    for (i, c) in (0..m).step_by(R).zip(c.chunks_exact_mut(R * n)) {
        if transposed {
            let column = |l: usize| *a[l * m + i..].first_chunk().expect("m is whole tiles");
            tile::<S, R>(simd, column, b, c, [k, n]);
        } else {
            let rows: [_; R] = std::array::from_fn(|r| &a[(i + r) * k..][..k]);
            tile::<S, R>(simd, |l| std::array::from_fn(|r| rows[r][l]), b, c, [k, n]);
        }
    }
}

/// A bit for each of up to 64 `values` that is not zero.
#[inline(always)]
fn nonzero<S: Simd>(simd: S, values: &[f32]) -> u64 {
    let (vectors, rest) = values.as_chunks();
    let mut bits = rest.iter().rfold(0, |bits, &x| bits << 1 | u64::from(x != 0.0));
    for vector in vectors.iter().rev() {
        bits = bits << VECTOR | (!f32x16::load_array_ref(simd, vector).simd_eq(0.0)).to_bitmask();
    }
    bits
}

/// Adds each row l of a `panel` that has a bit in `wanted` to `sum`, times `factor(l)`.
#[inline(always)]
fn add_rows<S: Simd>(
    simd: S,
    (panel, mut wanted): (&Panel, u64),
    factor: impl Fn(usize) -> f32,
    sum: &mut [f32],
) {
    let sum = sum[..PANEL].as_chunks_mut().0;
    let mut sums = [f32x16::splat(simd, 0.0); PANEL / VECTOR];
    while wanted != 0 {
        let l = wanted.trailing_zeros() as usize;
        wanted &= wanted - 1;
        let (row, factor) = (panel.0[l].as_chunks().0, factor(l));
        for v in 0..sums.len() {
            sums[v] = f32x16::load_array_ref(simd, &row[v]).mul_add(factor, sums[v]);
        }
    }
    for v in 0..sums.len() {
        (sums[v] + f32x16::load_array_ref(simd, &sum[v])).store_array(&mut sum[v]);
    }
}

#[inline(always)]
fn sparse<S: Simd>(simd: S, (a, transposed): (&[f32], bool), b: &[f32], c: &mut [f32], n: usize) {
    let (m, k) = (c.len() / n, b.len() / n);
    let (row_step, column_step) = if transposed { (1, m) } else { (k, 1) };
    let mut panel = Panel([[0.0; PANEL]; PANEL]);
    for (c, first) in c.chunks_mut(SHARING * n).zip((0..).step_by(SHARING)) {
        for (b, start) in b.chunks(PANEL * n).zip((0..).step_by(PANEL)) {
            let (a, depth) = (&a[first * row_step + start * column_step..], b.len() / n);
            let wanted = &mut [0; SHARING][..c.len() / n];
            if transposed {
                for l in 0..depth {
                    for (bits, &x) in wanted.iter_mut().zip(&a[l * m..]) {
                        *bits |= u64::from(x != 0.0) << l;
                    }
                }
            } else {
                for (i, bits) in wanted.iter_mut().enumerate() {
                    *bits = nonzero(simd, &a[i * k..][..depth]);
                }
            }
            for j in (0..n).step_by(PANEL) {
                for (own, row) in panel.0.iter_mut().zip(b.chunks_exact(n)) {
                    own.copy_from_slice(&row[j..j + PANEL]);
                }
                for (i, &bits) in wanted.iter().enumerate() {
                    let a = &a[i * row_step..];
                    add_rows(simd, (&panel, bits), |l| a[l * column_step], &mut c[i * n + j..]);
                }
            }
        }
    }
}

/// C += A·B, or Aᵀ·B if the flag is set. All lie row by row, and B and C have `n` columns. It is quickest if A is the
/// factor with more zeros.
pub(crate) fn add_product(level: Level, a: (&[f32], bool), b: &[f32], c: &mut [f32], n: usize) {
    // A tile's sums must fit in the registers.
    #[inline(always)]
    fn sized<S: Simd>(simd: S, a: (&[f32], bool), b: &[f32], c: &mut [f32], n: usize) {
        match (n.is_multiple_of(PANEL), size_of::<S::f32s>() == 4 * VECTOR) {
            (true, _) => sparse(simd, a, b, c, n),
            (false, true) => dense::<S, 8>(simd, a, b, c, n),
            (false, false) => dense::<S, 4>(simd, a, b, c, n),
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
        let sizes = [[32, 5, 48], [32, 5, 128], [144, 85, 64]];
        for ([m, k, n], transposed) in sizes.into_iter().flat_map(|own| [(own, false), (own, true)])
        {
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
