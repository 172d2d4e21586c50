//! The header's code: rate 1/2, constraint length 7, generators 133 and 171 (octal), terminated.
//! At 150 bits it beats an LDPC code, and Viterbi decoding takes a bounded time.

use crate::base::simd::{self, vectorized};

/// Zeros that return the encoder to its first state.
pub(crate) const TAIL: usize = 6;
const STATES: usize = 1 << TAIL;
const HALF: usize = STATES / 2;
/// The generators with their bits reversed, as the newest input is the register's bit 0.
const TAPS: [usize; 2] = [0o155, 0o117];

/// Both coded bits, for each content of the register.
const OUTPUTS: [[u8; 2]; 2 * STATES] = {
    let mut outputs = [[0; 2]; 2 * STATES];
    let mut register = 0;
    while register < 2 * STATES {
        let [first, second] = [register & TAPS[0], register & TAPS[1]];
        outputs[register] = [first.count_ones() as u8 & 1, second.count_ones() as u8 & 1];
        register += 1;
    }
    outputs
};

/// Fills `coded`, which has room for 2·(length + [`TAIL`]) bits.
pub(crate) fn encode(bits: impl IntoIterator<Item = u8>, coded: &mut [u8]) {
    let mut register = 0;
    for (pair, bit) in coded.as_chunks_mut().0.iter_mut().zip(bits.into_iter().chain([0; TAIL])) {
        register = (register << 1 | usize::from(bit)) % (2 * STATES);
        *pair = OUTPUTS[register];
    }
}

/// The most likely input of [`encode`], with its tail.
pub(crate) fn decode<const N: usize>(steps: &[[f32; 2]; N]) -> [u8; N] {
    read_if_intact(steps).unwrap_or_else(|| decode_with(simd::level(), steps))
}

/// If the LLRs' signs are a codeword, no other is as likely, and there is nothing to search.
fn read_if_intact<const N: usize>(steps: &[[f32; 2]; N]) -> Option<[u8; N]> {
    let mut bits = [0; N];
    let mut register = 0;
    for (bit, llrs) in bits.iter_mut().zip(steps) {
        let heard = llrs.map(|llr| u8::from(llr < 0.0));
        register = (register << 1) % (2 * STATES);
        // Both generators tap the newest input.
        let [first, second] = OUTPUTS[register];
        *bit = first ^ heard[0];
        if second ^ heard[1] != *bit {
            return None;
        }
        register |= usize::from(*bit);
    }
    register.is_multiple_of(STATES).then_some(bits)
}

fn decode_with<const N: usize>(level: simd::Level, steps: &[[f32; 2]; N]) -> [u8; N] {
    // Both generators tap the first and last stage, so the four branches from states s and
    // s + 32 into 2s and 2s + 1 share one metric, up to its sign.
    let signs: [[f32; HALF]; 2] =
        [0, 1].map(|i| std::array::from_fn(|s| 1.0 - 2.0 * f32::from(OUTPUTS[2 * s][i])));
    let mut from_upper = [[[false; 2]; HALF]; N];
    let mut scores = [[f32::MIN; 2]; HALF];
    scores[0][0] = 0.0;
    vectorized!(level, {
        for (llrs, choices) in steps.iter().zip(&mut from_upper) {
            let before = scores;
            let (lower, upper) = before.as_flattened().split_at(HALF);
            for s in 0..HALF {
                let metric = signs[0][s] * llrs[0] + signs[1][s] * llrs[1];
                for (bit, metric) in [metric, -metric].into_iter().enumerate() {
                    let low = lower[s] + metric;
                    let high = upper[s] - metric;
                    choices[s][bit] = high > low;
                    scores[s][bit] = if high > low { high } else { low };
                }
            }
        }
    });
    let mut state = 0;
    let mut bits = [0; N];
    for (bit, choices) in bits.iter_mut().zip(&from_upper).rev() {
        *bit = state as u8 & 1;
        state = state / 2 + HALF * usize::from(choices.as_flattened()[state]);
    }

    bits
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::bits::unpack;
    use crate::base::rng::Rng;

    fn encoded(bits: &[u8]) -> Vec<u8> {
        let mut coded = vec![0; 2 * (bits.len() + TAIL)];
        encode(bits.iter().copied(), &mut coded);
        coded
    }

    #[test]
    fn the_impulse_response_is_133_and_171() {
        assert_eq!(encoded(&[1]), [1, 1, 0, 1, 1, 1, 1, 1, 0, 0, 1, 0, 1, 1]);
    }

    #[test]
    fn only_an_intact_codeword_is_read_without_a_search() {
        let bits = unpack(&[0xb5]);
        let coded = encoded(&bits);
        let llrs: [[f32; 2]; 14] =
            std::array::from_fn(|i| [0, 1].map(|j| 1.0 - 2.0 * f32::from(coded[2 * i + j])));
        assert_eq!(read_if_intact(&llrs).unwrap()[..8], bits);
        for flipped in 0..coded.len() {
            let mut damaged = llrs;
            damaged.as_flattened_mut()[flipped] *= -1.0;
            assert_eq!(read_if_intact(&damaged), None);
            assert_eq!(decode(&damaged)[..8], bits);
        }
    }

    #[test]
    fn viterbi_equals_exhaustive_search() {
        let mut rng = Rng::new(1);
        for _ in 0..50 {
            let llrs = [(); 14].map(|()| [rng.gaussian().re, rng.gaussian().re]);
            let cost = |byte: &u8| -> f32 {
                encoded(&unpack(&[*byte]))
                    .iter()
                    .zip(llrs.as_flattened())
                    .map(|(&b, llr)| f32::from(b) * llr)
                    .sum()
            };
            let best = (0..=255).min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap();
            for (path, level) in simd::available() {
                assert_eq!(decode_with(level, &llrs)[..8], unpack(&[best]), "{path}");
            }
        }
    }
}
