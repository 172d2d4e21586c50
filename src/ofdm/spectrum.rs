//! Measurements that need no synchronisation: the power spectrum, and the OFDM symbol length.

use std::f32::consts::PI;

use num_complex::Complex32;
use rustfft::FftPlanner;

use crate::base::math::to_db;

const BINS: usize = 128;
/// From 64 subcarriers sent at 2.5 times the receiver's rate, to 1,024 at the same rate.
const LAGS: std::ops::RangeInclusive<usize> = 24..=1100;
/// Noise passes this ratio of a lag's power to the mean with probability e^−16.
const PROMINENCE: f32 = 16.0;

/// dBFS in each bin against cycles a sample, by Welch's method with a Hann window.
pub(crate) fn spectrum(samples: &[Complex32]) -> Vec<(f64, f64)> {
    let forward = FftPlanner::new().plan_fft_forward(BINS);
    let mut powers = [0.0; BINS];
    let windows = samples.windows(BINS).step_by(BINS / 2);
    // The window's mean square is 3/8, so the bins add up to the samples' power.
    let scale = 1.0 / (windows.len() as f64 * 0.375 * (BINS * BINS) as f64);
    for window in windows {
        let hann = |(n, x): (usize, &Complex32)| x * (PI * n as f32 / BINS as f32).sin().powi(2);
        let mut bins: Vec<_> = window.iter().enumerate().map(hann).collect();
        forward.process(&mut bins);
        powers.iter_mut().zip(bins).for_each(|(sum, bin)| *sum += f64::from(bin.norm_sqr()));
    }
    let point =
        |i: usize| (i as f64 / BINS as f64 - 0.5, to_db(scale * powers[(i + BINS / 2) % BINS]));
    (0..BINS).map(point).filter(|(_, db)| db.is_finite()).collect()
}

/// The length of the symbols' bodies in samples, if this is OFDM: a cyclic prefix repeats at that lag.
pub(crate) fn symbol_period(samples: &[Complex32]) -> Option<usize> {
    let mut planner = FftPlanner::new();
    let fft_length = (samples.len() + LAGS.end() + 2).next_power_of_two();
    let mut values = samples.to_vec();
    // Two lone spikes must not pass for a period, so the loudest quarter is cut down.
    let mut magnitudes: Vec<_> = values.iter().map(|x| x.norm()).collect();
    magnitudes.sort_by(f32::total_cmp);
    let ceiling = *magnitudes.get(3 * magnitudes.len() / 4)?;
    values.iter_mut().filter(|x| x.norm() > ceiling).for_each(|x| *x *= ceiling / x.norm());
    let mean = values.iter().sum::<Complex32>() / values.len() as f32;
    values.iter_mut().for_each(|x| *x -= mean);
    values.resize(fft_length, Complex32::ZERO);
    planner.plan_fft_forward(fft_length).process(&mut values);
    values.iter_mut().for_each(|bin| *bin = (bin.norm_sqr() / fft_length as f32).into());
    planner.plan_fft_inverse(fft_length).process(&mut values);
    let power = |lag: usize| (values[lag] / values[0].re).norm_sqr();
    // A tone correlates at every lag, so it lifts the mean and never stands out.
    let mean = LAGS.map(power).sum::<f32>() / LAGS.count() as f32;
    let best = LAGS.map(power).fold(0.0, f32::max);
    // The preamble also repeats at multiples of the period, so the first strong peak is taken.
    LAGS.into_iter()
        .find(|&lag| power(lag) > (PROMINENCE * mean).max(best / 4.0).max(power(lag + 1)))
}

#[cfg(test)]
mod tests {
    use super::super::{Modulator, Numerology};
    use super::*;
    use crate::base::math::{cis, from_db};
    use crate::base::rng::Rng;

    fn noise(length: usize, seed: u64) -> Vec<Complex32> {
        let mut samples = vec![Complex32::ZERO; length];
        Rng::new(seed).add_noise(&mut samples, 1.0);
        samples
    }

    #[test]
    fn a_tone_is_at_its_frequency_with_its_power() {
        let bins = spectrum(&Vec::from_iter((0..4096).map(|n| cis(-0.25 * n as f32) * 0.1)));
        assert_eq!(bins.iter().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0, -0.25);
        assert!((bins.iter().map(|bin| from_db(bin.1)).sum::<f64>() - 0.01).abs() < 1e-4);
        assert_eq!(spectrum(&[]), []);
    }

    #[test]
    fn only_ofdm_has_a_symbol_period() {
        for subcarriers in [64, 256] {
            let numerology = Numerology::new(subcarriers, None, None).unwrap();
            let burst = Modulator::new(numerology, 0.01).modulate(&noise(100 * numerology.data, 1));
            assert_eq!(symbol_period(&burst[2000..][..4096]), Some(subcarriers));
        }
        let tone: Vec<_> = (0..4096).map(|n| cis(0.1 * n as f32)).collect();
        for samples in [noise(4096, 2), tone, vec![Complex32::ZERO; 4096], Vec::new()] {
            assert_eq!(symbol_period(&samples), None);
        }
    }
}
