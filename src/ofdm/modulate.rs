//! OFDM modulation: takes a grid, and gives a burst's samples with its preamble and cyclic prefixes.

use std::sync::Arc;

use num_complex::Complex32;

use super::layout::{Layout, SIGNS, TRAINING_SYMBOLS};
use super::two_way_slot::{Slot, owns_pilot};
use super::{CellMap, Numerology, ResourceGrid};
use crate::base::fft::{self, Fft};
use crate::base::math::mean_power;
use crate::base::pool::{self, Pooled};
use crate::base::simd::{self, vectorized};

/// No sample's magnitude passes this. It stays short of 1 so that conversion to integers cannot wrap.
const FULL_SCALE: f32 = 0.999;
/// The preamble's power over the rest's. Its peaks are low, so it can afford 3 dB more.
const PREAMBLE_BOOST: f32 = 2.0;

pub(crate) struct Modulator {
    layout: Arc<Layout>,
    inverse: Fft,
    /// From a unit-energy cell to its amplitude in the samples.
    gain: f32,
    /// Preamble and training symbols.
    opening: Vec<Complex32>,
    long_preamble: Vec<Complex32>,
}

impl Modulator {
    /// Bursts get the mean `power`, where full scale is 1.
    pub fn new(numerology: Numerology, power: f32) -> Self {
        let layout = Layout::new(numerology);
        let inverse = fft::inverse(numerology.fft);
        let waveform = |row: &[Complex32], power: f32| {
            let mut samples = vec![Complex32::ZERO; numerology.fft];
            layout.to_bins(row, &mut samples);
            inverse.process(&mut samples);
            let scale = (power / mean_power(&samples) as f32).sqrt();
            samples.into_iter().map(|x| x * scale).collect::<Vec<_>>()
        };
        let chirp = waveform(&layout.preamble(), PREAMBLE_BOOST * power);
        let training = waveform(&layout.training, power);
        let preamble = SIGNS
            .iter()
            .flat_map(|sign| chirp[..numerology.segment()].iter().map(move |x| x * sign));
        let opening = preamble
            .chain([&training[numerology.segment()..], &training, &training].concat())
            .collect();
        let long_training = waveform(layout.training_values(true), power);
        let long_preamble = layout
            .long_signs()
            .into_iter()
            .flat_map(|sign| long_training.iter().map(move |x| x * sign))
            .collect();
        Self {
            gain: (power / numerology.active() as f32).sqrt(),
            layout: layout.into(),
            inverse,
            opening,
            long_preamble,
        }
    }

    /// A grid for [`map`](Self::map) to fill.
    pub fn empty_grid(&self) -> ResourceGrid {
        ResourceGrid::new(CellMap::new(self.layout.clone(), 0, 0), 1)
    }

    /// Puts training symbols, pilots and `cells` on a `grid`. The cells fill whole symbols, of which the first
    /// `header_symbols` are the header's.
    pub fn map(&self, cells: &[Complex32], header_symbols: usize, grid: &mut ResourceGrid) {
        let payload = cells.len() / self.layout.numerology.data - header_symbols;
        grid.fill(CellMap::new(self.layout.clone(), header_symbols, payload), cells);
    }

    /// The samples of a `grid`'s first antenna, not yet clamped. Behind the `long` preamble a burst is found at a
    /// far lower SNR.
    pub fn modulate_grid(&self, grid: &ResourceGrid, long: bool) -> Vec<Complex32> {
        let numerology = self.layout.numerology;
        let start = if long { &self.long_preamble[..] } else { &[] };
        let symbols = grid.map().symbols();
        let mut samples = pool::take(start.len() + numerology.burst(symbols - TRAINING_SYMBOLS));
        samples.extend_from_slice(start);
        let training = (0..TRAINING_SYMBOLS).map(|symbol| grid.row(0, symbol));
        if training.clone().all(|row| row == self.layout.training) {
            samples.extend_from_slice(&self.opening);
        } else {
            // The two training symbols share one prefix.
            samples.extend_from_slice(&self.opening[..numerology.lead() - numerology.segment()]);
            self.append(training.zip([numerology.segment(), 0]), &mut samples);
        }
        let rows =
            (TRAINING_SYMBOLS..symbols).map(|symbol| (grid.row(0, symbol), numerology.prefix));
        self.append(rows, &mut samples);
        samples
    }

    /// One clamped burst. `cells` must fill whole symbols.
    pub fn modulate(&self, cells: &[Complex32]) -> Vec<Complex32> {
        let mut grid = self.empty_grid();
        self.map(cells, 0, &mut grid);
        let mut samples = self.modulate_grid(&grid, false);
        clamp(&mut samples);
        samples
    }

    /// One side's burst in a slot that two share. The other side's pilots are left empty.
    pub fn modulate_shared(
        &self,
        slot: Slot,
        side: usize,
        header: &[Complex32],
        payload: &[Complex32],
    ) -> Vec<Complex32> {
        let mut samples = self.modulate(header);
        samples
            .resize(samples.len() + slot.silence(side) * slot.numerology.symbol(), Complex32::ZERO);
        let mut grid = self.empty_grid();
        self.map(payload, 0, &mut grid);
        let symbols = TRAINING_SYMBOLS..grid.map().symbols();
        for (own, symbol) in symbols.clone().enumerate() {
            let places = self.layout.pilot_places(own).iter().enumerate();
            for (_, &place) in places.filter(|(i, _)| !owns_pilot(side, own, *i)) {
                grid[(0, symbol, place)] = Complex32::ZERO;
            }
        }
        self.append(
            symbols.map(|symbol| (grid.row(0, symbol), slot.numerology.prefix)),
            &mut samples,
        );
        samples
    }

    /// Appends an OFDM symbol for each of the `rows`, behind a prefix of the given number of samples.
    fn append<'a>(
        &self,
        rows: impl Iterator<Item = (&'a [Complex32], usize)>,
        samples: &mut Vec<Complex32>,
    ) {
        let numerology = self.layout.numerology;
        let mut scaled = Pooled::filled(Complex32::ZERO, numerology.active());
        let mut body = Pooled::filled(Complex32::ZERO, numerology.fft);
        let mut scratch = Pooled::filled(Complex32::ZERO, self.inverse.get_inplace_scratch_len());
        for (row, prefix) in rows {
            scaled.iter_mut().zip(row).for_each(|(scaled, cell)| *scaled = cell * self.gain);
            self.layout.to_bins(&scaled, &mut body);
            self.inverse.process_with_scratch(&mut body, &mut scratch);
            samples.extend_from_slice(&body[numerology.fft - prefix..]);
            samples.extend_from_slice(&body);
        }
    }
}

/// Limits each sample's magnitude to just under full scale and keeps its phase. Returns how many
/// lay beyond full scale.
pub(crate) fn clamp(samples: &mut [Complex32]) -> u64 {
    let mut beyond = 0;
    vectorized!(simd::level(), {
        for run in samples.chunks_mut(256) {
            let over = |x: &Complex32| x.norm_sqr() > FULL_SCALE * FULL_SCALE;
            // Peaks are rare, so look for one without branching first.
            if run.iter().fold(false, |any, x| any | over(x)) {
                beyond += run.iter().filter(|x| x.norm_sqr() > 1.0).count() as u64;
                run.iter_mut().filter(|x| over(x)).for_each(|x| *x *= FULL_SCALE / x.norm());
            }
        }
    });
    beyond
}

/// The samples that [`clamp`] has limited.
pub(crate) fn clamped(samples: &[Complex32]) -> u64 {
    samples.iter().filter(|x| x.norm_sqr() > 0.9999 * FULL_SCALE * FULL_SCALE).count() as u64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::rng::Rng;

    #[test]
    fn power_is_as_asked_and_nothing_passes_full_scale() {
        let numerology = Numerology::default();
        let mut rng = Rng::new(1);
        let cells: Vec<_> = (0..50 * 400).map(|_| rng.gaussian()).collect();
        let quiet = Modulator::new(numerology, 0.05).modulate(&cells);
        assert_eq!(quiet.len(), 288 + 160 + 400 * 72);
        assert!((mean_power(&quiet[288..]) / 0.05 - 1.0).abs() < 0.03);
        assert!(Modulator::new(numerology, 1.0).modulate(&cells).iter().all(|x| x.norm() < 1.0));
    }
}
