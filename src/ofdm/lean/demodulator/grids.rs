//! The last codeword's rows as resource grids, for stages of the user's and for Python.

use num_complex::Complex32;

use super::{Follower, LeanDemodulator, Rows};
use crate::base::math::cis;
use crate::base::simd::{self, vectorized};
use crate::ofdm::{Gain, ResourceGrid};

impl LeanDemodulator {
    /// What frees a follower's row of the carrier's offset and gives it the burst's level, and the turns for each
    /// subcarrier that count its delays from the opening's timing.
    fn correction(&self, rows: &Rows, number: usize) -> (Complex32, f32) {
        let turns = f64::from(self.followers[0].gains.frequency) * f64::from(rows.time(number));
        let early = (rows.numerology.prefix() as i64 - rows.opening) as f32;
        (
            cis(-turns.fract() as f32) / rows.power_gain().sqrt(),
            early / rows.numerology.fft() as f32,
        )
    }

    /// The rows of its grids.
    fn shown_rows(&self) -> impl Iterator<Item = usize> {
        let held = self.followers[0].rows.held();
        std::iter::once(0).chain(held.start.max(1)..held.end)
    }

    /// Shows `change` each of the last codeword's cells on each antenna, with its lane's power, unless that is 1.
    fn for_loaded_cells<T>(&self, grid: &mut ResourceGrid<T>, change: impl Fn(&mut T, f32)) {
        let (power, map) = (self.shape().lane(self.index).power, grid.map().clone());
        for antenna in (0..grid.antennas()).filter(|_| power != 1.0 && !self.shape().is_paired) {
            map.data_cells()
                .for_each(|(row, place)| change(&mut grid[(antenna, row, place)], power));
        }
    }

    /// The training symbol and the last codeword's rows, as they were heard.
    pub fn heard(&self) -> ResourceGrid {
        let shape = self.shape();
        let map = shape.cell_map(self.followers[0].rows.held(), self.index..self.index + 1);
        let offsets = &shape.numerology.tables().offsets;
        let mut heard = ResourceGrid::new(map, self.antennas);
        for (antenna, Follower { rows, training, .. }) in self.followers().iter().enumerate() {
            for (symbol, number) in self.shown_rows().enumerate() {
                let (phasor, early) = self.correction(rows, number);
                let slope = rows.slope(number) + early;
                let cells = if number == 0 { training } else { rows.cells(number) };
                let row = heard.row_mut(antenna, symbol);
                vectorized!(simd::level(), {
                    for (cell, (y, k)) in row.iter_mut().zip(cells.iter().zip(offsets)) {
                        *cell = y * phasor * cis(slope * k);
                    }
                });
            }
        }
        // A lane's own power is no part of the channel that its pilots show.
        self.for_loaded_cells(&mut heard, |cell, power| *cell /= power.sqrt());
        heard
    }

    /// What it has [`heard`](Self::heard), with Mynah's estimate of that grid's channel.
    pub fn grids(&self) -> (ResourceGrid, ResourceGrid<Gain>) {
        let (heard, offsets) = (self.heard(), &self.shape().numerology.tables().offsets);
        let (mut gains, mut channel) = (Vec::new(), Vec::new());
        for Follower { rows, response, noise, .. } in self.followers() {
            for number in self.shown_rows() {
                let (row, (phasor, early)) = (rows.all[number], self.correction(rows, number));
                response.at(rows.time(number), &mut channel);
                let noise = noise.of_row(rows, number.max(rows.first));
                let gain = row.gain * phasor;
                gains.extend(channel.iter().zip(offsets).zip(noise).map(|((h, k), n0)| Gain {
                    gain: h * gain * cis(early * k),
                    noise: (n0 + row.extra_noise) * gain.norm_sqr(),
                }));
            }
        }
        let mut gains = ResourceGrid::of_cells(heard.map().clone(), self.antennas, gains);
        self.for_loaded_cells(&mut gains, |cell, power| cell.noise /= power);
        (heard, gains)
    }
}
