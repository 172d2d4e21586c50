use std::sync::Arc;

use num_complex::Complex32;
use proptest::prelude::*;

use super::*;
use crate::base::math::{from_db, mean_power, to_db};
use crate::base::rng::Rng;
use crate::base::{fft, property, simd};

/// Gaussian noise in 54/64 of the band, at the frames' level.
fn noise(count: usize) -> Vec<Complex32> {
    let (mut rng, scale) =
        (Rng::new(1), (from_db(-FRAME_BACK_OFF_DB) * 64.0 / 54.0 / count as f64).sqrt());
    let is_used = |bin: usize| bin.min(count - bin) < count * 27 / 64;
    let mut bins = Vec::from_iter(
        (0..count).map(|bin| rng.gaussian() * scale as f32 * f32::from(is_used(bin))),
    );
    fft::inverse(count).process(&mut bins);
    bins
}

fn with_memory(is_network: bool) -> Waveform {
    let mut rng = Rng::new(2);
    let mut small = || rng.gaussian() * 0.03;
    let curve = Vec::from_iter((0..CURVE_TERMS).map(|term| small() + 0.7 * f32::from(term == 0)));
    let unit = |_| Unit {
        weights: [(); FEATURES].map(|()| 30.0 * small().re),
        bias: small().re,
        output: small(),
    };
    let memory = match is_network {
        true => Memory::Network(Box::new(std::array::from_fn(unit))),
        false => Memory::Polynomial(Box::new([(); 4].map(|()| [(); SIDE_TERMS].map(|()| small())))),
    };
    let predistorter = Predistorter { curve, memory };
    Waveform { peak_limit_db: Some(0.5), predistorter, ceiling: 0.8, ..Waveform::plain(4, 5.0) }
}

#[test]
fn oversampling_keeps_the_samples_and_leaves_the_next_channel_clean() {
    let samples = noise(8192);
    for factor in [3, 4, 8] {
        let dense = Waveform::plain(factor, FRAME_BACK_OFF_DB).apply(&samples);
        assert_eq!(dense.len(), (8192 + 2 * Chain::TAIL) * factor);
        let kept = dense.iter().step_by(factor).skip(Chain::TAIL);
        assert!(kept.zip(&samples).all(|(a, b)| (a - b).norm() < 1e-6));
        let spectrum = Spectrum::new(factor as f64, 0.0).of(&dense);
        assert!(spectrum.aclr_db().unwrap() > 60.0);
        assert!((spectrum.occupied().unwrap() - 0.99 * 54.0 / 64.0).abs() < 0.01);
        assert_eq!(Mask::wifi().check(&spectrum, 1.0).unwrap().passes, Some(true));
    }
}

/// An independent prototype, by clipping and filtering, left distortion at −16, −21 and −29 dB for these peaks.
#[test]
fn peaks_are_reduced_within_the_channel_at_about_a_prototypes_cost() {
    let samples = noise(1 << 15);
    for (peak_db, prototype_db) in [(4.2, -16.0), (5.5, -21.0), (7.2, -29.0)] {
        let plain = Waveform::plain(4, 14.0).apply(&samples);
        let limit_db = to_db(mean_power(&plain)) + peak_db - 0.3;
        let reduced =
            Waveform { peak_limit_db: Some(limit_db), ..Waveform::plain(4, 14.0) }.apply(&samples);
        let gain = plain.iter().zip(&reduced).map(|(x, y)| (y * x.conj()).re).sum::<f32>()
            / plain.iter().map(Complex32::norm_sqr).sum::<f32>();
        let error = Vec::from_iter(plain.iter().zip(&reduced).map(|(x, y)| y / gain - x));
        let spectrum = Spectrum::new(4.0, 0.0);
        let distortion_db = to_db(spectrum.of(&error).power(0.0, 0.422) / mean_power(&plain));
        let mut emission = Emission::new(4.0, 0.0);
        emission.take(&reduced);
        let left_db = emission.peak_db(1.0, 1e-3).unwrap();
        assert!(
            left_db < peak_db + 0.4 && distortion_db < prototype_db + 1.0,
            "{left_db} {distortion_db}"
        );
        assert!(spectrum.of(&reduced).aclr_db().unwrap() > 58.0);
    }
}

/// The power of Gaussian noise is above γ times its mean for the share e^(−γ) of the time.
#[test]
fn the_peaks_of_noise_have_rayleighs_distribution_whatever_the_pauses() {
    let mut emission = Emission::new(1.0, 0.0);
    emission.take(&noise(1 << 17));
    emission.take(&vec![Complex32::ZERO; 1 << 17]);
    for share in [1e-1, 1e-2, 1e-3] {
        assert!((emission.peak_db(0.5, share).unwrap() - to_db(-f64::ln(share))).abs() < 0.2);
    }
    assert_eq!((emission.peak_db(0.5, 1e-7), emission.spectrum.aclr_db()), (None, None));
}

#[test]
fn every_path_of_the_predistorter_follows_its_formula() {
    let samples = noise(1024);
    for waveform in [with_memory(false), with_memory(true)] {
        let Predistorter { curve, memory } = &waveform.predistorter;
        let before =
            Waveform { predistorter: Predistorter::linear(0.5), ceiling: 1.0, ..waveform.clone() };
        let limited = Vec::from_iter(before.apply(&samples).iter().map(|x| 2.0 * x));
        let sum = |terms: &[Complex32], x: Complex32| -> Complex32 {
            (0..).zip(terms).map(|(k, term)| x * term * (2.0 * x.norm() - 1.0).powi(k)).sum()
        };
        let expected = limited.windows(9).map(|x| {
            let of_unit = |unit: &Unit| {
                let inputs = features([x[2], x[4], x[6]]).into_iter().zip(unit.weights);
                x[4] * unit.output * (unit.bias + inputs.map(|(a, b)| a * b).sum::<f32>()).max(0.0)
            };
            let z = sum(curve, x[4])
                + match memory {
                    Memory::Polynomial(sides) => {
                        sides.iter().zip([0, 2, 6, 8]).map(|(own, at)| sum(own, x[at])).sum()
                    }
                    Memory::Network(units) => units.iter().map(of_unit).sum(),
                    Memory::None => Complex32::ZERO,
                };
            z * (0.8 / z.norm()).min(1.0)
        });
        for (name, level) in simd::available() {
            let (mut chain, mut output) = (Chain::new(Arc::new(waveform.clone())), Vec::new());
            chain.level = level;
            chain.push(&samples, &mut output);
            chain.flush(&mut output);
            assert!(
                output[4..].iter().zip(expected.clone()).all(|(a, b)| (a - b).norm() < 1e-4),
                "{name}"
            );
        }
    }
}

proptest! {
    #![proptest_config(property::cases(20))]

    #[test]
    fn any_chunking_and_any_burst_before_give_the_same_samples(chunking in property::chunking(), earlier in 0..300usize) {
        let (waveform, samples) = (with_memory(false), noise(2048));
        let (mut chain, mut output) = (Chain::new(Arc::new(waveform.clone())), Vec::new());
        chain.push(&samples[..earlier], &mut output);
        chain.flush(&mut output);
        output.clear();
        chunking.cut(&samples).for_each(|piece| chain.push(piece, &mut output));
        chain.flush(&mut output);
        prop_assert!(output == waveform.apply(&samples));
    }
}
