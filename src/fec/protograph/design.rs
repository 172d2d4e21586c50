//! Searches for the protograph with the lowest threshold on given bit channels, by simulated annealing.
//!
//! A demapper's bit levels differ, so each column has its own Gaussian surrogate channel of the same
//! conditional entropy (Steiner, Böcherer and Liva, 2016).

use super::base::{BaseShape, CORE_ROWS, MOST_EDGES, Protograph, degree, ones};
use super::distance::shortfall;
use super::threshold::{converges, surrogate_mean};
use crate::base::rng::Rng;

/// The annealing's temperature at its start and at its end, in dB of threshold.
const TEMPERATURES: (f64, f64) = (0.004, 0.0002);
/// Thresholds are found to within this, in dB.
const RESOLUTION_DB: f64 = 0.0005;
/// What each edge counts against a graph, in dB. Edges cost decoding time, and make short cycles.
const EDGE_COST_DB: f64 = 0.0003;
/// What a codeword of no weight would count against it, and where above the first SNR its weight is taken.
const FLOOR_COST_DB: f64 = 0.2;
const USUAL_DB: f64 = 0.8;

/// Up to the core's last row. Smaller checks merely repeat bits, and hide cycles of low weight.
const LEAST_CHECK_DEGREE: u32 = 5;

/// Each column's channel, over a range of SNRs.
pub(crate) struct ChannelFamily {
    step_db: f64,
    means: Vec<[f32; 64]>,
}

impl ChannelFamily {
    /// `entropies` gives H(bit | LLR) of each column at the first SNR, and at each further `step_db`.
    pub fn new(step_db: f64, entropies: impl Iterator<Item = Vec<f64>>) -> Self {
        let means = |columns: Vec<f64>| {
            std::array::from_fn(|i| columns.get(i).map_or(0.0, |&entropy| surrogate_mean(entropy)))
        };
        Self { step_db, means: entropies.map(means).collect() }
    }

    fn span_db(&self) -> f64 {
        self.step_db * (self.means.len() - 1) as f64
    }

    /// At this many dB above the first SNR.
    fn at(&self, db: f64) -> [f32; 64] {
        let place = db.clamp(0.0, self.span_db()) / self.step_db;
        let below = (place as usize).min(self.means.len() - 2);
        let share = (place - below as f64) as f32;
        std::array::from_fn(|i| {
            self.means[below][i] + (self.means[below + 1][i] - self.means[below][i]) * share
        })
    }
}

pub(crate) struct Search<'a> {
    pub shape: BaseShape,
    /// A graph must decode on each of these.
    pub channels: &'a [ChannelFamily],
    /// Of the layered decoder. A frame of finite length takes more than the ensemble does.
    pub iterations: usize,
    pub max_degree: usize,
    pub steps: usize,
    pub seed: u64,
}

impl Search<'_> {
    /// The best graph, and its threshold in dB above the channels' first SNR. `None` if no graph decodes
    /// within their range. `proceed` is told the share that is done, and ends the search by giving false.
    pub fn run(&self, mut proceed: impl FnMut(f64) -> bool) -> Option<(Protograph, f64)> {
        let mut rng = Rng::new(self.seed);
        let span_db = self.channels[0].span_db();
        let starts = (0..1000).map(|_| self.random_start(&mut rng));
        let mut rows =
            starts.filter(|rows| self.is_allowed(rows)).find(|rows| self.decodes(rows, span_db))?;
        let threshold = self.threshold(&rows, span_db);
        let usual = self.channels[0].at(USUAL_DB);
        let edge_cost = |rows: &[u64]| {
            EDGE_COST_DB * f64::from(rows.iter().map(|row| row.count_ones()).sum::<u32>())
        };
        let floor_cost = |rows: &[u64]| FLOOR_COST_DB * shortfall(self.shape, rows, &usual);
        let mut score = threshold + edge_cost(&rows) + floor_cost(&rows);
        let mut best = (rows.clone(), threshold, score);
        for step in 0..self.steps {
            let done = step as f64 / self.steps as f64;
            if step.is_multiple_of(1024) && !proceed(done) {
                break;
            }
            let candidate = self.neighbour(&rows, &mut rng);
            // Drawing the slack first lets one density evolution refuse most candidates.
            let temperature = TEMPERATURES.0 * (TEMPERATURES.1 / TEMPERATURES.0).powf(done);
            let allowed = score - temperature * f64::from(rng.between(1e-6, 1.0)).ln();
            if !self.decodes(&candidate, allowed - edge_cost(&candidate)) {
                continue;
            }
            let cost = edge_cost(&candidate) + floor_cost(&candidate);
            if allowed > cost && self.decodes(&candidate, allowed - cost) {
                let threshold = self.threshold(&candidate, allowed - cost);
                score = threshold + cost;
                rows = candidate;
                if score < best.2 {
                    best = (rows.clone(), threshold, score);
                }
            }
        }

        Some((Protograph { shape: self.shape, rows: best.0.into() }, best.1))
    }

    fn decodes(&self, rows: &[u64], db: f64) -> bool {
        self.channels
            .iter()
            .all(|channel| converges(self.shape, rows, &channel.at(db), self.iterations))
    }

    /// The threshold of a graph that decodes at `high`.
    fn threshold(&self, rows: &[u64], mut high: f64) -> f64 {
        let mut step = RESOLUTION_DB;
        while high > step && self.decodes(rows, high - step) {
            high -= step;
            step *= 2.0;
        }
        while step > RESOLUTION_DB {
            step /= 2.0;
            high -= if self.decodes(rows, high - step) { step } else { 0.0 };
        }
        high
    }

    /// Every column up to the core's has three checks there, as far as it can, and each later row four bits.
    fn random_start(&self, rng: &mut Rng) -> Vec<u64> {
        let shape = self.shape;
        let inner = shape.core + CORE_ROWS;
        let fixed = |row| {
            (0..shape.columns())
                .filter(|&column| shape.fixed(row, column) == Some(true))
                .map(|column| 1 << column)
                .sum()
        };
        let mut rows: Vec<u64> = (0..shape.rows).map(fixed).collect();
        for column in 0..shape.systematic + shape.core {
            while degree(&rows[..inner], column) < 3 {
                let row = rng.below(inner);
                rows[row] |= u64::from(shape.fixed(row, column).is_none()) << column;
            }
        }
        for row in &mut rows[inner..] {
            while row.count_ones() < 4 {
                *row |= 1 << rng.below(shape.systematic + inner);
            }
        }
        rows
    }

    /// An allowed graph with one edge added, taken away or moved, or with two edges' rows swapped.
    fn neighbour(&self, rows: &[u64], rng: &mut Rng) -> Vec<u64> {
        let shape = self.shape;
        loop {
            let edge = |rng: &mut Rng| {
                let row = rng.below(shape.rows);
                (row, ones(rows[row]).nth(rng.below(rows[row].count_ones() as usize)).unwrap_or(0))
            };
            let (row, column) = edge(rng);
            let (other_row, other_column) = edge(rng);
            let flips: &[(usize, usize)] = match rng.below(6) {
                0 => &[(row, column)],
                1 => &[(row, other_column)],
                2 | 3 => &[(row, column), (other_row, column)],
                4 => &[(row, column), (row, other_column)],
                _ => &[
                    (row, column),
                    (other_row, other_column),
                    (row, other_column),
                    (other_row, column),
                ],
            };
            let mut changed = rows.to_vec();
            flips.iter().for_each(|&(row, column)| changed[row] ^= 1 << column);
            if flips.iter().all(|&(row, column)| shape.fixed(row, column).is_none())
                && changed != rows
                && self.is_allowed(&changed)
            {
                return changed;
            }
        }
    }

    /// Up to the core's last row, every column must have two checks, and those with only two must form
    /// no cycle, as that would lift to codewords of low weight (Divsalar et al., 2009).
    fn is_allowed(&self, rows: &[u64]) -> bool {
        let inner = &rows[..self.shape.core + CORE_ROWS];

        // A low-rate code has few rows before its extension, and needs three of them on all its data.
        let sturdy = if inner.len() < rows.len() { self.shape.systematic } else { 0 };
        let mut trees: [u8; 64] = std::array::from_fn(|row| row as u8);
        for column in 0..self.shape.systematic + inner.len() {
            let mut checks = (0..inner.len()).filter(|&row| inner[row] >> column & 1 == 1);
            match [checks.next(), checks.next(), checks.next()] {
                [Some(a), Some(b), None] if column >= sturdy && trees[a] != trees[b] => {
                    let (kept, joined) = (trees[a], trees[b]);
                    trees.iter_mut().filter(|tree| **tree == joined).for_each(|tree| *tree = kept);
                }
                [_, _, Some(_)] if degree(rows, column) <= self.max_degree => {}
                _ => return false,
            }
        }
        inner.iter().all(|row| row.count_ones() >= LEAST_CHECK_DEGREE)
            && rows.iter().all(|row| row.count_ones() >= 2)
            && rows.iter().map(|row| row.count_ones() as usize).sum::<usize>() <= MOST_EDGES
    }
}
