//! Puts codewords on a grid, and makes a filtered burst of that and an opening.

use num_complex::Complex32;

use super::super::layout::qpsk;
use super::super::{CellKind, CellMap, ResourceGrid};
use super::filter::{FILTER_TAIL, filter};
use super::numerology::LeanNumerology;
use super::shape::LeanShape;
use crate::base::pool::{self, Pooled};
use crate::base::simd;

const FILLER_SEED: u64 = 9;
/// A prime, so that no two rows have the same filler.
const FILLER_PERIOD: usize = 2039;

pub(crate) struct LeanModulator {
    /// The mean power of a burst, where full scale is 1.
    power: f32,
    filler: Vec<Complex32>,
    /// The active subcarriers of each row of the latest burst.
    cells: Vec<Complex32>,
    shape: LeanShape,
}

/// Writes the training symbol or the pilots of the row with this `number`.
fn write_known(numerology: LeanNumerology, number: usize, row: &mut [Complex32]) {
    if number == 0 {
        return row.copy_from_slice(&numerology.tables().training);
    }
    let pilots = numerology.pilot_places(number).zip(numerology.pilot_values(number));
    pilots.for_each(|(place, &value)| row[place] = value);
}

impl LeanShape {
    /// The map of the training symbol and the rows of the codeword with this `index`.
    pub(crate) fn map_of(&self, index: usize) -> CellMap {
        self.cell_map(self.rows_of(index), index..index + 1)
    }

    /// The map of the training symbol and some later `rows`, whose data cells are those of these `codewords`.
    pub(super) fn cell_map(
        &self,
        rows: std::ops::Range<usize>,
        codewords: std::ops::Range<usize>,
    ) -> CellMap {
        let (numerology, active) = (self.numerology, self.numerology.active());
        let first = rows.start.max(1);
        let numbers = Vec::from_iter(std::iter::once(0).chain(first..rows.end));
        let mut known = vec![Complex32::ZERO; numbers.len() * active];
        for (&number, row) in numbers.iter().zip(known.chunks_mut(active)) {
            write_known(numerology, number, row);
        }
        let kind = |(i, value): (usize, &Complex32)| match *value == Complex32::ZERO {
            true => CellKind::Other,
            false if i < active => CellKind::Training,
            false => CellKind::Pilot,
        };
        let kinds = known.iter().enumerate().map(kind).collect();
        let mut data = Vec::new();
        for index in codewords {
            self.visit(index, |run| data.extend(run.places.map(|k| (run.row + 1 - first, k))));
        }
        let times = numbers.iter().map(|number| number * numerology.symbol()).collect();
        CellMap::listed([numerology.fft(), numerology.prefix()], times, (kinds, known), data)
    }
}

impl LeanModulator {
    /// Bursts get the mean `power`, where full scale is 1.
    pub fn new(power: f32) -> Self {
        let filler = qpsk(FILLER_SEED, FILLER_PERIOD);
        Self { power, filler, cells: Vec::new(), shape: LeanShape::default() }
    }

    /// Puts the training symbol, the pilots and each of the `codewords` on its grid. Filler takes the rest of each
    /// lane, so that the last symbols have the power of the others.
    pub fn map<'a>(&mut self, shape: LeanShape, codewords: impl Iterator<Item = &'a [Complex32]>) {
        let (rows, active) = (shape.rows(), shape.numerology.active());
        let Self { cells: grid, filler, .. } = self;
        grid.clear();
        grid.resize(rows * active, Complex32::ZERO);
        for (number, row) in grid.chunks_mut(active).enumerate() {
            write_known(shape.numerology, number, row);
        }
        for (index, symbols) in codewords.enumerate() {
            let (lane, cells) = (shape.lane(index), shape.cells_of(index));
            let amplitude = lane.power.sqrt();
            lane.visit(cells.start..cells.start + symbols.len().min(cells.len()), rows, |run| {
                let cells = grid[run.row * active..][run.places].iter_mut();
                cells.zip(&symbols[run.cells]).for_each(|(cell, x)| *cell = x * amplitude);
            });
        }
        for index in shape.codewords..shape.codewords + shape.lanes() {
            let lane = shape.lane(index);
            let amplitude = lane.power.sqrt();
            lane.visit(shape.cells_of(index).start..usize::MAX, rows, |run| {
                let cells = grid[run.row * active..][run.places].iter_mut().zip(run.cells);
                cells.for_each(|(cell, i)| {
                    *cell = filler[(i + 509 * index) % FILLER_PERIOD] * amplitude
                });
            });
        }
        self.shape = shape;
    }

    /// Lets `change` work on the latest grid.
    pub fn with_grid(&mut self, change: impl FnOnce(&mut ResourceGrid)) {
        let map = self.shape.cell_map(0..self.shape.rows(), 0..self.shape.codewords);
        let mut grid = ResourceGrid::of_cells(map, 1, self.cells.clone());
        change(&mut grid);
        self.cells.iter_mut().zip(grid.into_cells()).for_each(|(cell, new)| *cell = new);
    }

    /// The samples of an `opening` and the latest grid, filtered and not yet clamped.
    pub fn modulate(&self, opening: &[Complex32]) -> Vec<Complex32> {
        let numerology = self.shape.numerology;
        let (tables, fft, half) = (numerology.tables(), numerology.fft(), numerology.active() / 2);
        let length = opening.len() + self.shape.samples();
        let mut plain = pool::take(length + 4 * FILTER_TAIL);
        plain.resize(2 * FILTER_TAIL, Complex32::ZERO);
        plain.extend_from_slice(opening);
        let gain = (self.power / numerology.active() as f32).sqrt();
        let mut body = Pooled::filled(Complex32::ZERO, fft);
        let mut scratch = Pooled::filled(Complex32::ZERO, tables.scratch);
        for row in self.cells.chunks(2 * half) {
            body.fill(Complex32::ZERO);
            for (first, places) in [(fft - half, 0..half), (1, half..2 * half)] {
                let cells = row[places.clone()].iter().zip(&tables.emphasis[places]);
                body[first..].iter_mut().zip(cells).for_each(|(bin, (x, e))| *bin = x * (gain * e));
            }
            tables.inverse.process_with_scratch(&mut body, &mut scratch);
            plain.extend_from_slice(&body[fft - numerology.prefix()..]);
            plain.extend_from_slice(&body);
        }
        plain.resize(length + 4 * FILTER_TAIL, Complex32::ZERO);
        let mut samples = pool::take_to_overwrite(length + 2 * FILTER_TAIL);
        filter(simd::level(), &plain, &mut samples);
        pool::recycle(plain);
        samples
    }
}
