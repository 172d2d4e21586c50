//! What the known cells say of the channel, summed over a few rows at a time.
//!
//! The sums are all that a fit needs. So old rows cost the same whether only their pilots are known or all their cells.

use std::collections::VecDeque;
use std::f32::consts::TAU;

use fearless_simd::Simd;
use num_complex::Complex32;

use super::known::Known;
use super::rows::Rows;
use super::shape::LeanShape;
use crate::base::buffers::Refill;
use crate::base::vectors::{correlation, energy, turn};

#[derive(Debug, Default)]
pub(super) struct Bin {
    number: usize,
    /// Σ y·x*/N0 and Σ |x|²/N0 on each subcarrier, with each row's gain and lateness taken out of y.
    pub sums: Vec<Complex32>,
    pub weights: Vec<f32>,
    /// Σ |y|²/N0 over all its cells, their number, and the number of certain cells that they are worth.
    pub energy: f64,
    pub count: f32,
    pub worth: f32,
    /// The total of the weights, and that of each times its row's time.
    pub total: f32,
    moment: f64,
}

impl Bin {
    /// In samples since the training symbol.
    pub fn time(&self) -> f32 {
        (self.moment / f64::from(self.total)) as f32
    }

    /// Counts `cells` of a row at this `time`, with the totals of their weights, energies and worth.
    #[inline(always)]
    pub fn count_in(&mut self, time: f32, cells: usize, [weight, energy, worth]: [f32; 3]) {
        self.count += cells as f32;
        self.worth += worth;
        self.total += weight;
        self.moment += f64::from(weight) * f64::from(time);
        self.energy += f64::from(energy);
    }
}

#[derive(Debug, Default)]
pub(super) struct Bins {
    kept: VecDeque<Bin>,
    spare: Vec<Bin>,
    slopes: Vec<Complex32>,
}

impl Bins {
    /// Those that hold any evidence, the oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Bin> + Clone {
        self.kept.iter().filter(|bin| bin.total > 0.0)
    }

    pub fn get_mut(&mut self, number: usize) -> Option<&mut Bin> {
        let place = number.checked_sub(self.kept.front()?.number)?;
        self.kept.get_mut(place)
    }

    pub fn drop_before(&mut self, number: usize) {
        while let Some(old) = self.kept.pop_front_if(|bin| bin.number < number) {
            self.spare.push(old);
        }
    }

    /// Makes the bins of the rows that are held afresh.
    #[inline(always)]
    pub fn rebuild(&mut self, shape: &LeanShape, rows: &Rows, known: &[Known]) {
        let numbers = shape.bin_of(rows.first)..=shape.bin_of(rows.all.len() - 1);
        while let Some(stale) = self.kept.pop_back_if(|bin| bin.number >= *numbers.start()) {
            self.spare.push(stale);
        }
        for number in numbers {
            let Bin { mut sums, mut weights, .. } = self.spare.pop().unwrap_or_default();
            sums.refill(std::iter::repeat_n(Complex32::ZERO, rows.numerology.active()));
            weights.refill(std::iter::repeat_n(0.0, sums.len()));
            self.kept.push_back(Bin { number, sums, weights, ..Bin::default() });
        }
        for cells in known.chunk_by(|a, b| a.row == b.row) {
            let row = cells[0].row;
            let bin = self.get_mut(shape.bin_of(row)).filter(|_| !rows.all[row].is_lost);
            let Some(bin) = bin else { continue };
            let undo = rows.all[row].gain.inv();
            let [mut total, mut energy, mut worth] = [0.0; 3];
            for cell in cells {
                let (heard, weight) = (cell.heard * undo, cell.weight * cell.sent.norm_sqr());
                bin.sums[cell.place] += heard * cell.sent.conj() * cell.weight;
                bin.weights[cell.place] += weight;
                total += weight;
                energy += heard.norm_sqr() * cell.weight;
                worth += 1.0 - cell.weight * cell.doubt * cell.channel.norm_sqr();
            }
            bin.count_in(rows.time(row), cells.len(), [total, energy, worth]);
        }
    }

    /// Regresses each bin's timing error against the channel `still` on time, by one Gauss–Newton step. Returns the
    /// bins' mean time, the sum that gives the drift's error, and the information that it is to be divided by.
    #[inline(always)]
    pub fn timing<S: Simd>(&mut self, simd: S, rows: &Rows, still: &[Complex32]) -> [f64; 3] {
        let offsets = &rows.numerology.tables().offsets;
        self.slopes.resize(still.len(), Complex32::ZERO);
        let cells = self.slopes.iter_mut().zip(still.iter().zip(offsets));
        cells.for_each(|(slope, (h, k))| *slope = h * k);
        let (power, square) = (energy(simd, still) + 1e-30, energy(simd, &self.slopes));
        let moment = correlation(simd, still, &self.slopes).re;
        let (centre, step) = (moment / power, -TAU / rows.numerology.fft() as f32);
        let cells = self.slopes.iter_mut().zip(still);
        cells.for_each(|(slope, h)| *slope = (*slope - h * centre) * (2.0 * step));
        // The pilots visit all subcarriers alike.
        let sharpness = 2.0 * step * step * (square - centre * moment) / offsets.len() as f32;
        let mut sums = [0.0f64; 5];
        for bin in self.iter() {
            let error = f64::from(correlation(simd, &bin.sums, &self.slopes).im);
            let (weight, t) = (f64::from(bin.total * sharpness), f64::from(bin.time()));
            let terms = [weight, weight * t, weight * t * t, error, error * t];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
        let middle = sums[1] / sums[0].max(1e-30);
        [middle, sums[4] - middle * sums[3], (sums[2] - middle * sums[1]).max(0.0)]
    }

    /// Follows a `change` of the drift, which pivots about the time `middle`.
    #[inline(always)]
    pub fn retime<S: Simd>(&mut self, simd: S, rows: &Rows, change: f64, middle: f64) {
        let (offsets, fft) = (&rows.numerology.tables().offsets, rows.numerology.fft() as f64);
        for bin in self.kept.iter_mut().filter(|bin| bin.total > 0.0) {
            let slope = change * (f64::from(bin.time()) - middle) / fft;
            turn(simd, &mut bin.sums, slope as f32, offsets);
        }
    }
}
