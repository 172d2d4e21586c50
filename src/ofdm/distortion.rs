//! Measures what has distorted OFDM, from its samples alone.
//!
//! Undistorted, they are circular Gaussian and nearly white. Clipping thins their tails, IQ imbalance makes
//! them improper, and an echo makes them correlate at its delay. Each function takes stretches that are
//! all signal, with no DC and unit power.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::Numerology;
use super::spectrum::autocorrelation;
use crate::base::fft;
use crate::base::math::{cis, mean_power};

fn count(stretches: &[Vec<Complex32>]) -> f64 {
    stretches.iter().map(Vec::len).sum::<usize>() as f64
}

/// E|x|⁴, which is 2 for Gaussian samples and 1 for a constant envelope, and its standard error at 2.
pub(crate) fn kurtosis(stretches: &[Vec<Complex32>]) -> (f64, f64) {
    let sum: f64 = stretches.iter().flatten().map(|x| f64::from(x.norm_sqr()).powi(2)).sum();
    (sum / count(stretches), 2.0 / count(stretches).sqrt())
}

/// The share of samples, as they came, whose I or Q is within 1% of the largest. It is tiny unless a
/// converter has clipped them.
pub(crate) fn flat_share(samples: &[Complex32]) -> f64 {
    let peak = |x: &Complex32| x.re.abs().max(x.im.abs());
    let top = 0.99 * samples.iter().map(peak).fold(0.0, f32::max);
    samples.iter().filter(|x| peak(x) > top).count() as f64 / samples.len() as f64
}

/// The power of an image over its signal's, if there clearly is one.
///
/// For y = x + βx*, E y² is 2β/(1 + |β|²). The sender's image turns at twice the carrier offset, so the
/// line is sought in the whole spectrum of y².
pub(crate) fn image(stretches: &[Vec<Complex32>]) -> Option<f64> {
    const RUN: usize = 512;
    let forward = fft::forward(4 * RUN);
    let mut powers = [0.0; 4 * RUN];
    let mut runs = 0.0;
    for run in stretches.iter().flat_map(|stretch| stretch.chunks_exact(RUN)) {
        let mut squares: Vec<_> = run.iter().map(|x| x * x / RUN as f32).collect();
        squares.resize(4 * RUN, Complex32::ZERO);
        forward.process(&mut squares);
        powers.iter_mut().zip(squares).for_each(|(sum, bin)| *sum += f64::from(bin.norm_sqr()));
        runs += 1.0;
    }
    let floor = powers.iter().sum::<f64>() / powers.len() as f64;
    let line = powers.into_iter().fold(0.0, f64::max);
    let improper = ((line - floor) / runs).sqrt().min(1.0);
    let beta = improper / (1.0 + (1.0 - improper * improper).sqrt());
    (line > floor * (2.0 + 6.0 / f64::sqrt(runs) + 10.0 / runs)).then_some(beta * beta)
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Echo {
    /// Of the strongest path that is later than the prefix allows, in samples.
    pub delay: usize,
    /// Of all such paths, over the signal's.
    pub power: f64,
    /// Whether that path stands alone, which no interferer's correlation does.
    pub is_distinct: bool,
}

/// The paths beyond the cyclic prefix, if there clearly are any.
pub(crate) fn echo(stretches: &[Vec<Complex32>], numerology: Numerology) -> Option<Echo> {
    let Numerology { fft, prefix, .. } = numerology;
    let lags = (4 * fft).min(stretches.iter().map(Vec::len).min()? / 2);
    let mut powers = vec![0.0; lags];
    for stretch in stretches {
        let share = stretch.len() as f64 / count(stretches);
        for (lag, (power, r)) in powers.iter_mut().zip(autocorrelation(stretch, lags)).enumerate() {
            // The empty subcarriers alone give a little correlation at every lag.
            let half = numerology.active() / 2;
            let own = (1..=half).map(|k| (TAU * (k * lag) as f64 / fft as f64).cos()).sum::<f64>()
                / half as f64;
            let excess = (f64::from(r.norm()) - own.abs().min(0.1)).max(0.0);
            *power += share * excess * excess;
        }
    }
    // The prefix itself repeats one symbol later.
    let late = || (prefix + 1..lags).filter(|lag| lag.abs_diff(fft) > 1);
    let noise = stretches.len() as f64 / count(stretches);
    let threshold =
        noise * (2.0 + 4.0 / (stretches.len() as f64).sqrt() + 12.0 / stretches.len() as f64);
    let delay = late().max_by(|a, b| powers[*a].total_cmp(&powers[*b]))?;
    let mean = late().map(|lag| powers[lag]).sum::<f64>() / late().count() as f64;
    let power = late().map(|lag| powers[lag]).filter(|&power| power > threshold).sum();
    (power > 0.0).then_some(Echo { delay, power, is_distinct: powers[delay] > 8.0 * mean })
}

/// Whether a cyclic prefix comes round once in each symbol of that numerology. That shows through
/// distortion which hides the preamble, and differs from Wi-Fi's.
pub(crate) fn has_symbols_of(stretches: &[Vec<Complex32>], numerology: Numerology) -> bool {
    let (fft, symbol) = (numerology.fft, numerology.symbol());
    let run = 20 * symbol;
    let line = |samples: &[Complex32]| {
        let products = samples.iter().zip(&samples[fft..]).enumerate();
        let sum: Complex32 = products
            .map(|(n, (a, b))| a * b.conj() * cis((n % symbol) as f32 / symbol as f32))
            .sum();
        f64::from(sum.norm_sqr()) / run as f64
    };
    let lines: Vec<f64> =
        stretches.iter().flat_map(|stretch| stretch.chunks_exact(run + fft)).map(line).collect();
    // Noise alone gives 1 in each run, or 2 if it is improper.
    lines.iter().sum::<f64>() > 3.0 * lines.len() as f64 + 12.0
}

/// The power of the noise over the signal's, from two `symbols` that were sent alike. Distortion that is
/// the same in both does not count.
pub(crate) fn noise_between(symbols: &[Complex32]) -> f64 {
    let (first, second) = symbols.split_at(symbols.len() / 2);
    let product: Complex32 = first.iter().zip(second).map(|(a, b)| b * a.conj()).sum();
    let signal = f64::from(product.norm()) / first.len() as f64;
    (mean_power(symbols) - signal).max(0.0) / signal
}

#[cfg(test)]
mod tests {
    use super::super::{Modulator, normalized};
    use super::*;

    use crate::base::rng::Rng;

    fn through(channel: impl Fn(&[Complex32], usize) -> Complex32) -> Vec<Vec<Complex32>> {
        let mut cells = vec![Complex32::ZERO; 500 * 50];
        Rng::new(1).add_noise(&mut cells, 1.0);
        let clean = Modulator::new(Numerology::default(), 0.01).modulate(&cells);
        vec![normalized(&Vec::from_iter((500..clean.len()).map(|n| channel(&clean, n)))).unwrap()]
    }

    #[test]
    fn each_fault_is_measured_and_a_clean_signal_has_none() {
        let numerology = Numerology::default();
        let clean = through(|x, n| x[n]);
        assert!(image(&clean).is_none() && echo(&clean, numerology).is_none());
        assert!((kurtosis(&clean).0 - 2.0).abs() < 0.08 && flat_share(&clean[0]) < 1e-3);

        let mirrored = through(|x, n| (x[n] + 0.2 * x[n].conj()) * cis(0.013 * n as f32));
        assert!((image(&mirrored).unwrap() - 0.04).abs() < 0.006);
        let found = echo(&through(|x, n| x[n] + 0.3 * x[n - 20]), numerology).unwrap();
        assert!(found.delay == 20 && found.is_distinct && (0.04..0.1).contains(&found.power));
        assert!((kurtosis(&through(|x, n| x[n] / x[n].norm())).0 - 1.0).abs() < 0.01);
    }
}
