//! The low-pass filter that keeps a version 3 burst inside its channel.

use std::f64::consts::PI;
use std::sync::LazyLock;

use fearless_simd::{f32x16, prelude::*};
use num_complex::Complex32;

use crate::base::fir::windowed_sinc;
use crate::base::math::as_floats;
use crate::base::simd::{Level, vectorized};

/// The samples by which the filter draws a burst out at each end.
pub(crate) const FILTER_TAIL: usize = 18;
/// In cycles a sample: half way from the last subcarrier, at 0.423, to 0.47.
const CUT_OFF: f64 = 0.447;
/// Kaiser's window with this β takes 30 dB off from 0.47 on. The symbols' own spectrum is 17 to 33 dB down there.
/// A sharper filter would spend more of the cyclic prefix.
const BETA: f64 = 2.1;
/// Floats in a vector.
const WIDTH: usize = 16;

/// The middle tap, and those to one side of it.
static TAPS: LazyLock<[f32; FILTER_TAIL + 1]> = LazyLock::new(|| {
    let tap = |n: usize| windowed_sinc(n as f64, 0.5 / CUT_OFF, FILTER_TAIL as f64, BETA);
    std::array::from_fn(|n| (2.0 * CUT_OFF * tap(n)) as f32)
});

/// The filter's gain at a `frequency` in cycles a sample.
pub(super) fn gain_at(frequency: f64) -> f32 {
    let side = |n: usize| 2.0 * f64::from(TAPS[n]) * (2.0 * PI * frequency * n as f64).cos();
    TAPS[0] + (1..=FILTER_TAIL).map(side).sum::<f64>() as f32
}

/// Writes the filter's output. The `input` has [`FILTER_TAIL`] more samples at each end.
pub(super) fn filter(level: Level, input: &[Complex32], output: &mut [Complex32]) {
    let (taps, input) = (*TAPS, as_floats(input));
    let output: &mut [f32] = bytemuck::cast_slice_mut(output);
    const MIDDLE: usize = 2 * FILTER_TAIL;
    let (vectors, rest) = output.as_chunks_mut::<WIDTH>();
    let done = vectors.len() * WIDTH;
    vectorized!(level, simd => {
        for (vector, first) in vectors.iter_mut().zip((0..).step_by(WIDTH)) {
            let around: &[f32; 4 * FILTER_TAIL + WIDTH] = input[first..].first_chunk().expect("the input has both tails");
            let mut sum = f32x16::from_slice(simd, &around[MIDDLE..][..WIDTH]) * taps[0];
            for n in 1..FILTER_TAIL + 1 {
                let before = f32x16::from_slice(simd, &around[MIDDLE - 2 * n..][..WIDTH]);
                let after = f32x16::from_slice(simd, &around[MIDDLE + 2 * n..][..WIDTH]);
                sum = (before + after).mul_add(taps[n], sum);
            }
            *vector = *sum;
        }
    });
    for (y, at) in rest.iter_mut().zip(done + MIDDLE..) {
        let side = |n: usize| taps[n] * (input[at - 2 * n] + input[at + 2 * n]);
        *y = taps[0] * input[at] + (1..=FILTER_TAIL).map(side).sum::<f32>();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::math::cis;
    use crate::base::simd;

    #[test]
    fn every_path_passes_the_subcarriers_and_stops_what_lies_beyond() {
        for (frequency, least, most) in [(0.0, 0.97, 1.03), (0.422, 0.95, 1.05), (0.47, 0.0, 0.04)]
        {
            let tone = Vec::from_iter((0..137).map(|n| cis(frequency * n as f32)));
            let gain = gain_at(frequency.into());
            assert!((least..=most).contains(&gain.abs()), "{gain} at {frequency}");
            for (name, level) in simd::available() {
                let mut output = vec![Complex32::ZERO; tone.len() - 2 * FILTER_TAIL];
                filter(level, &tone, &mut output);
                for (y, x) in output.iter().zip(&tone[FILTER_TAIL..]) {
                    assert!((y - x * gain).norm() < 1e-4, "{name} at {frequency}");
                }
            }
        }
    }
}
