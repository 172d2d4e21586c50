//! Shows a burst that the fused demodulator has read as grids: what it heard, and its estimate of the channel.

use num_complex::Complex32;

use super::layout::TRAINING_SYMBOLS;
use super::track::DRIFT_PRIOR;
use super::varying::Tracked;
use super::{Cells, Gain, Numerology, PilotRows, ResourceGrid};
use crate::base::math::cis;
use crate::base::simd::{self, vectorized};

/// An equalised symbol of less energy than this does not tell what it was divided by.
const LEAST_ENERGY: f32 = 1e-8;

/// One antenna's burst, with the carrier offset and clock drift that are taken out of all antennas.
pub(super) struct Unfused<'a> {
    pub burst: Tracked<'a>,
    /// In cycles a sample, and in received samples for each one sent, less 1.
    pub frequency: f32,
    pub drift: f64,
}

impl Unfused<'_> {
    /// From the FFT's output to cells whose mean power is the burst's level.
    fn scale(&self) -> f32 {
        (self.burst.layout.offsets.len() as f32).sqrt() / self.burst.layout.numerology.fft as f32
    }

    /// For each of the grid's symbols: its row in the demodulator, and the phasor and the turns for each subcarrier
    /// that correct it.
    fn rows(&self) -> impl Iterator<Item = (usize, Complex32, f32)> {
        let Tracked { layout, tracker, training, .. } = self.burst;
        let Numerology { fft, prefix, .. } = layout.numerology;
        (training - TRAINING_SYMBOLS..tracker.rows()).map(move |row| {
            let time = f64::from(tracker.times[row]);
            let phasor = cis(-(f64::from(self.frequency) * time).fract() as f32) * self.scale();
            // Each window opens half way through the prefix.
            let lateness = (self.drift * time) as f32 - tracker.slips[row] + (prefix / 2) as f32;
            (row, phasor, lateness / fft as f32)
        })
    }

    pub fn write_cells(&self, antenna: usize, grid: &mut ResourceGrid) {
        let offsets = &self.burst.layout.offsets;
        for (symbol, (row, phasor, slope)) in self.rows().enumerate() {
            let (heard, cells) =
                (&self.burst.grid[row * offsets.len()..], grid.row_mut(antenna, symbol));
            vectorized!(simd::level(), {
                for (cell, (y, k)) in cells.iter_mut().zip(heard.iter().zip(offsets)) {
                    *cell = y * phasor * cis(slope * k);
                }
            });
        }
    }

    /// Writes the estimate by which this antenna's cells in `heard` became the `equalized` ones.
    pub fn write_channel(
        &self,
        antenna: usize,
        (heard, equalized): (&ResourceGrid, &Cells),
        channel: &mut ResourceGrid<Gain>,
    ) {
        let Tracked { layout, tracker, .. } = self.burst;
        for (symbol, (row, phasor, slope)) in self.rows().enumerate() {
            let corrections = layout.offsets.iter().map(|k| phasor * cis(slope * k));
            let turns = -tracker.lateness(row) / layout.numerology.fft as f32;
            for (k, (cell, correction)) in
                channel.row_mut(antenna, symbol).iter_mut().zip(corrections).enumerate()
            {
                let still =
                    tracker.response[k] * tracker.phasors[row] * cis(turns * layout.offsets[k]);
                *cell = Gain {
                    gain: still * correction,
                    noise: tracker.noise[k] * self.scale().powi(2),
                };
            }
        }
        // Where the channel or the noise changes, only the data cells' own division shows the estimate.
        let cells =
            heard.map().data_cells().map(|(symbol, subcarrier)| (antenna, symbol, subcarrier));
        for (cell, (x, n0)) in cells.zip(equalized.symbols.iter().zip(&equalized.noise)) {
            if x.norm_sqr() > LEAST_ENERGY {
                let gain = heard[cell] / x;
                channel[cell] = Gain { gain, noise: n0 * gain.norm_sqr() };
            }
        }
    }
}

impl Tracked<'_> {
    /// The payload's pilots against the channel of the opening alone.
    pub fn pilot_rows(&self) -> PilotRows {
        let Self { layout, tracker, grid, first_data, .. } = *self;
        let (active, fft) = (layout.offsets.len(), layout.numerology.fft);
        let cells = |row: usize| {
            tracker.known(row).map(move |(place, sent)| {
                let frequency = layout.offsets[place] / fft as f32;
                let turns = tracker.slips[row] * frequency
                    + (tracker.frequency * tracker.times[row]).fract();
                (place, frequency, grid[row * active + place] * sent.conj() * cis(-turns))
            })
        };
        let mut channel = vec![Complex32::ZERO; active];
        (0..first_data).flat_map(cells).for_each(|(place, _, z)| channel[place] += z);
        let of_row = |row| cells(row).map(|(place, f, z)| (f, z * channel[place].conj())).collect();
        PilotRows {
            rows: (first_data..tracker.rows()).map(of_row).collect(),
            start: tracker.times.get(first_data).map_or(0, |time| *time as i64),
            fft,
            symbol: layout.numerology.symbol(),
            drift: 1.5 * DRIFT_PRIOR,
        }
    }
}
