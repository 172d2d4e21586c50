//! The LDPC code of one code block: its matrix, its encoder and its circular buffer.

use std::ops::Range;

use super::graph::BaseGraph;
use crate::fec::matrix::{Circulant, QuasiCyclic};
use crate::fec::schedule::Schedule;

/// The first block columns are never sent.
const PUNCTURED_COLUMNS: usize = 2;
/// The first block rows share their parity columns. Each later row adds a column of its own.
const CORE_ROWS: usize = 4;

/// A *word* is the bits of this matrix's columns: the code block, filler bits, and parity bits.
#[derive(Debug)]
pub(super) struct BlockCode {
    /// The lifted graph, less the rows whose parity bits are not sent and the block columns that hold
    /// nothing but filler bits.
    pub matrix: QuasiCyclic,
    pub schedule: Schedule,
    /// The zeros between the code block and the parity bits, which are not sent.
    pub filler: Range<usize>,
}

impl BlockCode {
    /// The code for a block of `bits`, of which no more than `most_sent` coded bits are sent.
    pub fn new(graph: BaseGraph, bits: usize, most_sent: usize) -> Self {
        let lifting = graph.lifting(bits);
        let lift = lifting.size;
        let used_columns = bits.div_ceil(lift);
        let filler_columns = used_columns..graph.information_columns();
        let close_up = |Circulant { column, shift }| match column {
            _ if column < used_columns => Some(Circulant { column, shift }),
            _ if filler_columns.contains(&column) => None,
            _ => Some(Circulant { column: column - filler_columns.len(), shift }),
        };
        let parity_sent = most_sent + PUNCTURED_COLUMNS * lift - bits;
        let rows = graph.rows(lifting).take(parity_sent.div_ceil(lift).max(CORE_ROWS));
        let layers: Vec<Vec<_>> =
            rows.map(|row| row.into_iter().filter_map(close_up).collect()).collect();
        let matrix = QuasiCyclic { lift, block_columns: used_columns + layers.len(), layers };
        Self { schedule: schedule(&matrix), matrix, filler: bits..used_columns * lift }
    }

    /// The fewest coded bits from which a block of `bits` can always be decoded. It takes three block
    /// columns of parity bits for a row to have only one unknown column, where decoding can start.
    pub fn fewest_sent(graph: BaseGraph, bits: usize) -> usize {
        bits + (CORE_ROWS - 1 - PUNCTURED_COLUMNS) * graph.lifting(bits).size
    }

    pub fn word_bits(&self) -> usize {
        self.matrix.block_columns * self.matrix.lift
    }

    /// The place in the word of each bit that rate matching selects, without end (5.4.2.1).
    pub fn circular_buffer(&self) -> impl Iterator<Item = usize> {
        let systematic = PUNCTURED_COLUMNS * self.matrix.lift..self.filler.start;
        systematic.chain(self.filler.end..self.word_bits()).cycle()
    }

    /// Fills in the parity bits of `word`, which must be zeros before (5.3.2).
    pub fn encode(&self, word: &mut [u8]) {
        let QuasiCyclic { lift, ref layers, .. } = self.matrix;
        let first_parity = self.filler.end / lift;
        let core = || layers[..CORE_ROWS].iter().flatten();

        // In the sum of the core's rows, the parity columns cancel but for the middle one of the first
        // column's three circulants.
        let middle = core().filter(|circulant| circulant.column == first_parity).nth(1);
        let turn = middle.expect("both graphs have three").shift;
        let (known, rest) = word.split_at_mut(self.filler.end);
        for &circulant in core().filter(|circulant| circulant.column < first_parity) {
            add_product(circulant, known, &mut rest[..lift]);
        }
        rest[..lift].rotate_right(turn);

        // Every row ends in an identity, which in all but the core's last is on a new column.
        let rows = layers[..CORE_ROWS - 1].iter().chain(&layers[CORE_ROWS..]);
        for (identity, others) in rows.filter_map(|row| row.split_last()) {
            let (known, rest) = word.split_at_mut(identity.column * lift);
            others.iter().for_each(|&circulant| add_product(circulant, known, &mut rest[..lift]));
        }
    }
}

/// Adds a circulant times its block column of `word` to `sum`.
fn add_product(Circulant { column, shift }: Circulant, word: &[u8], sum: &mut [u8]) {
    let lift = sum.len();
    let (wrapped, straight) = word[column * lift..][..lift].split_at(shift);
    let (front, back) = sum.split_at_mut(straight.len());
    front.iter_mut().zip(straight).for_each(|(sum, bit)| *sum ^= bit);
    back.iter_mut().zip(wrapped).for_each(|(sum, bit)| *sum ^= bit);
}

/// A check on both punctured columns says nothing until one of them is known, and a check of low
/// degree says most. Decoding in that order takes fewer iterations than in the standard's.
fn schedule(matrix: &QuasiCyclic) -> Schedule {
    let mut ordered = matrix.clone();
    ordered.layers.sort_by_key(|row| {
        (row.iter().filter(|circulant| circulant.column < PUNCTURED_COLUMNS).count(), row.len())
    });
    Schedule::from_quasi_cyclic(&ordered)
}
