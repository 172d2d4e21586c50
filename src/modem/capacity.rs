//! What a channel carries, in bits a symbol: with any input (CCMC), with these points (DCMC), and
//! with these points and a binary decoder (BMI). Equations (11) and (16) of Xiang et al.

use num_complex::Complex32;

use super::{Constellation, Demap, quadrature};
use crate::base::information::llr_information;
use crate::base::math::{exp, from_db, ln};
use crate::base::rng::Rng;
use crate::base::simd::{self, vectorized};

const BATCH: usize = 4096;

/// |h|² of CN(0, 1) at a quantile. A stratified set of these has far less variance than random draws.
fn fade(quantile: f64) -> f64 {
    -(1.0 - quantile).ln()
}

pub(crate) fn ccmc(snr_db: f64, rayleigh: bool) -> f64 {
    const STEPS: usize = 100_000;
    let gain = |i: usize| if rayleigh { fade((i as f64 + 0.5) / STEPS as f64) } else { 1.0 };
    (0..STEPS).map(|i| (1.0 + gain(i) * from_db(snr_db)).log2()).sum::<f64>() / STEPS as f64
}

/// The mean over the fades of what `measure` gives at a noise variance.
fn over_fades(snr_db: f64, rayleigh: bool, measure: impl Fn(f64) -> f64) -> f64 {
    const STEPS: usize = 256;
    let n0 = from_db(-snr_db);
    let faded = |i: usize| measure(n0 / fade((i as f64 + 0.5) / STEPS as f64));
    if rayleigh { (0..STEPS).map(faded).sum::<f64>() / STEPS as f64 } else { measure(n0) }
}

/// Received symbols after perfect equalisation, their noise variances, and the bits sent.
type Batch<'a> = (&'a [Complex32], &'a [f32], &'a [u8]);

/// The mean of `measure` over about `symbols`. Every call meets the same noise, so differences
/// between calls are far more exact than each value.
fn average(
    points: &Constellation,
    snr_db: f64,
    rayleigh: bool,
    symbols: usize,
    measure: impl Fn(Batch) -> f64,
) -> f64 {
    let m = points.bits();
    let bits: Vec<u8> =
        (0..BATCH).flat_map(|label| (0..m).rev().map(move |j| (label >> j) as u8 & 1)).collect();
    let sent = points.map(&bits);
    let mut rng = Rng::new(0);
    let mut fades = Rng::new(1);
    let batches = symbols.div_ceil(BATCH);
    let batch = |_| {
        let mut noise = vec![from_db(-snr_db) as f32; BATCH];
        if rayleigh {
            noise
                .iter_mut()
                .zip(fades.permutation(BATCH))
                .for_each(|(n0, i)| *n0 /= fade((f64::from(i) + 0.5) / BATCH as f64) as f32);
        }
        let mut received = vec![Complex32::ZERO; BATCH];
        rng.add_noise(&mut received, 1.0);
        received.iter_mut().zip(&sent).zip(&noise).for_each(|((y, x), n0)| *y = x + *y * n0.sqrt());
        measure((&received, &noise, &bits))
    };
    (0..batches).map(batch).sum::<f64>() / batches as f64
}

pub(crate) fn bmi_of(
    points: &Constellation,
    demapper: &dyn Demap,
    snr_db: f64,
    rayleigh: bool,
    symbols: usize,
) -> f64 {
    if let Some(ask) = points.ask() {
        let bmi = |n0| quadrature::bmi(ask, &quadrature::amplitude_losses(ask, demapper, n0));
        return over_fades(snr_db, rayleigh, bmi);
    }
    average(points, snr_db, rayleigh, symbols, |(received, noise, bits)| {
        points.bits() as f64 * llr_information(&demapper.demap(received, noise), bits)
    })
}

pub(crate) fn dcmc(points: &Constellation, snr_db: f64, rayleigh: bool, symbols: usize) -> f64 {
    if let Some(ask) = points.ask() {
        return over_fades(snr_db, rayleigh, |n0| quadrature::mutual_information(ask, n0));
    }
    average(points, snr_db, rayleigh, symbols, |(received, noise, bits)| {
        let own: Vec<f32> =
            received.iter().zip(points.map(bits)).map(|(y, x)| (y - x).norm_sqr()).collect();
        let mut sums = vec![0.0; BATCH];
        vectorized!(simd::level(), {
            for &x in points.points() {
                for (((sum, y), own), n0) in sums.iter_mut().zip(received).zip(&own).zip(noise) {
                    *sum += exp((own - (y - x).norm_sqr()) / n0);
                }
            }
        });
        points.bits() as f64
            - sums.iter().map(|&sum| f64::from(ln(sum))).sum::<f64>()
                / BATCH as f64
                / std::f64::consts::LN_2
    })
}

#[cfg(test)]
mod tests {
    use super::super::{Formula, Rule, textbook};
    use super::*;

    #[test]
    fn capacities_match_closed_forms_and_keep_their_order() {
        // e·E₁(1)·log₂e.
        assert!(
            (ccmc(0.0, true) - 0.860_347).abs() < 1e-4 && (ccmc(0.0, false) - 1.0).abs() < 1e-9
        );
        for rayleigh in [false, true] {
            let measures = |bits| {
                let points = textbook::rectangular(bits);
                [
                    bmi_of(&points, &Formula::new(&points, Rule::Exact), 5.0, rayleigh, 1 << 17),
                    dcmc(&points, 5.0, rayleigh, 1 << 17),
                ]
            };
            // Gray QPSK's two bits are independent, so a binary decoder loses nothing.
            assert!((measures(2)[0] - measures(2)[1]).abs() < 1e-4);
            assert!(measures(6)[0] < measures(6)[1] && measures(6)[1] < ccmc(5.0, rayleigh));
        }
    }
}
