//! Solves a set of parity checks for some of their bits, by Gauss–Jordan elimination.

use super::matrix::Matrix;
use crate::base::bits::pack_byte;
use crate::base::simd::{Level, vectorized};

/// Parity bits are summed in strips that fit the vector registers.
const STRIP_WORDS: usize = 16;
const STRIP_BITS: usize = 64 * STRIP_WORDS;

#[derive(Debug)]
pub(super) struct Elimination {
    /// The columns that carry information, rising. There are n − rank of them.
    pub information: Vec<u32>,
    /// The other columns, rising.
    pub parity: Vec<u32>,
    /// For each strip, and each information bit, the parity bits that it flips.
    generator: Vec<Vec<[u64; STRIP_WORDS]>>,
}

impl Elimination {
    pub fn of_matrix(matrix: &Matrix) -> Self {
        let dense = |ones: &Vec<u32>| {
            let mut row = vec![0u64; matrix.columns.div_ceil(64)];
            ones.iter().for_each(|&c| row[c as usize / 64] |= 1 << (c % 64));
            row
        };
        Self::new(
            matrix.rows.iter().filter(|ones| !ones.is_empty()).map(dense).collect(),
            matrix.columns,
        )
    }

    /// From rows with a bit for each of this number of `columns`.
    pub fn new(mut unused: Vec<Vec<u64>>, columns: usize) -> Self {
        let has = |row: &[u64], column: usize| row[column / 64] >> (column % 64) & 1 == 1;
        let mut solved: Vec<Vec<u64>> = Vec::new();
        let mut information = Vec::new();
        let mut parity = Vec::new();
        // Pivot from the right, where standard codes keep their parity bits. Dependent rows become
        // zero, and are dropped.
        for column in (0..columns).rev() {
            let Some(found) = unused.iter().position(|row| has(row, column)) else {
                information.push(column as u32);
                continue;
            };
            let pivot = unused.swap_remove(found);
            let reduce = |row: &mut Vec<u64>| {
                let touched = has(row, column);
                if touched {
                    row.iter_mut().zip(&pivot[..=column / 64]).for_each(|(a, b)| *a ^= b);
                }
                !touched || row.iter().any(|&word| word != 0)
            };
            unused.retain_mut(reduce);
            solved.retain_mut(reduce);
            solved.push(pivot);
            parity.push(column as u32);
        }
        information.reverse();
        parity.reverse();
        solved.reverse();

        let strip = |rows: &[Vec<u64>]| {
            let mut strip = vec![[0; STRIP_WORDS]; information.len()];
            for (i, row) in rows.iter().enumerate() {
                for (flips, &column) in strip.iter_mut().zip(&information) {
                    flips[i / 64] |= u64::from(has(row, column as usize)) << (i % 64);
                }
            }
            strip
        };
        let generator = solved.chunks(STRIP_BITS).map(strip).collect();
        Self { information, parity, generator }
    }

    /// Computes the bits of the `parity` columns from those of the `information` columns.
    pub fn encode(&self, level: Level, information: &[u8], parity: &mut [u8]) {
        vectorized!(level, {
            for (strip, parity) in self.generator.iter().zip(parity.chunks_mut(STRIP_BITS)) {
                let mut sum = [0u64; STRIP_WORDS];
                for (bits, flips) in information.chunks(64).zip(strip.chunks(64)) {
                    // Visiting only the ones halves the memory traffic, with no branch per bit.
                    let mut ones = word(bits);
                    while ones != 0 {
                        let flips = &flips[ones.trailing_zeros() as usize];
                        sum.iter_mut().zip(flips).for_each(|(a, b)| *a ^= b);
                        ones &= ones - 1;
                    }
                }
                for (bits, word) in parity.chunks_mut(64).zip(sum) {
                    bits.iter_mut().enumerate().for_each(|(i, bit)| *bit = (word >> i) as u8 & 1);
                }
            }
        });
    }
}

/// Up to 64 bits, the first as the least significant.
#[inline(always)]
fn word(bits: &[u8]) -> u64 {
    let mut padded = [[0; 8]; 8];
    padded.as_flattened_mut()[..bits.len()].copy_from_slice(bits);
    u64::from_be_bytes(padded.map(pack_byte)).reverse_bits()
}
