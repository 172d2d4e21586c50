//! Follows the carrier's phase through a burst.
//!
//! Four pilots measure a symbol's phase too noisily to use alone. Good oscillators allow a long
//! average and noisy ones only a short one, so the length is chosen for each burst, as the one that
//! best predicts each symbol from the others.

use std::f32::consts::TAU;

use num_complex::Complex32;

use crate::base::math::cis;

/// The weights tried for a neighbour one symbol away.
const DECAYS: [f32; 8] = [1.0, 0.99, 0.97, 0.93, 0.85, 0.7, 0.45, 0.15];

/// I and Q of a weighted sum, for each decay.
pub(super) type Sums = [[f32; DECAYS.len()]; 2];

/// Replaces each row's correlation with its known cells by a unit phasor. `times` are in samples.
/// Returns the carrier offset that was left in them, in cycles a sample.
#[inline(always)]
pub(super) fn follow(
    rows: &mut [Complex32],
    times: &[f32],
    symbol: usize,
    others: &mut Vec<Sums>,
) -> f32 {
    // Each doubling of the lag halves the error, and the last estimate settles its ambiguity.
    let mut frequency = 0.0;
    let mut lag = 1;
    while 3 * lag <= 2 * rows.len() {
        let sum: Complex32 = rows[lag..].iter().zip(&*rows).map(|(a, b)| a * b.conj()).sum();
        let step = sum.arg() / TAU / (lag * symbol) as f32;
        rows.iter_mut().zip(times).for_each(|(row, time)| *row *= cis(-step * time));
        frequency += step;
        lag *= 2;
    }

    // For every decay at once, the weighted sum of all rows but each one: forwards, then backwards.
    others.resize(rows.len(), Sums::default());
    let mut carry = [[0.0; DECAYS.len()]; 2];
    for (row, others) in rows.iter().zip(&mut *others) {
        *others = carry;
        pass_on(&mut carry, *row);
    }
    let mut scores = [0.0; DECAYS.len()];
    carry = [[0.0; DECAYS.len()]; 2];
    for (row, [re, im]) in rows.iter().zip(&mut *others).rev() {
        for d in 0..DECAYS.len() {
            re[d] += carry[0][d];
            im[d] += carry[1][d];
            scores[d] +=
                (row.re * re[d] + row.im * im[d]) / (re[d] * re[d] + im[d] * im[d] + 1e-12).sqrt();
        }
        pass_on(&mut carry, *row);
    }
    let best = (0..DECAYS.len()).fold(0, |best, d| if scores[d] > scores[best] { d } else { best });
    for ((row, [re, im]), time) in rows.iter_mut().zip(&*others).zip(times) {
        let sum = *row + Complex32::new(re[best] + 1e-9, im[best]);
        *row = sum / sum.norm_sqr().sqrt() * cis(frequency * time);
    }
    frequency
}

#[inline(always)]
fn pass_on([re, im]: &mut Sums, row: Complex32) {
    for (d, decay) in DECAYS.iter().enumerate() {
        // The tiny constant keeps a run of empty rows from decaying into slow subnormal numbers.
        re[d] = (re[d] + row.re) * decay + 1e-15;
        im[d] = (im[d] + row.im) * decay + 1e-15;
    }
}
