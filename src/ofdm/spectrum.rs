//! Measurements that need no synchronisation: the power spectrum, the band in use, and the OFDM symbol length.

use std::f32::consts::PI;

use num_complex::Complex32;

use crate::base::fft;
use crate::base::math::{cis, mean_power, to_db};

const BINS: usize = 128;
/// From 64 subcarriers sent at 3 times the receiver's rate, to 64 sent at a 64th of it.
const LAGS: std::ops::Range<usize> = 20..4200;
/// Noise passes this ratio of a lag's power to the mean with probability e^−16.
const PROMINENCE: f32 = 16.0;

/// With no DC, and unit power. `None` for silence.
pub(crate) fn normalized(samples: &[Complex32]) -> Option<Vec<Complex32>> {
    let mean = samples.iter().sum::<Complex32>() / samples.len() as f32;
    let centred: Vec<_> = samples.iter().map(|x| x - mean).collect();
    let scale = mean_power(&centred).sqrt().recip() as f32;
    scale.is_normal().then(|| centred.into_iter().map(|x| x * scale).collect())
}

/// dBFS in each bin against cycles a sample, by Welch's method with a Hann window.
pub(crate) fn spectrum(samples: &[Complex32]) -> Vec<(f64, f64)> {
    let forward = fft::forward(BINS);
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

/// The centre and the width of the band that stands out of the noise, in cycles a sample. If none does, it
/// is the whole band. `None` for silence.
pub(crate) fn occupied_band(samples: &[Complex32]) -> Option<(f64, f64)> {
    let bins = spectrum(samples);
    let mut levels: Vec<f64> = bins.iter().map(|bin| bin.1).collect();
    levels.sort_by(f64::total_cmp);
    let (low, high) = (*levels.get(BINS / 16)?, levels[levels.len() - 1]);
    if high < low + 3.0 {
        return Some((0.0, 1.0));
    }
    let edge = ((low + high) / 2.0).max(high - 10.0);
    let inside: Vec<_> =
        bins.iter().filter(|bin| bin.1 > edge).map(|bin| cis(bin.0 as f32)).collect();
    let centre = f64::from(inside.iter().sum::<Complex32>().arg() / (2.0 * PI));
    Some((centre, inside.len() as f64 / BINS as f64))
}

/// The correlation of samples with themselves at the first `lags`, which is 1 at none.
pub(crate) fn autocorrelation(samples: &[Complex32], lags: usize) -> Vec<Complex32> {
    let length = (samples.len() + lags).next_power_of_two();
    let mut values = samples.to_vec();
    values.resize(length, Complex32::ZERO);
    fft::forward(length).process(&mut values);
    values.iter_mut().for_each(|bin| *bin = (bin.norm_sqr() / length as f32).into());
    fft::inverse(length).process(&mut values);
    values[..lags].iter().map(|r| r / values[0].re).collect()
}

/// What may be the length of the symbols' bodies in samples, if this is OFDM: a cyclic prefix repeats at
/// that lag. The strongest near the `expected` one comes first, and then the strongest of all.
pub(crate) fn symbol_periods(samples: &[Complex32], expected: f64) -> Vec<f64> {
    let Some(mut values) = normalized(samples) else { return Vec::new() };
    // Two lone spikes must not pass for a period, so the peaks are cut down.
    let mut magnitudes: Vec<_> = values.iter().map(|x| x.norm()).collect();
    let rank = 49 * magnitudes.len() / 50;
    let ceiling = *magnitudes.select_nth_unstable_by(rank, f32::total_cmp).1;
    values.iter_mut().filter(|x| x.norm() > ceiling).for_each(|x| *x *= ceiling / x.norm());
    let correlation = autocorrelation(&values, LAGS.end + 1);
    let size = |lag: usize| correlation[lag].norm();
    // A tone correlates at every lag, so it lifts the mean and never stands out.
    let mean = LAGS.map(|lag| size(lag).powi(2)).sum::<f32>() / LAGS.len() as f32;
    let is_peak = |&lag: &usize| {
        size(lag).powi(2) > PROMINENCE * mean && size(lag) > size(lag - 1).max(size(lag + 1))
    };
    let mut peaks: Vec<usize> = LAGS.filter(is_peak).collect();
    peaks.sort_by(|a, b| size(*b).total_cmp(&size(*a)));
    let near = peaks.iter().find(|&&lag| (lag as f64 / expected - 1.0).abs() < 0.2);
    // The top of a parabola through three lags.
    let refined = |&lag: &usize| {
        let [before, at, after] = [lag - 1, lag, lag + 1].map(size);
        lag as f64 + f64::from(0.5 * (before - after) / (before - 2.0 * at + after))
    };
    near.into_iter().chain(peaks.iter().take(4)).map(refined).collect()
}

#[cfg(test)]
mod tests {
    use super::super::{Modulator, Numerology};
    use super::*;
    use crate::base::math::from_db;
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
            assert!((symbol_periods(&burst, 0.0)[0] - subcarriers as f64).abs() < 0.2);
        }
        let tone: Vec<_> = (0..65_536).map(|n| cis(0.125 * n as f32)).collect();
        for samples in [noise(65_536, 2), tone, vec![Complex32::ZERO; 4096], Vec::new()] {
            assert_eq!(symbol_periods(&samples, 64.0), [0.0; 0]);
        }
    }
}
