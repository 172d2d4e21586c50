//! The header's code: rate 1/2, constraint length 7, generators 133 and 171 (octal), terminated.
//! At 150 bits it beats an LDPC code, and Viterbi decoding takes a fixed time.

use crate::base::simd::{self, vectorized};

/// Zeros that return the encoder to its first state.
pub(crate) const TAIL: usize = 6;
const STATES: usize = 1 << TAIL;
const HALF: usize = STATES / 2;
/// The generators with their bits reversed, as the newest input is the register's bit 0.
const TAPS: [usize; 2] = [0o155, 0o117];

fn outputs(register: usize) -> [u8; 2] {
    TAPS.map(|taps| (register & taps).count_ones() as u8 & 1)
}

/// Returns 2·(length + [`TAIL`]) bits.
pub(crate) fn encode(bits: &[u8]) -> Vec<u8> {
    let mut register = 0;
    let step = |&bit: &u8| {
        register = (register << 1 | usize::from(bit)) % (2 * STATES);
        outputs(register)
    };
    bits.iter().chain(&[0; TAIL]).flat_map(step).collect()
}

/// The most likely input of [`encode`].
pub(crate) fn decode(llrs: &[f32]) -> Vec<u8> {
    decode_with(simd::level(), llrs)
}

fn decode_with(level: simd::Level, llrs: &[f32]) -> Vec<u8> {
    // Both generators tap the first and last stage, so the four branches from states s and
    // s + 32 into 2s and 2s + 1 share one metric, up to its sign.
    let signs: [[f32; HALF]; 2] =
        [0, 1].map(|i| std::array::from_fn(|s| 1.0 - 2.0 * f32::from(outputs(2 * s)[i])));
    let steps = llrs.as_chunks::<2>().0;
    let mut from_upper = vec![[[false; 2]; HALF]; steps.len()];
    let mut scores = [[f32::MIN; 2]; HALF];
    scores[0][0] = 0.0;
    vectorized!(level, {
        for (llrs, choices) in steps.iter().zip(&mut from_upper) {
            let before = scores;
            let (lower, upper) = before.as_flattened().split_at(HALF);
            for s in 0..HALF {
                let metric = signs[0][s] * llrs[0] + signs[1][s] * llrs[1];
                for (bit, metric) in [metric, -metric].into_iter().enumerate() {
                    let (low, high) = (lower[s] + metric, upper[s] - metric);
                    choices[s][bit] = high > low;
                    scores[s][bit] = if high > low { high } else { low };
                }
            }
        }
    });
    let mut state = 0;
    let mut bits = vec![0; steps.len()];
    for (bit, choices) in bits.iter_mut().zip(&from_upper).rev() {
        *bit = state as u8 & 1;
        state = state / 2 + HALF * usize::from(choices.as_flattened()[state]);
    }
    bits.truncate(steps.len().saturating_sub(TAIL));
    bits
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::bits::unpack;
    use crate::base::rng::Rng;

    #[test]
    fn the_impulse_response_is_133_and_171() {
        assert_eq!(encode(&[1]), [1, 1, 0, 1, 1, 1, 1, 1, 0, 0, 1, 0, 1, 1]);
    }

    #[test]
    fn viterbi_equals_exhaustive_search() {
        let mut rng = Rng::new(1);
        for _ in 0..50 {
            let llrs: Vec<f32> = (0..28).map(|_| rng.gaussian().re).collect();
            let cost = |byte: &u8| -> f32 {
                encode(&unpack(&[*byte]))
                    .iter()
                    .zip(&llrs)
                    .map(|(&b, llr)| f32::from(b) * llr)
                    .sum()
            };
            let best = (0..=255).min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap();
            for (path, level) in simd::available() {
                assert_eq!(decode_with(level, &llrs), unpack(&[best]), "{path}");
            }
        }
    }
}
