//! De-interleaves and decodes with the chosen algorithm.

use super::code::Code;
use super::layered::Layered;
use super::min_sum::MinSum;
use super::sum_product;
use crate::base::simd::{self, Level};

/// How an LDPC code is decoded. Both stop as soon as every check holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Layered and in fixed point, on SIMD. This is what the radio runs. A few cheap iterations of
    /// min-sum come first, and only a codeword that they fail on starts again with the full number.
    #[default]
    Layered,
    /// Flooding sum-product in double precision: the slow reference.
    SumProduct,
}

/// A decoder for one [`Code`], with its working memory.
#[derive(Debug)]
pub struct Decoder {
    code: Code,
    first_try: Option<MinSum>,
    layered: Option<Layered>,
    iterations: usize,
    llrs: Vec<f32>,
    bits: Vec<u8>,
}

impl Decoder {
    /// A decoder that gives up on a codeword after `iterations`.
    pub fn new(code: &Code, algorithm: Algorithm, iterations: usize) -> Self {
        Self::with_level(code, algorithm, iterations, simd::level())
    }

    fn with_level(code: &Code, algorithm: Algorithm, iterations: usize, level: Level) -> Self {
        let fast = code.ldpc.as_ref().filter(|_| algorithm == Algorithm::Layered);
        let layered = fast.map(|ldpc| Layered::new(&ldpc.schedule, level));
        let first_try = fast.and_then(|ldpc| MinSum::new(ldpc, level));
        Self {
            code: code.clone(),
            first_try,
            layered,
            iterations,
            llrs: Vec::new(),
            bits: Vec::new(),
        }
    }

    /// Codewords that cost no more to decode together than one does alone.
    pub(crate) fn batch(&self) -> usize {
        match (&self.code.ldpc, &self.layered) {
            (Some(ldpc), Some(_)) => ldpc.schedule.batch,
            _ => 1,
        }
    }

    /// Decodes each whole codeword in `llrs` and appends its information bits to `information`.
    /// Returns how many codewords still fail a parity check.
    pub fn decode(&mut self, llrs: &[f32], information: &mut Vec<u8>) -> usize {
        let (n, k) = (self.code.coded_bits(), self.code.information_bits());
        let llrs = &llrs[..llrs.len() - llrs.len() % n];
        let Some(ldpc) = &self.code.ldpc else {
            information.extend(llrs.iter().map(|&llr| u8::from(llr < 0.0)));
            return 0;
        };
        let mut failures = 0;
        for group in llrs.chunks(n * self.batch()) {
            self.bits.resize(group.len(), 0);
            let bits = &mut self.bits;
            if !self
                .first_try
                .as_mut()
                .is_some_and(|quick| quick.decode(&ldpc.schedule, group, self.iterations, bits))
            {
                self.llrs.clear();
                for word in group.chunks_exact(n) {
                    self.llrs.extend(ldpc.places.iter().map(|&place| word[place as usize]));
                }
                failures += match &mut self.layered {
                    Some(layered) => {
                        layered.decode(&ldpc.schedule, &self.llrs, self.iterations, bits)
                    }
                    None => usize::from(!sum_product::decode(
                        &ldpc.matrix,
                        &self.llrs,
                        self.iterations,
                        bits,
                    )),
                };
            }
            for word in bits.chunks_exact(n) {
                match ldpc.encoder.information.as_slice() {
                    // Standard codes keep their information bits at the front.
                    [.., last] if *last as usize + 1 == k => {
                        information.extend_from_slice(&word[..k])
                    }
                    columns => information.extend(columns.iter().map(|&c| word[c as usize])),
                }
            }
        }
        failures
    }
}

#[cfg(test)]
mod tests {
    use super::super::matrix::Matrix;
    use super::*;
    use crate::base::rng::Rng;

    /// LLRs of BPSK in Gaussian noise.
    fn observe(bits: &[u8], esn0_db: f32, rng: &mut Rng) -> Vec<f32> {
        let n0 = 10f32.powf(-esn0_db / 10.0);
        let sample = |&bit: &u8| 1.0 - 2.0 * f32::from(bit) + rng.gaussian().re * n0.sqrt();
        bits.iter().map(sample).map(|y| 4.0 * y / n0).collect()
    }

    /// Gallager's (3, 6) construction. Its three bands each sum to all ones, so it lacks rank.
    fn gallager(n: usize) -> Code {
        let mut rng = Rng::new(5);
        let mut rows: Vec<Vec<u32>> = Vec::new();
        for _ in 0..3 {
            rows.extend(rng.permutation(n).chunks(6).map(<[u32]>::to_vec));
        }
        rows.iter_mut().for_each(|row| row.sort_unstable());
        Code::from_matrix("gallager", 999, Matrix { columns: n, rows })
    }

    fn all_codes() -> impl Iterator<Item = Code> {
        Code::names().skip(1).map(|name| Code::open(name).unwrap()).chain([gallager(2400)])
    }

    #[test]
    fn codewords_meet_every_check() {
        let mut rng = Rng::new(1);
        for code in all_codes() {
            let ldpc = code.ldpc.as_ref().unwrap();
            let message = rng.bits(code.information_bits());
            for (path, level) in simd::available() {
                let sent = code.encode_with(level, &message);
                let word: Vec<u8> = ldpc.places.iter().map(|&place| sent[place as usize]).collect();
                assert!(ldpc.matrix.is_codeword(&word), "{} on {path}", code.name());
            }
        }
    }

    #[test]
    fn rates_follow_from_the_rank() {
        assert_eq!(Code::names().count(), 13);
        for code in all_codes().take(12) {
            let digits = &code.name().as_bytes()[code.name().len() - 2..];
            assert_eq!(code.rate(), f64::from(digits[0] - b'0') / f64::from(digits[1] - b'0'));
            assert_eq!(code.ldpc.unwrap().schedule.batch, 1, "the circulants are found");
        }
        assert_eq!(gallager(240).information_bits(), 122);
    }

    #[test]
    fn both_algorithms_correct_errors() {
        let mut rng = Rng::new(2);
        for code in all_codes() {
            let message = rng.bits(35 * code.information_bits());
            let esn0_db = 2.0 + 4.0 * code.rate() + 10.0 * code.rate().log10();
            let llrs = observe(&code.encode(&message), esn0_db as f32, &mut rng);
            for algorithm in [Algorithm::Layered, Algorithm::SumProduct] {
                let mut decoded = Vec::new();
                assert_eq!(Decoder::new(&code, algorithm, 40).decode(&llrs, &mut decoded), 0);
                assert!(decoded == message, "{} with {algorithm:?}", code.name());
            }
        }
    }

    #[test]
    fn min_sum_alone_decodes_a_good_channel_on_every_path() {
        let mut rng = Rng::new(4);
        for code in all_codes().take(12) {
            let ldpc = code.ldpc.as_ref().unwrap();
            let message = rng.bits(code.information_bits());
            let llrs = observe(&code.encode(&message), (10.0 * code.rate() - 4.5) as f32, &mut rng);
            for (path, level) in simd::available() {
                let mut bits = vec![0; llrs.len()];
                assert!(
                    MinSum::new(ldpc, level).unwrap().decode(&ldpc.schedule, &llrs, 40, &mut bits),
                    "{} on {path}",
                    code.name()
                );
                assert!(bits.starts_with(&message) && ldpc.matrix.is_codeword(&bits));
            }
        }
    }

    #[test]
    fn every_simd_path_equals_the_scalar_one_even_when_decoding_fails() {
        let mut rng = Rng::new(3);
        for code in all_codes() {
            let sent = code.encode(&rng.bits(3 * code.information_bits()));
            let mut llrs = observe(&sent, -3.5, &mut rng);
            llrs[..3].copy_from_slice(&[f32::NAN, f32::INFINITY, -1e30]);
            let run = |level| {
                let mut decoded = Vec::new();
                let mut decoder = Decoder::with_level(&code, Algorithm::Layered, 8, level);
                (decoder.decode(&llrs, &mut decoded), decoded)
            };
            let scalar = run(Level::fallback());
            assert_eq!(scalar.0, 3);
            for (path, level) in simd::available() {
                assert!(run(level) == scalar, "{} on {path}", code.name());
            }
        }
    }
}
