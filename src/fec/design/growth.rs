//! Progressive edge growth (Hu, Eleftheriou and Arnold, 2005), on circulants.
//!
//! Nodes of degree 2 form one staircase, so no cycle consists of them alone. Each other edge goes to
//! the check that is farthest away. Distance counts a low-degree node as shorter than a high-degree
//! one, because it is cycles with few edges leading out that make an error floor.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::super::matrix::{Circulant, QuasiCyclic};
use super::Shape;
use crate::base::rng::Rng;

struct Graph<'a> {
    degrees: &'a [usize],
    lift: usize,
    layers: Vec<Vec<Circulant>>,
    /// For each block column, its block rows with their shifts.
    columns: Vec<Vec<(usize, usize)>>,
}

impl Graph<'_> {
    fn join(&mut self, row: usize, column: usize, shift: usize) {
        self.layers[row].push(Circulant { column, shift });
        self.columns[column].push((row, shift));
    }

    /// For each check, how far it is from the first node of `column`: 0 if an edge to it would close
    /// a cycle of length 4.
    fn distances(&self, column: usize) -> Vec<usize> {
        let lift = self.lift;
        let checks_of = |column: usize, i: usize| {
            self.columns[column]
                .iter()
                .map(move |&(row, shift)| row * lift + (i + lift - shift) % lift)
        };
        let neighbours = |check: usize| {
            self.layers[check / lift].iter().flat_map(move |c| {
                let length = 2 + (self.degrees[c.column] - 2).min(4);
                checks_of(c.column, (check + c.shift) % lift).map(move |next| (next, length))
            })
        };
        let mut distances = vec![usize::MAX; self.layers.len() * lift];
        let mut frontier: BinaryHeap<_> =
            checks_of(column, 0).map(|check| Reverse((0, check))).collect();
        while let Some(Reverse((distance, check))) = frontier.pop() {
            if distances[check] == usize::MAX {
                distances[check] = distance;
                frontier.extend(
                    neighbours(check)
                        .filter(|&(next, _)| distances[next] == usize::MAX)
                        .map(|(next, length)| Reverse((distance + length, next))),
                );
            }
        }
        checks_of(column, 0).flat_map(neighbours).for_each(|(check, _)| distances[check] = 0);
        distances
    }
}

/// `degrees` fall from the first column to the last, and fewer are 2 than there are rows.
/// `watch` sees the share that is done, and returns false to give up.
pub(super) fn grow(
    degrees: &[usize],
    shape: Shape,
    rng: &mut Rng,
    watch: &dyn Fn(f64) -> bool,
) -> Option<QuasiCyclic> {
    let mut graph = Graph {
        degrees,
        lift: shape.lift,
        layers: vec![Vec::new(); shape.rows],
        columns: vec![Vec::new(); degrees.len()],
    };
    let full = degrees.iter().sum::<usize>().div_ceil(shape.rows);
    let mut edges_left: usize = degrees.iter().sum();
    for (i, (column, &degree)) in degrees.iter().enumerate().rev().enumerate() {
        watch(i as f64 / degrees.len() as f64).then_some(())?;
        edges_left -= degree;
        if degree == 2 {
            [i, i + 1].into_iter().for_each(|row| graph.join(row, column, 0));
            continue;
        }
        for _ in 0..degree {
            let distances = graph.distances(column);
            let free = (0..distances.len()).filter(|check| {
                graph.columns[column].iter().all(|&(row, _)| row != check / shape.lift)
            });
            // The heavy columns come last and need many rows with room, so rows fill evenly.
            let level = full.saturating_sub(edges_left / shape.rows) + 1;
            let merit = |&check: &usize| {
                let load = graph.layers[check / shape.lift].len();
                (
                    distances[check] > 0,
                    load < level.min(full),
                    distances[check],
                    Reverse(load),
                    rng.next_u64(),
                )
            };
            if let Some(check) = free.max_by_key(merit) {
                graph.join(
                    check / shape.lift,
                    column,
                    (shape.lift - check % shape.lift) % shape.lift,
                );
            }
        }
    }
    graph.layers.iter_mut().for_each(|layer| layer.sort_by_key(|circulant| circulant.column));
    Some(QuasiCyclic { lift: shape.lift, block_columns: degrees.len(), layers: graph.layers })
}
