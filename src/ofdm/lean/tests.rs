use num_complex::Complex32;
use proptest::prelude::*;

use super::super::CellKind;
use super::numerology::PREFIXES;
use super::*;
use crate::base::math::{from_db, mean_power};
use crate::base::property;
use crate::base::rng::Rng;
use crate::ofdm::Beam;

fn shapes() -> impl Strategy<Value = LeanShape> {
    let numerologies = proptest::sample::select(Vec::from_iter(LeanNumerology::all()));
    let loadings = (prop::array::uniform27(0..8u8), prop::array::uniform4(0..16u8));
    (numerologies, 1..3000usize, 1..10usize, prop::option::of(loadings), any::<bool>()).prop_map(
        |(numerology, cells, codewords, loading, is_paired)| {
            let loading = loading.map(|(ranks, cuts)| {
                let ranks: [u8; BANDS] = ranks;
                let second = |slot: usize| if is_paired { ranks[slot * 7 % BANDS] / 3 } else { 0 };
                let ranks = std::array::from_fn(|slot| {
                    ranks.get(slot).copied().unwrap_or_else(|| second(slot))
                });
                Loading { ranks, cuts, beams: is_paired.then(Beams::default) }
            });
            let loading = loading.filter(|own| own.suits(numerology));
            LeanShape { numerology, cells, codewords, loading, is_paired }
        },
    )
}

#[test]
fn each_subcarrier_is_a_pilot_once_in_a_round_and_so_is_its_mirror() {
    for numerology in LeanNumerology::all() {
        let mut visits = vec![0; numerology.active()];
        for row in 1..=numerology.spacing() {
            let places = Vec::from_iter(numerology.pilot_places(row));
            assert!(places.iter().zip(places.iter().rev()).all(|(a, b)| a + b + 1 == visits.len()));
            places.iter().for_each(|&place| visits[place] += 1);
        }
        assert!(visits.iter().all(|&count| count == 1), "{numerology}");
    }
}

#[test]
fn a_setting_that_no_header_can_name_is_refused_with_those_that_one_can() {
    let refusal = |a, b, c| LeanNumerology::new(a, b, c).unwrap_err().to_string();
    assert!(refusal(Some(4096), None, None).contains("1024 or 2048"));
    assert!(refusal(Some(64), Some(17), None).contains("at most 16"));
    assert!(refusal(None, None, Some(13)).contains("8, 12, 24, 48"));
    assert_eq!(LeanNumerology::new(None, Some(57), None).unwrap().prefix(), 64);
}

#[test]
fn the_best_symbols_are_long_in_still_air_and_suit_an_echo_movement_and_phase_noise() {
    let still = Sounding { noise: from_db(-25.0) as f32, terms: 2.0, ..Sounding::default() };
    let best = |sounding: Sounding| sounding.best_numerology(250_000.0);
    assert!(best(still).fft() >= 1024 && best(still).prefix() == 4, "{}", best(still));
    // A fifth of the power comes 60 samples late.
    let spills = PREFIXES.map(|prefix| 0.2 * 60usize.saturating_sub(prefix) as f32);
    assert_eq!(best(Sounding { spills, ..still }).prefix(), 64);
    // A linewidth of 1 kHz, and a Doppler shift of 3 kHz, at 20 MS/s.
    let turn = |hz: f32| std::f32::consts::TAU * hz / 20e6;
    assert!(best(Sounding { walk: turn(1e3), ..still }).fft() <= 128);
    assert!(best(Sounding { movement: turn(3e3).powi(2), ..still }).fft() <= 256);
}

#[test]
fn a_burst_has_its_power_with_any_loading() {
    let mut rng = Rng::new(1);
    let line = Vec::from_iter((0..BANDS).rev().step_by(2));
    let loaded = Loading { cuts: [0, 3, 6, 9], ..Loading::of_line(&line) };
    let steered = Loading {
        beams: Some(Beams([Beam(77); GROUPS])),
        ..Loading::of_line(&Vec::from_iter(5..45))
    };
    for (loading, is_paired) in
        [(None, false), (Some(loaded), false), (None, true), (Some(steered), true)]
    {
        let shape =
            LeanShape { cells: 5000, codewords: 8, loading, is_paired, ..LeanShape::default() };
        let symbols = Vec::from_iter((0..40_000).map(|_| rng.gaussian()));
        let mut modulator = LeanModulator::new(0.1);
        modulator.map(shape, symbols.chunks(5000));
        let power = modulator
            .modulate(&[])
            .iter()
            .take(shape.antennas())
            .map(|own| mean_power(own))
            .sum::<f64>();
        assert!((power / 0.1 - 1.0).abs() < 0.03, "{power}");
    }
}

proptest! {
    #![proptest_config(property::cases(60))]

    #[test]
    fn every_symbol_has_a_cell_of_its_own_inside_the_burst_and_off_the_pilots(shape in shapes()) {
        let map = shape.cell_map(0..shape.rows(), 0..shape.codewords);
        prop_assert!(map.data_cells().all(|(row, place)| map.kind(row, place) == CellKind::Data));
        let mut cells = Vec::new();
        for index in 0..shape.codewords {
            shape.visit(index, |run| cells.extend(run.places.map(|place| (run.row, place, run.stream))));
        }
        for &(row, place, stream) in &cells {
            prop_assert!(row > 0 && shape.numerology.pilot_places(row).all(|own| own != place));
            let slot = stream * BANDS + place * BANDS / shape.numerology.active();
            prop_assert!(shape.loading.is_none_or(|loading| loading.ranks[slot] > 0));
        }
        cells.sort_unstable();
        cells.dedup();
        prop_assert_eq!(cells.len(), shape.cells * shape.codewords);
        prop_assert_eq!(cells.last().map(|&(row, ..)| row + 1), Some(shape.rows()));
    }

    /// The reference is a plain DFT of each symbol, behind its prefix.
    #[test]
    fn the_samples_are_the_documented_ofdm_symbols(codewords in 1..4usize, seed: u64) {
        let numerology = LeanNumerology::new(Some(256), Some(40), None).unwrap();
        let shape = LeanShape { numerology, cells: 100, codewords, ..LeanShape::default() };
        let mut rng = Rng::new(seed);
        let symbols = Vec::from_iter((0..100 * codewords).map(|_| rng.gaussian()));
        let mut modulator = LeanModulator::new(numerology.active() as f32);
        modulator.map(shape, symbols.chunks(100));
        let [samples, _] = modulator.modulate(&[]);
        let map = shape.cell_map(0..shape.rows(), 0..codewords);
        for ((row, place), sent) in map.data_cells().zip(&symbols).step_by(17) {
            let k = numerology.tables().offsets[place];
            // The window opens half way into the prefix, clear of the filter's tails.
            let window = &samples[FILTER_TAIL + row * numerology.symbol() + 20..][..256];
            let term = |(n, x): (usize, &Complex32)| {
                x * Complex32::cis(-std::f32::consts::TAU * (k * (n as f32 - 20.0) / 256.0).fract())
            };
            let heard = window.iter().enumerate().map(term).sum::<Complex32>() / 256.0;
            prop_assert!((heard - sent).norm() < 1e-3, "{heard} for {sent}");
        }
    }
}
