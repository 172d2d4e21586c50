//! Chooses the circulants' shifts for a lifting size.
//!
//! Each edge in turn gets the shift that closes the fewest harmful cycles. A cycle does harm if it is
//! short, and if few other checks meet its bits: that count is its ACE (Tian et al., 2004). This is
//! part of the frame format, so its choices must never change.

use super::base::{CORE_ROWS, Protograph, degree, ones};
use super::circulant::inverse;
use crate::base::rng::Rng;
use crate::fec::matrix::{Circulant, QuasiCyclic};

const SEED: u64 = 5;
const CORE_TRIES: usize = 32;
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
    /// The shifts that its column has already, by row.
    target_shifts: Vec<Option<usize>>,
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

    /// Follows every path on from `walk`, and notes the harm of those that close a cycle of `length`
    /// columns at `target`.
    fn follow(&mut self, walk: Walk, target: usize, length: usize) {
        for i in 0..self.by_row[walk.row].len() {
            let (column, shift) = self.by_row[walk.row][i];
            let ace = walk.ace + self.extrinsic[column];
            if ace > ACE_LIMITS[length - 2] || self.steps > MOST_STEPS {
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
                if columns < length {
                    self.follow(Walk { row, from: column, offset, columns, ace }, target, length);
                } else if let Some(last) = self.target_shifts[row].filter(|_| column != target) {
                    let harm = if length == 2 { 1 << 40 } else { 1 << 32 >> (2 * ace + length) };
                    self.harm[(offset + last) % self.lift] += harm;
                }
            }
        }
    }

    /// The shift that does the least harm to a new edge. Short cycles are looked for first.
    fn best_shift(&mut self, row: usize, column: usize, rng: &mut Rng) -> usize {
        self.harm.fill(0);
        self.steps = 0;
        self.target_shifts.fill(None);
        self.by_column[column]
            .iter()
            .for_each(|&(row, shift)| self.target_shifts[row] = Some(shift));
        if !self.by_column[column].is_empty() {
            let start =
                Walk { row, from: column, offset: 0, columns: 1, ace: self.extrinsic[column] };
            (2..ACE_LIMITS.len() + 2).for_each(|length| self.follow(start, column, length));
        }
        let first = rng.below(self.lift);
        (first..self.lift).chain(0..first).min_by_key(|&shift| self.harm[shift]).unwrap_or(0)
    }
}

/// The lifted code, and the shifts of the inverse of the sum of the circulants in the core's first column.
pub(super) fn lift(graph: &Protograph, lift: usize) -> (QuasiCyclic, Vec<usize>) {
    let shape = graph.shape;
    // Each row past the core adds a bit that is in no other check, and so guards no cycle.
    let inner = shape.core + CORE_ROWS;
    let extrinsic = |column| degree(&graph.rows[..inner], column).saturating_sub(2);
    let mut lifting = Lifting {
        lift,
        by_row: vec![Vec::new(); shape.rows],
        by_column: vec![Vec::new(); shape.columns()],
        extrinsic: (0..shape.columns()).map(extrinsic).collect(),
        harm: vec![0; lift],
        target_shifts: vec![None; shape.rows],
        steps: 0,
    };
    let mut rng = Rng::stream(SEED, lift as u64);
    // Equal shifts in two rows have an inverse at any size, but make a trapping set, so they come last.
    let random = (0..CORE_TRIES).map(|_| [rng.below(lift), 0, rng.below(lift)]);
    let mut candidates = random.filter(|&[a, b, c]| a != b && b != c && a != c);
    let found = candidates.find_map(|shifts| Some((shifts, inverse(&shifts, lift)?)));
    let (core_shifts, core_inverse) = found.unwrap_or(([lift / 2, 0, lift / 2], vec![0]));

    let mut free = Vec::new();
    for (row, &word) in graph.rows.iter().enumerate() {
        for column in ones(word) {
            let is_first = column == shape.systematic + shape.core;
            match shape.fixed(row, column) {
                Some(_) if is_first => lifting.add(row, column, core_shifts[row - shape.core]),
                Some(_) => lifting.add(row, column, 0),
                None => free.push((row, column)),
            }
        }
    }
    free.sort_by_key(|&(row, column)| (row >= inner, lifting.extrinsic[column], column, row));
    for (row, column) in free {
        let shift = lifting.best_shift(row, column, &mut rng);
        lifting.add(row, column, shift);
    }
    let layer = |mut edges: Vec<(usize, usize)>| {
        edges.sort_unstable();
        edges.into_iter().map(|(column, shift)| Circulant { column, shift }).collect()
    };
    let layers = lifting.by_row.into_iter().map(layer).collect();
    (QuasiCyclic { lift, block_columns: shape.columns(), layers }, core_inverse)
}
