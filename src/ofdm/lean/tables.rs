//! What is fixed for each size of FFT: its plans, and the known cells' values.

use std::sync::{LazyLock, OnceLock};

use num_complex::Complex32;

use super::super::layout::qpsk;
use super::filter::gain_at;
use super::numerology::{FFTS, LeanNumerology};
use crate::base::fft::{self, Fft};
use crate::base::math::cis;

const TRAINING_SEED: u64 = 7;
const PILOT_SEED: u64 = 8;
const PILOT_PERIOD: usize = 1021;

/// In symbols. Its phase differs between any two neighbouring pilots, so no row's pilots can all cancel in the air.
const CYCLIC_DELAY: f32 = 0.375;

static PILOTS: LazyLock<Vec<Complex32>> =
    LazyLock::new(|| qpsk(PILOT_SEED, PILOT_PERIOD).repeat(2));

pub(super) struct Tables {
    pub forward: Fft,
    pub inverse: Fft,
    /// Of twice the size, which gives delays in half samples.
    pub to_delays: Fft,
    /// The scratch memory that any of the three needs.
    pub scratch: usize,
    /// For each active subcarrier: its distance from DC, its training value, and what undoes the sender's filter.
    pub offsets: Vec<f32>,
    pub training: Vec<Complex32>,
    pub emphasis: Vec<f32>,
    /// What a second antenna's known cells are multiplied by: its [cyclic delay](LeanNumerology::cyclic_delay).
    pub ramp: Vec<Complex32>,
}

impl LeanNumerology {
    pub(super) fn tables(self) -> &'static Tables {
        static ALL: [OnceLock<Tables>; FFTS.len()] = [const { OnceLock::new() }; FFTS.len()];
        let (size, half) = (self.fft(), self.active() as i32 / 2);
        ALL[(size / FFTS[0]).ilog2() as usize].get_or_init(|| {
            let plans = [fft::forward(size), fft::inverse(size), fft::inverse(2 * size)];
            let scratch = plans.iter().map(|plan| plan.get_inplace_scratch_len()).max();
            let [forward, inverse, to_delays] = plans;
            let offsets = Vec::from_iter((-half..=half).filter(|&k| k != 0).map(|k| k as f32));
            let emphasis = |&k: &f32| gain_at(f64::from(k) / size as f64).recip();
            Tables {
                forward,
                inverse,
                to_delays,
                scratch: scratch.unwrap_or(0),
                training: qpsk(TRAINING_SEED, offsets.len()),
                emphasis: offsets.iter().map(emphasis).collect(),
                ramp: offsets.iter().map(|k| cis((-k * CYCLIC_DELAY).fract())).collect(),
                offsets,
            }
        })
    }

    /// By how many half samples a second antenna delays its known cells.
    pub(super) fn cyclic_delay(self) -> i32 {
        (2.0 * CYCLIC_DELAY * self.fft() as f32) as i32
    }

    /// In a burst from two antennas, the delay in half samples from which on a path is the second's.
    pub(super) fn second_paths(self) -> i32 {
        self.cyclic_delay() - self.fft() as i32 / 8
    }

    /// The values of a payload row's pilots.
    pub(super) fn pilot_values(self, row: usize) -> &'static [Complex32] {
        &PILOTS[row * self.pilots() % PILOT_PERIOD..][..self.pilots()]
    }

    /// Transforms `values` on the active subcarriers to `delays` in half samples, of which the last are negative.
    #[inline(always)]
    pub(super) fn to_delays(
        self,
        values: &[Complex32],
        at_dc: Complex32,
        (delays, scratch): (&mut Vec<Complex32>, &mut Vec<Complex32>),
    ) {
        let (tables, (below, above)) = (self.tables(), values.split_at(values.len() / 2));
        delays.clear();
        delays.push(at_dc);
        delays.extend_from_slice(above);
        delays.resize(2 * self.fft() - below.len(), Complex32::ZERO);
        delays.extend_from_slice(below);
        scratch.resize(tables.scratch, Complex32::ZERO);
        tables.to_delays.process_with_scratch(delays, scratch);
    }
}
