//! LLRs as bytes, for the min-sum decoders.

use std::ops::Neg;

use fearless_simd::{i32x8, prelude::*};

use crate::base::math::{limit, round};

/// Writes each LLR times `scale`, rounded and limited to ±`most`, to the start of `fixed`.
#[inline(always)]
pub(super) fn to_fixed_point<S: Simd>(
    simd: S,
    llrs: &[f32],
    scale: f32,
    most: f32,
    fixed: &mut [i8],
) {
    let (blocks, rest) = llrs.as_chunks::<32>();
    let (fixed_blocks, fixed_rest) = fixed[..llrs.len()].as_chunks_mut::<32>();
    let steps = |llr: f32| round(limit(llr * scale, -most, most));
    for (fixed, llrs) in fixed_blocks.iter_mut().zip(blocks) {
        let mut words = [[0; 8]; 4];
        words.as_flattened_mut().iter_mut().zip(llrs).for_each(|(word, &llr)| *word = steps(llr));
        let word = |i: usize| i32x8::load_array_ref(simd, &words[i]);
        let (low, high) = (word(0).saturating_narrow(word(1)), word(2).saturating_narrow(word(3)));
        low.saturating_narrow(high).store_array(fixed);
    }
    fixed_rest.iter_mut().zip(rest).for_each(|(fixed, &llr)| *fixed = steps(llr) as i8);
}

/// Each of the `values`, negated where that of the `signs` is negative.
#[inline(always)]
pub(super) fn times_sign<S: Simd, V: SimdInt<S, Element = i8> + Neg<Output = V>>(
    values: V,
    signs: V,
) -> V {
    signs.simd_lt(0).select(-values, values)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::simd::{self, vectorized};

    #[test]
    fn every_path_rounds_and_limits_as_plain_arithmetic_does() {
        let llrs = Vec::from_iter((-37..38).map(|i| 0.613 * i as f32));
        let plain =
            Vec::from_iter(llrs.iter().map(|llr| (6.0 * llr).clamp(-90.0, 90.0).round() as i8));
        for (path, level) in simd::available() {
            let mut fixed = vec![0; llrs.len()];
            vectorized!(level, simd => to_fixed_point(simd, &llrs, 6.0, 90.0, &mut fixed));
            assert_eq!(fixed, plain, "{path}");
        }
    }
}
