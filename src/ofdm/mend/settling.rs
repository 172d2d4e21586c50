//! Measures an oscillator that is still settling as a burst starts.
//!
//! Each part that the burst repeats shows how far the phase has turned in between, whatever the channel: the preamble's
//! segments, the training symbols, and every cyclic prefix. Those turns are fitted by φ(t) = f·t + A·e^(−t/T).

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::remedies::{Burst, Cure, Remedy, Trouble};
use crate::base::math::cis;
use crate::ofdm::layout::SIGNS;

/// The time constants that are tried, in samples: the first, their ratio, and their number.
const TIME_CONSTANTS: (f64, f64, i32) = (80.0, 1.2, 26);
/// The variance of the turn that one sample shows, and those of f and A before any, in turns and samples.
const VARIANCES: [f64; 3] = [2e-3, 1e-5, 25.0];
/// The decay must explain this many times the variance of what is left.
const SIGNIFICANT: f64 = 25.0;
/// The preamble is left out if it raises that variance by this factor.
const MISFIT: f64 = 1.4;
const MOST_SYMBOLS: usize = 400;

/// The turns of the phase over a `lag`, from a `time` on, as `count` samples show them.
struct Turn {
    time: f64,
    lag: f64,
    count: f64,
    turns: f64,
}

/// f and A, and the weighted sum of the squared errors.
fn fit(measured: &[Turn], time_constant: f64) -> ([f64; 2], f64) {
    let decay = |time: f64| (-time / time_constant).exp();
    let (mut matrix, mut right) = ([VARIANCES[1].recip(), 0.0, VARIANCES[2].recip()], [0.0; 2]);
    let (mut values, mut energy) = ([0.0; 2], 0.0);
    for turn in measured {
        let [a, b] = [turn.lag, decay(turn.time + turn.lag) - decay(turn.time)];
        // The fit so far tells how many whole turns it has made.
        let turns = turn.turns + (values[0] * a + values[1] * b - turn.turns).round();
        let weight = turn.count / VARIANCES[0];
        matrix =
            [matrix[0] + weight * a * a, matrix[1] + weight * a * b, matrix[2] + weight * b * b];
        right = [right[0] + weight * a * turns, right[1] + weight * b * turns];
        energy += weight * turns * turns;
        let determinant = matrix[0] * matrix[2] - matrix[1] * matrix[1];
        values = [
            matrix[2] * right[0] - matrix[1] * right[1],
            matrix[0] * right[1] - matrix[1] * right[0],
        ]
        .map(|value| value / determinant);
    }
    (values, energy - values[0] * right[0] - values[1] * right[1])
}

impl Burst<'_> {
    /// Each part that is repeated: its first sample after the preamble's, its length, its lag and its sign.
    fn repeats(&self, start: usize) -> impl Iterator<Item = (usize, usize, usize, f32)> {
        let own = self.numerology;
        let segment = own.segment();
        let preamble = SIGNS.windows(2).enumerate();
        let preamble =
            preamble.map(move |(i, two)| (i * segment, segment, segment, two[0] * two[1]));
        let training = (own.lead() - segment, segment + own.fft, own.fft, 1.0);
        let opening = if self.lean.is_some() { self.header.len() / own.data } else { MOST_SYMBOLS };
        let symbols = (0..opening).map(move |symbol| (own.burst(symbol), own.prefix, own.fft, 1.0));
        let lean = self.lean.into_iter().flat_map(move |(first, lean)| {
            (0..MOST_SYMBOLS).map(move |row| {
                (first - start + row * lean.symbol(), lean.prefix(), lean.fft(), 1.0)
            })
        });
        preamble.chain([training]).chain(symbols).chain(lean)
    }

    /// The remedy for a carrier that settles, if it does.
    pub fn settling(&self) -> Option<Remedy> {
        let Self { numerology, lock, .. } = *self;
        let start = (lock.origin + numerology.prefix / 2).checked_sub(numerology.lead())?;
        let measure = |(time, count, lag, sign): (usize, usize, usize, f32)| {
            let mut sum = Complex32::ZERO;
            for samples in self.antennas.iter().filter(|samples| !samples.is_empty()) {
                let samples = samples.get(start + time..start + time + lag + count)?;
                sum += samples[lag..]
                    .iter()
                    .zip(samples)
                    .map(|(b, a)| b * a.conj())
                    .sum::<Complex32>();
            }
            let turned = sum * sign * cis(-(lock.frequency * lag as f64).fract() as f32);
            let (time, turns) = ((time + count / 2) as f64, f64::from(turned.arg()) / TAU);
            Some(Turn { time, lag: lag as f64, count: count as f64, turns })
        };
        let measured = Vec::from_iter(self.repeats(start).map_while(measure));
        let (first, ratio, count) = TIME_CONSTANTS;
        let best = |measured: &[Turn]| {
            let fits =
                (0..count).map(|i| first * ratio.powi(i)).map(|own| (own, fit(measured, own)));
            let (time_constant, (values, cost)) = fits.min_by(|a, b| a.1.1.total_cmp(&b.1.1))?;
            let variance = cost / measured.len().checked_sub(3)? as f64;
            Some((
                variance,
                time_constant,
                values,
                (fit(measured, f64::INFINITY).1 - cost) / variance,
            ))
        };
        // The carrier may jump as the transmitter comes on, and the preamble then fits no curve.
        let (whole, later) = (best(&measured)?, best(measured.get(SIGNS.len() - 1..)?)?);
        let (_, time_constant, [offset, turns], gained) =
            if whole.0 < MISFIT * later.0 { whole } else { later };
        (gained > SIGNIFICANT).then_some(Remedy {
            trouble: Trouble::Settling { offset: -turns / time_constant },
            cure: Cure::Settling {
                turns,
                start: start as f64,
                time_constant,
                frequency: lock.frequency + offset,
            },
        })
    }
}
