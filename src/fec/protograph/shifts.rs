//! Chooses the circulants' shifts for a lifting size.
//!
//! Each edge in turn gets the shift that closes the fewest harmful cycles. A cycle does harm if it is
//! short, and if few other checks meet its bits: that count is its ACE (Tian et al., 2004). This is
//! part of the frame format, so its choices must never change.

use super::base::{CORE_ROWS, Protograph, degree, ones};
use crate::base::rng::Rng;
use crate::fec::matrix::{Circulant, QuasiCyclic};

const SEED: u64 = 5;
/// The highest ACE at which a cycle counts, for those through 2, 3, 4 … columns.
const ACE_LIMITS: [usize; 6] = [usize::MAX, 6, 4, 3, 2, 1];
/// The most steps that are taken in looking for the cycles through one edge.
const MOST_STEPS: usize = 20_000;

struct Lifting {
    lift: usize,
    /// The edges that have a shift: each row's columns, by rising degree, and each column's rows.
    by_row: Vec<Vec<(usize, usize)>>,
    by_column: Vec<Vec<(usize, usize)>>,
    /// What each column adds to a cycle's ACE.
    extrinsic: Vec<usize>,
    /// For each shift of the edge at hand, the harm that it would do.
    harm: Vec<u64>,
    steps: usize,
}

/// A path from the new edge's row.
#[derive(Clone, Copy)]
struct Walk {
    row: usize,
    /// The column that it came through.
    from: usize,
    /// The sum of its shifts, each with its direction's sign.
    offset: usize,
    columns: usize,
    ace: usize,
}

impl Lifting {
    fn add(&mut self, row: usize, column: usize, shift: usize) {
        let place = self.by_row[row]
            .partition_point(|&(other, _)| self.extrinsic[other] <= self.extrinsic[column]);
        self.by_row[row].insert(place, (column, shift));
        self.by_column[column].push((row, shift));
    }

    /// Follows every path on from `walk`, and notes the harm of those that reach `target`.
    fn follow(&mut self, walk: Walk, target: usize) {
        for i in 0..self.by_row[walk.row].len() {
            let (column, shift) = self.by_row[walk.row][i];
            let ace = walk.ace + self.extrinsic[column];
            if ace > ACE_LIMITS[walk.columns - 1] || self.steps > MOST_STEPS {
                break;
            }
            if column == walk.from {
                continue;
            }
            for j in 0..self.by_column[column].len() {
                let (row, back) = self.by_column[column][j];
                if row == walk.row {
                    continue;
                }
                self.steps += 1;
                let offset = walk.offset + shift + self.lift - back;
                let columns = walk.columns + 1;
                if let Some(&(_, last)) =
                    self.by_column[target].iter().find(|edge| edge.0 == row && column != target)
                {
                    let harm = if columns == 2 { 1 << 40 } else { 1 << 32 >> (2 * ace + columns) };
                    self.harm[(offset + last) % self.lift] += harm;
                }
                if columns <= ACE_LIMITS.len() {
                    self.follow(Walk { row, from: column, offset, columns, ace }, target);
                }
            }
        }
    }
}

/// The shift of the first column of the core in its outer rows.
pub(super) fn core_shift(lift: usize) -> usize {
    lift.div_ceil(3) % lift
}

pub(super) fn lift(graph: &Protograph, lift: usize) -> QuasiCyclic {
    let shape = graph.shape;
    let columns = 0..shape.columns();
    let mut lifting = Lifting {
        lift,
        by_row: vec![Vec::new(); shape.rows],
        by_column: vec![Vec::new(); shape.columns()],
        extrinsic: columns.map(|column| degree(&graph.rows, column).saturating_sub(2)).collect(),
        harm: vec![0; lift],
        steps: 0,
    };
    let mut free = Vec::new();
    for (row, column) in graph
        .rows
        .iter()
        .enumerate()
        .flat_map(|(row, &word)| ones(word).map(move |column| (row, column)))
    {
        let is_outer = column == shape.systematic + shape.core
            && [shape.core, shape.core + CORE_ROWS - 1].contains(&row);
        match shape.fixed(row, column) {
            Some(_) => lifting.add(row, column, if is_outer { core_shift(lift) } else { 0 }),
            None => free.push((row, column)),
        }
    }
    free.sort_by_key(|&(row, column)| (lifting.extrinsic[column], column, row));
    let mut rng = Rng::stream(SEED, lift as u64);
    for (row, column) in free {
        lifting.harm.fill(0);
        lifting.steps = 0;
        if !lifting.by_column[column].is_empty() {
            lifting.follow(
                Walk { row, from: column, offset: 0, columns: 1, ace: lifting.extrinsic[column] },
                column,
            );
        }
        let first = rng.below(lift);
        let shift =
            (first..lift).chain(0..first).min_by_key(|&shift| lifting.harm[shift]).unwrap_or(0);
        lifting.add(row, column, shift);
    }
    let layer = |mut edges: Vec<(usize, usize)>| {
        edges.sort_unstable();
        edges.into_iter().map(|(column, shift)| Circulant { column, shift }).collect()
    };
    QuasiCyclic {
        lift,
        block_columns: shape.columns(),
        layers: lifting.by_row.into_iter().map(layer).collect(),
    }
}
