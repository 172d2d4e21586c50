use proptest::prelude::*;
use sha2::{Digest, Sha256};

use super::*;
use crate::base::math::{from_db, mean_power, to_db};
use crate::base::property;
use crate::base::rng::Rng;
use crate::fec::Protograph;
use crate::model::Modem;
use crate::shaping::Efficiency;

fn code(efficiency: Efficiency, graph: &Protograph, bytes: usize) -> FrameCode {
    let modem = Modem::for_efficiency(efficiency);
    FrameCode::new(efficiency, graph, modem.shaping().map_or(&[], |(_, each)| each), bytes).unwrap()
}

/// Of 1,500-byte frames on AWGN, this far above Shannon's limit.
fn errors(efficiency: Efficiency, graph: &Protograph, gap_db: f64, frames: usize) -> usize {
    let modem = Modem::for_efficiency(efficiency);
    let code = code(efficiency, graph, 1504);
    let n0 = from_db(-efficiency.shannon_snr_db() - gap_db) as f32;
    let mut rng = Rng::new(1);
    let mut decoder = FrameCodeDecoder::default();
    let mut decoded = Vec::new();
    let is_lost = |_: &usize| {
        let data = rng.bytes(1504);
        let mut symbols = modem.constellation().map(&code.encode(&data));
        assert_eq!(symbols.len(), (12_032.0 / efficiency.bits()).ceil() as usize);
        rng.add_noise(&mut symbols, n0);
        let noise = vec![n0; symbols.len()];
        let observed = Observed::Symbols(modem.demapper(), &symbols, &noise);
        decoder.decode(&code, observed, 40, &mut decoded);
        decoded != data
    };
    (0..frames).filter(is_lost).count()
}

#[test]
fn every_efficiency_up_to_6_decodes_a_decibel_from_shannon_and_none_below_the_limit() {
    for efficiency in Efficiency::all() {
        let graph = shipped_protograph(efficiency);
        let gap_db = if efficiency.bits() <= 6.0 { 1.0 } else { 1.7 };
        assert!(errors(efficiency, &graph, gap_db, 60) <= 1, "{efficiency}");
        assert_eq!(errors(efficiency, &graph, -0.3, 5), 5, "{efficiency}");
    }
}

/// The steps that version 2 lacks, or has with fewer points.
fn new_in_version_3() -> impl Iterator<Item = Efficiency> {
    Efficiency::all_lean().filter(|step| !step.suits_version(2))
}

#[test]
fn each_step_of_version_3_decodes_near_shannon_and_none_below_the_limit() {
    for efficiency in new_in_version_3() {
        let graph = shipped_protograph(efficiency);
        // These frames have 1,500 bytes, which is short for a high efficiency.
        let gap_db = if efficiency.bits() <= 6.0 { 1.1 } else { 1.6 };
        assert!(errors(efficiency, &graph, gap_db, 20) <= 1, "{efficiency}");
        assert_eq!(errors(efficiency, &graph, -0.4, 3), 3, "{efficiency}");
    }
}

#[test]
fn frames_have_no_more_than_unit_energy() {
    for efficiency in Efficiency::all().chain(new_in_version_3()) {
        for (bytes, least_db) in [(104, -0.5), (1504, -0.06)] {
            let code = code(efficiency, &shipped_protograph(efficiency), bytes);
            let mut rng = Rng::new(1);
            let bits =
                Vec::from_iter((0..100_000 / bytes).flat_map(|_| code.encode(&rng.bytes(bytes))));
            let db =
                to_db(mean_power(&Modem::for_efficiency(efficiency).constellation().map(&bits)));
            // The finest constellations have few symbols in a short frame, so its parity weighs more.
            let is_fine = bytes == 104 && !Efficiency::all().any(|old| old == efficiency);
            let most_db = if is_fine { 0.4 } else { 0.04 };
            assert!((least_db..most_db).contains(&db), "{db} dB at {efficiency}, {bytes} bytes");
        }
    }
}

#[test]
fn a_design_improves_on_its_random_start_and_decodes_near_its_threshold() {
    let efficiency = Efficiency::new(3.0).unwrap();
    let design = |steps| {
        let design = CodeDesign::new(efficiency, Modem::for_efficiency(efficiency));
        CodeDesign { steps, ..design }.run(|_| true).unwrap()
    };
    let (graph, gap_db) = design(3000);
    assert!(gap_db < 0.6 && gap_db < design(1).1 - 0.1, "{gap_db}");
    assert_eq!(errors(efficiency, &graph, gap_db + 0.45, 50), 0);
    assert!(errors(efficiency, &graph, gap_db - 0.3, 20) > 15);
}

/// Models, protographs, shifts, matcher and layout are all part of the frame format. The stored
/// recordings hold only short frames, so this covers the longer ones. Never change a hash.
#[test]
fn the_symbols_of_each_version_stay_as_released() {
    assert_eq!(hash_of(Efficiency::all()), "5f05c0b2df2fafd7");
    assert_eq!(hash_of(Efficiency::all_lean()), "af1f77b6132babf4");
}

fn hash_of(steps: impl Iterator<Item = Efficiency>) -> String {
    let mut hash = Sha256::new();
    for efficiency in steps {
        hash.update(Modem::for_efficiency(efficiency).id().to_be_bytes());
        for bytes in [4, 104, 1504, 16_387] {
            let code = code(efficiency, &shipped_protograph(efficiency), bytes);
            hash.update(code.encode(&Rng::new(1).bytes(bytes)));
        }
    }
    format!("{:.16x}", hash.finalize())
}

#[test]
fn a_code_for_another_efficiency_is_refused() {
    let [one, four] = [1.0, 4.0].map(|bits| Efficiency::new(bits).unwrap());
    assert!(FrameCode::new(one, &shipped_protograph(four), &[], 100).is_err());
}

proptest! {
    #![proptest_config(property::cases(150))]

    #[test]
    fn any_length_comes_back_through_a_wrong_bit(
        quarters in 1..=28u8,
        bytes in prop_oneof![4..40usize, 4..2000usize, Just(16_387)],
        seed: u64,
    ) {
        let efficiency = Efficiency::from_quarters(quarters).unwrap();
        let code = code(efficiency, &shipped_protograph(efficiency), bytes);
        let data = Rng::new(seed).bytes(bytes);
        let bits = code.encode(&data);
        prop_assert_eq!(bits.len(), 2 * efficiency.axis_bits() * efficiency.symbols(bytes));
        let mut llrs = Vec::from_iter(bits.iter().map(|&bit| 8.0 - 16.0 * f32::from(bit)));
        llrs[seed as usize % bits.len()] *= -0.1;
        let mut decoded = Vec::new();
        prop_assert!(FrameCodeDecoder::default().decode(&code, Observed::Llrs(&llrs), 40, &mut decoded));
        prop_assert_eq!(decoded, data);
    }
}
