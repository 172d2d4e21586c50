//! A protograph at one lifting size: its encoder and its decoder.

use std::sync::{Arc, Mutex, PoisonError};

use super::base::{CORE_ROWS, Protograph};
use super::circulant::add_rotated;
use super::min_sum::{LANES, WideMinSum};
use super::shifts;
use crate::base::pool::Pooled;
use crate::base::simd::{self, vectorized};
use crate::fec::layered::Layered;
use crate::fec::matrix::{Circulant, QuasiCyclic};
use crate::fec::schedule::Schedule;

/// Lifting sizes have this many significant bits, so they lie at most 3% apart.
const SIZE_BITS: u32 = 6;
/// The codes that are kept, the latest used last. Each takes some 10 kB.
const CACHED: usize = 256;
static CACHE: Mutex<Vec<Arc<LiftedCode>>> = Mutex::new(Vec::new());

#[derive(Debug)]
pub(crate) struct LiftedCode {
    graph: Protograph,
    code: QuasiCyclic,
    /// The shifts that give the core's first column from the sum of its rows.
    core_inverse: Vec<usize>,
    schedule: Schedule,
}

impl LiftedCode {
    /// The least lifting size from `least` up.
    pub fn size_from(least: usize) -> usize {
        least.max(1).next_multiple_of(1 << (least.max(1).ilog2() + 1).saturating_sub(SIZE_BITS))
    }

    /// Lifting takes milliseconds, so the process shares the codes that it used last.
    pub fn shared(graph: &Protograph, lift: usize) -> Arc<Self> {
        let mut cache = CACHE.lock().unwrap_or_else(PoisonError::into_inner);
        let known = cache.iter().rposition(|code| code.code.lift == lift && code.graph == *graph);
        let code = known.map(|place| cache.remove(place)).unwrap_or_else(|| {
            let (code, core_inverse) = shifts::lift(graph, lift);
            Arc::new(Self {
                graph: graph.clone(),
                schedule: Schedule::from_quasi_cyclic(&code),
                code,
                core_inverse,
            })
        });
        if cache.len() == CACHED {
            cache.remove(0);
        }
        cache.push(code.clone());
        code
    }

    /// Bits in a codeword: column after column.
    pub fn length(&self) -> usize {
        self.code.block_columns * self.code.lift
    }

    /// Whether its circulants fill the quick decoder's vectors.
    pub fn is_wide(&self) -> bool {
        self.code.lift >= LANES
    }

    /// Fills in the parity columns of a `codeword`, which must hold zeros.
    pub fn encode(&self, codeword: &mut [u8]) {
        let QuasiCyclic { lift, layers, .. } = &self.code;
        let shape = self.graph.shape;
        let mut sum = Pooled::filled(0, *lift);
        vectorized!(simd::level(), {
            for row in 0..shape.rows {
                // A column that is not known yet holds zeros, so a row's sum is its own parity.
                let rows = match row.wrapping_sub(shape.core) {
                    0 => row..row + CORE_ROWS,
                    1 | 2 => row - 1..row,
                    _ => row..row + 1,
                };
                sum.fill(0);
                for &Circulant { column, shift } in layers[rows].iter().flatten() {
                    add_rotated(&mut sum, &codeword[column * lift..][..*lift], shift);
                }
                let parity = &mut codeword[(shape.systematic + row) * lift..][..*lift];
                for &shift in if row == shape.core { self.core_inverse.as_slice() } else { &[0] } {
                    add_rotated(parity, &sum, shift);
                }
            }
        });
    }
}

/// Working memory for any lifted code.
#[derive(Debug, Default)]
pub(crate) struct LiftedDecoder {
    quick: WideMinSum,
    thorough: Option<Layered>,
}

impl LiftedDecoder {
    /// A cheap try on LLRs from [`quantize`](super::quantize), for a code that [is wide](LiftedCode::is_wide).
    /// Returns whether it found a codeword, which is then in `bits`.
    pub fn try_quickly(
        &mut self,
        code: &LiftedCode,
        llrs: &[i8],
        iterations: usize,
        bits: &mut [u8],
    ) -> bool {
        self.quick.decode(simd::level(), &code.code, llrs, iterations, bits)
    }

    /// Decodes a codeword's LLRs into its `bits`, and returns whether they meet every check. It gives
    /// up early if it makes no progress.
    pub fn decode(
        &mut self,
        code: &LiftedCode,
        llrs: &[f32],
        iterations: usize,
        bits: &mut [u8],
    ) -> bool {
        let layered =
            self.thorough.get_or_insert_with(|| Layered::new(&code.schedule, simd::level()));
        layered.fit(&code.schedule);
        layered.gives_up = code.is_wide();
        layered.decode(&code.schedule, llrs, iterations, bits) == 0
    }

    /// Turns the `llrs` that [`decode`](Self::decode) last took into what the other bits say of each.
    pub fn make_extrinsic(&self, code: &LiftedCode, llrs: &mut [f32]) {
        self.thorough.iter().for_each(|layered| layered.make_extrinsic(&code.schedule, llrs));
    }
}

#[cfg(test)]
mod tests {
    use super::super::quantize;
    use super::*;
    use crate::base::rng::Rng;

    /// Its checks have 3, 4, 5 and 6 edges, so that every way of updating one is used.
    const GRAPH: &str =
        "mynah-protograph 1 punctured 0 core 1 11010000 10111100 01101110 11111010 10100101";

    /// A codeword, and its LLRs from BPSK in noise of this `variance`.
    fn noisy(code: &LiftedCode, variance: f32) -> (Vec<u8>, Vec<f32>) {
        let mut rng = Rng::new(2);
        let mut word = rng.bits(3 * code.code.lift);
        word.resize(code.length(), 0);
        code.encode(&mut word);
        let received =
            |&bit: &u8| 1.0 - 2.0 * f32::from(bit) + rng.gaussian().re * (2.0 * variance).sqrt();
        let llrs = word.iter().map(received).map(|y| 2.0 * y / variance).collect();
        (word, llrs)
    }

    #[test]
    fn a_codeword_meets_every_check_at_every_size() {
        for lift in (1..70).chain([376, 2016]) {
            let code = LiftedCode::shared(&Protograph::parse(GRAPH).unwrap(), lift);
            let (word, _) = noisy(&code, 1.0);
            for (layer, check) in
                code.code.layers.iter().flat_map(|layer| (0..lift).map(move |i| (layer, i)))
            {
                let bits = layer.iter().map(|c| word[c.column * lift + (check + c.shift) % lift]);
                assert_eq!(bits.sum::<u8>() % 2, 0, "size {lift}");
            }
        }
    }

    #[test]
    fn every_path_decodes_as_the_scalar_one_does() {
        for lift in [64, 100, 376] {
            let code = LiftedCode::shared(&Protograph::parse(GRAPH).unwrap(), lift);
            let (word, llrs) = noisy(&code, 0.6);
            assert!(
                llrs.iter().zip(&word).filter(|&(&llr, &bit)| u8::from(llr < 0.0) != bit).count()
                    > lift / 2
            );
            let outcome = |level| {
                let mut fixed = Vec::new();
                quantize(level, &llrs, &mut fixed);
                let mut bits = vec![0; word.len()];
                let quick = (1..20).find(|&most| {
                    WideMinSum::default().decode(level, &code.code, &fixed, most, &mut bits)
                });
                assert_eq!(bits, word);
                Layered::new(&code.schedule, level).decode(&code.schedule, &llrs, 2, &mut bits);
                (quick, bits)
            };
            let scalar = outcome(simd::Level::fallback());
            simd::available()
                .into_iter()
                .for_each(|(path, level)| assert_eq!(outcome(level), scalar, "{path}"));
        }
    }

    #[test]
    fn noise_is_given_up_on_however_many_iterations_are_allowed() {
        let code = LiftedCode::shared(&Protograph::parse(GRAPH).unwrap(), 376);
        let (_, llrs) = noisy(&code, 3.0);
        let [soon, late] = [15, usize::MAX].map(|iterations| {
            let mut bits = vec![0; code.length()];
            assert!(!LiftedDecoder::default().decode(&code, &llrs, iterations, &mut bits));
            bits
        });
        assert_eq!(soon, late);
    }
}
