//! A protograph at one lifting size: its encoder and its decoder.

use std::sync::{Arc, Mutex, PoisonError};

use super::base::{CORE_ROWS, Protograph};
use super::circulant::add_rotated;
use super::min_sum::{LANES, WideMinSum};
use super::shifts;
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
        let mut sum = vec![0; *lift];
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
}
