//! Puts codewords on a grid, and makes a filtered burst of that and an opening.

use std::sync::LazyLock;

use num_complex::Complex32;

use super::super::layout::qpsk;
use super::super::mimo::Precoder;
use super::super::{CellKind, CellMap, ResourceGrid};
use super::filter::{FILTER_TAIL, filter};
use super::numerology::LeanNumerology;
use super::shape::{LeanShape, Run};
use crate::base::pool::{self, Pooled};
use crate::base::simd::{self, vectorized};

const FILLER_SEED: u64 = 9;
/// A prime, so that no two rows have the same filler.
const FILLER_PERIOD: usize = 2039;
/// A second antenna sends the opening this many samples late, so that the two cannot cancel each other across the band.
const OPENING_DELAY: usize = 4;

static FILLER: LazyLock<Vec<Complex32>> = LazyLock::new(|| qpsk(FILLER_SEED, FILLER_PERIOD));

pub(crate) struct LeanModulator {
    /// The mean power of a burst, where full scale is 1.
    power: f32,
    /// The active subcarriers of each row of the latest burst, antenna after antenna.
    cells: Vec<Complex32>,
    precoders: Vec<Precoder>,
    shape: LeanShape,
}

/// What fills a `cell` that no codeword has. See [`LeanShape::visit_filler`] for the `index`.
pub(super) fn filler(index: usize, cell: usize) -> Complex32 {
    FILLER[(cell + 509 * index) % FILLER_PERIOD]
}

/// Shows `visit` the place and value of each training cell or pilot of the row with this `number`.
fn visit_known(numerology: LeanNumerology, number: usize, mut visit: impl FnMut(usize, Complex32)) {
    if number == 0 {
        return (0..).zip(&numerology.tables().training).for_each(|(place, &x)| visit(place, x));
    }
    let pilots = numerology.pilot_places(number).zip(numerology.pilot_values(number));
    pilots.for_each(|(place, &value)| visit(place, value));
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
            visit_known(numerology, number, |place, value| row[place] = value);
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
    /// Bursts get the mean `power` on all antennas together, where full scale is 1.
    pub fn new(power: f32) -> Self {
        Self { power, cells: Vec::new(), precoders: Vec::new(), shape: LeanShape::default() }
    }

    /// Puts the training symbol, the pilots and each of the `codewords` on its grid. Filler takes the rest of each
    /// lane, so that the last symbols have the power of the others.
    pub fn map<'a>(&mut self, shape: LeanShape, codewords: impl Iterator<Item = &'a [Complex32]>) {
        let (rows, active, grid) = (shape.rows(), shape.numerology.active(), &mut self.cells);
        grid.clear();
        grid.resize(shape.antennas() * rows * active, Complex32::ZERO);
        // Precoders have the lanes' powers in them.
        let amplitude = |power: f32| if shape.is_paired { 1.0 } else { power.sqrt() };
        let start = |run: &Run| (run.stream * rows + run.row) * active + run.places.start;
        for (index, symbols) in codewords.enumerate() {
            let (lane, cells) = (shape.lane(index), shape.cells_of(index));
            let amplitude = amplitude(lane.power);
            lane.visit(cells.start..cells.start + symbols.len().min(cells.len()), rows, |run| {
                let cells = grid[start(&run)..].iter_mut();
                cells.zip(&symbols[run.cells]).for_each(|(cell, x)| *cell = x * amplitude);
            });
        }
        shape.visit_filler(rows, |index, power, run| {
            let cells = grid[start(&run)..].iter_mut().zip(run.cells);
            cells.for_each(|(cell, i)| *cell = filler(index, i) * amplitude(power));
        });
        self.shape = shape;
        if shape.is_paired {
            self.precode();
        }
        let (first, second) = self.cells.split_at_mut(rows * active);
        for (number, row) in first.chunks_mut(active).enumerate() {
            visit_known(shape.numerology, number, |place, value| row[place] = value);
        }
        let ramp = &shape.numerology.tables().ramp;
        for (number, row) in second.chunks_mut(active).enumerate() {
            visit_known(shape.numerology, number, |place, value| row[place] = value * ramp[place]);
        }
    }

    /// Turns the two streams' cells into the two antennas'.
    fn precode(&mut self) {
        self.shape.precoders(&mut self.precoders);
        let (half, active) = (self.cells.len() / 2, self.precoders.len());
        let (first, second) = self.cells.split_at_mut(half);
        vectorized!(simd::level(), {
            for (first, second) in first.chunks_mut(active).zip(second.chunks_mut(active)) {
                for ((a, b), [u, v]) in first.iter_mut().zip(second).zip(&self.precoders) {
                    (*a, *b) = (*a * u[0] + *b * v[0], *a * u[1] + *b * v[1]);
                }
            }
        });
    }

    /// Lets `change` work on the latest grid.
    pub fn with_grid(&mut self, change: impl FnOnce(&mut ResourceGrid)) {
        let map = self.shape.cell_map(0..self.shape.rows(), 0..self.shape.codewords);
        let mut grid = ResourceGrid::of_cells(map, self.shape.antennas(), self.cells.clone());
        change(&mut grid);
        self.cells.iter_mut().zip(grid.into_cells()).for_each(|(cell, new)| *cell = new);
    }

    /// Each antenna's samples of an `opening` and the latest grid, filtered and not yet clamped. The second's are empty
    /// if there is none.
    pub fn modulate(&self, opening: &[Complex32]) -> [Vec<Complex32>; 2] {
        let mut antennas = self.cells.chunks(self.cells.len() / self.shape.antennas());
        [0, OPENING_DELAY].map(|delay| {
            antennas
                .next()
                .map_or(Vec::new(), |cells| self.modulate_antenna((opening, delay), cells))
        })
    }

    fn modulate_antenna(
        &self,
        (opening, delay): (&[Complex32], usize),
        cells: &[Complex32],
    ) -> Vec<Complex32> {
        let numerology = self.shape.numerology;
        let (tables, fft, half) = (numerology.tables(), numerology.fft(), numerology.active() / 2);
        let (length, share) =
            (opening.len() + self.shape.samples(), (self.shape.antennas() as f32).recip());
        let mut plain = pool::take(length + 4 * FILTER_TAIL);
        plain.resize(2 * FILTER_TAIL + delay, Complex32::ZERO);
        plain.extend(
            opening[..opening.len().saturating_sub(delay)].iter().map(|x| x * share.sqrt()),
        );
        plain.resize(2 * FILTER_TAIL + opening.len(), Complex32::ZERO);
        let gain = (share * self.power / numerology.active() as f32).sqrt();
        let mut body = Pooled::filled(Complex32::ZERO, fft);
        let mut scratch = Pooled::filled(Complex32::ZERO, tables.scratch);
        for row in cells.chunks(2 * half) {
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
