//! A systematic encoder for any parity-check matrix.
//!
//! Elimination takes time cubic in the size. So in a long code most parity bits are found one at a time,
//! each from a check whose other bits are known, and only the checks that are left over are eliminated
//! (Richardson and Urbanke, "Efficient encoding of low-density parity-check codes", 2001).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::elimination::Elimination;
use super::matrix::Matrix;
use crate::base::pool::Pooled;
use crate::base::simd::Level;

/// Up to this size the whole matrix is eliminated, which takes a few seconds at most. The two ways may
/// choose different information bits, so recordings rest on this number.
const LONGEST_ELIMINATED: usize = 20_000;
/// The most checks that may be left over in a longer code.
pub(super) const MAX_LEFT_OVER: usize = 6000;

#[derive(Debug)]
pub(super) struct Encoder {
    /// The columns that carry information, rising. There are n − rank of them.
    pub information: Vec<u32>,
    /// The other columns, in the order that [`encode`](Self::encode) gives their bits.
    pub parity: Vec<u32>,
    core: Elimination,
    steps: Vec<Step>,
}

/// A parity bit that is the sum of the other bits of a check.
#[derive(Debug)]
struct Step {
    column: u32,
    others: Vec<u32>,
}

/// The checks of a matrix in an order in which each brings in one new bit.
struct Triangle {
    /// The columns that no check gives, rising.
    free: Vec<u32>,
    steps: Vec<Step>,
    left_over: Vec<usize>,
}

impl Triangle {
    /// Where no check has a single unknown bit, it takes a bit as given: the leftmost of all, as standard
    /// codes intend, or if it is `greedy` one of the check that has the fewest.
    fn new(matrix: &Matrix, greedy: bool) -> Self {
        let checks_of = matrix.transposed();
        let mut unknown: Vec<usize> = matrix.rows.iter().map(Vec::len).collect();
        let mut queue: BinaryHeap<_> = unknown.iter().copied().zip(0..).map(Reverse).collect();
        let mut is_known = vec![false; matrix.columns];
        let mut is_used = vec![false; matrix.rows.len()];
        let (mut free, mut steps) = (Vec::new(), Vec::new());
        let mut leftmost = 0;
        for _ in 0..matrix.columns {
            while queue
                .peek()
                .is_some_and(|&Reverse((count, row))| count == 0 || count != unknown[row])
            {
                queue.pop();
            }
            leftmost += is_known[leftmost..].iter().take_while(|&&known| known).count();
            let fewest =
                queue.peek().map(|entry| entry.0).filter(|&(count, _)| greedy || count == 1);
            let first_unknown =
                |row: usize| matrix.rows[row].iter().copied().find(|&c| !is_known[c as usize]);
            let column = fewest.and_then(|(_, row)| first_unknown(row)).unwrap_or(leftmost as u32);
            if let Some((1, row)) = fewest {
                is_used[row] = true;
                let others = matrix.rows[row].iter().copied().filter(|&c| c != column).collect();
                steps.push(Step { column, others });
            } else {
                free.push(column);
            }
            is_known[column as usize] = true;
            for &row in &checks_of[column as usize] {
                unknown[row as usize] -= 1;
                queue.push(Reverse((unknown[row as usize], row as usize)));
            }
        }
        free.sort_unstable();
        let left_over = (0..matrix.rows.len()).filter(|&row| !is_used[row]).collect();
        Self { free, steps, left_over }
    }

    /// The checks that are left over as dense rows on the free columns alone.
    fn core(&self, matrix: &Matrix) -> Vec<Vec<u64>> {
        let mut rows = Vec::new();
        for checks in self.left_over.chunks(64) {
            // For each column, a bit for each of these checks that it is in.
            let mut columns = vec![0u64; matrix.columns];
            for (i, &check) in checks.iter().enumerate() {
                matrix.rows[check].iter().for_each(|&c| columns[c as usize] |= 1 << i);
            }
            for Step { column, others } in self.steps.iter().rev() {
                let checks = columns[*column as usize];
                others.iter().for_each(|&c| columns[c as usize] ^= checks);
            }
            let word = |free: &[u32], i: usize| {
                free.iter().rfold(0, |word, &c| word << 1 | columns[c as usize] >> i & 1)
            };
            rows.extend(
                (0..checks.len()).map(|i| self.free.chunks(64).map(|free| word(free, i)).collect()),
            );
        }
        rows
    }
}

impl Encoder {
    /// `None` if more than [`MAX_LEFT_OVER`] checks of a long code are left over.
    pub fn new(matrix: &Matrix) -> Option<Self> {
        if matrix.columns.max(matrix.rows.len()) <= LONGEST_ELIMINATED {
            let core = Elimination::of_matrix(matrix);
            let (information, parity) = (core.information.clone(), core.parity.clone());
            return Some(Self { information, parity, core, steps: Vec::new() });
        }
        let triangles = [false, true].map(|greedy| Triangle::new(matrix, greedy));
        let triangle = triangles.into_iter().min_by_key(|triangle| triangle.left_over.len());
        let triangle = triangle.filter(|triangle| triangle.left_over.len() <= MAX_LEFT_OVER)?;
        let core = Elimination::new(triangle.core(matrix), triangle.free.len());
        let column = |&i: &u32| triangle.free[i as usize];
        let stepped = triangle.steps.iter().map(|step| step.column);
        Some(Self {
            information: core.information.iter().map(column).collect(),
            parity: core.parity.iter().map(column).chain(stepped).collect(),
            core,
            steps: triangle.steps,
        })
    }

    /// Computes the bits of the `parity` columns from those of the `information` columns.
    pub fn encode(&self, level: Level, information: &[u8], parity: &mut [u8]) {
        let (eliminated, stepped) = parity.split_at_mut(self.core.parity.len());
        self.core.encode(level, information, eliminated);
        if self.steps.is_empty() {
            return;
        }
        let mut word = Pooled::filled(0, self.information.len() + self.parity.len());
        let known =
            self.information.iter().chain(&self.parity).zip(information.iter().chain(&*eliminated));
        known.for_each(|(&column, &bit)| word[column as usize] = bit);
        for (Step { column, others }, bit) in self.steps.iter().zip(stepped) {
            *bit = others.iter().fold(0, |sum, &c| sum ^ word[c as usize]);
            word[*column as usize] = *bit;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;
    use crate::base::simd;

    /// Each of `columns` in three of `height` checks.
    fn random(columns: usize, height: usize, rng: &mut Rng) -> Vec<Vec<u32>> {
        let mut rows = vec![Vec::new(); height];
        for column in 0..columns as u32 {
            (0..3).for_each(|third| rows[third * height / 3 + rng.below(height / 3)].push(column));
        }
        rows
    }

    #[test]
    fn long_codes_give_codewords_with_or_without_a_staircase() {
        let mut rng = Rng::new(1);
        let mut staircase = random(32_400, 32_400, &mut rng);
        for (i, row) in (32_400u32..).zip(&mut staircase) {
            row.extend((i - 1).max(32_400)..=i);
        }
        // Each third of the plain code's checks sums to all ones, so two of them are redundant.
        let plain = Matrix { columns: 24_000, rows: random(24_000, 6000, &mut rng) };
        for (matrix, k) in [(Matrix { columns: 64_800, rows: staircase }, 32_400), (plain, 18_002)]
        {
            let encoder = Encoder::new(&matrix).unwrap();
            assert_eq!(encoder.information.len(), k);
            let information = rng.bits(k);
            let mut parity = vec![0; matrix.columns - k];
            encoder.encode(simd::level(), &information, &mut parity);
            let mut word = vec![2; matrix.columns];
            let columns = encoder.information.iter().chain(&encoder.parity);
            columns
                .zip(information.iter().chain(&parity))
                .for_each(|(&c, &bit)| word[c as usize] = bit);
            assert!(!word.contains(&2) && matrix.is_codeword(&word));
        }
    }
}
