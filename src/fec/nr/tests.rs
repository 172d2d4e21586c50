use sha2::{Digest, Sha256};

use super::block::BlockCode;
use super::graph::BaseGraph;
use crate::base::bits::{pack, unpack};
use crate::base::rng::Rng;
use crate::base::simd::{self, Level};
use crate::fec::{Algorithm, Code, Decoder};

fn code(k: usize, n: usize, label_bits: usize) -> Code {
    Code::open(&format!("nr-{k}-{n}")).unwrap().with_label_bits(label_bits)
}

/// The same bits as in benches/sionna_nr.py.
fn message(bits: usize) -> Vec<u8> {
    (0..bits as u64).map(|i| ((i * i).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 63) as u8).collect()
}

/// LLRs of BPSK in Gaussian noise.
fn observe(bits: &[u8], esn0_db: f32, rng: &mut Rng) -> Vec<f32> {
    let n0 = 10f32.powf(-esn0_db / 10.0);
    let sample = |&bit: &u8| 1.0 - 2.0 * f32::from(bit) + rng.gaussian().re * n0.sqrt();
    bits.iter().map(sample).map(|y| 4.0 * y / n0).collect()
}

fn decode(mut decoder: Decoder, llrs: &[f32]) -> (usize, Vec<u8>) {
    let mut decoded = Vec::new();
    (decoder.decode(llrs, &mut decoded), decoded)
}

#[test]
fn codewords_are_sionnas_bit_for_bit() {
    let mut segmented = false;
    let mut checked = 0;
    for line in include_str!("sionna.txt").lines() {
        segmented |= line.starts_with("# Several");
        let Some((sizes, hash)) = line.rsplit_once(' ').filter(|_| !line.starts_with('#')) else {
            continue;
        };
        let sizes: Vec<usize> = sizes.split(' ').map(|size| size.parse().unwrap()).collect();
        let [k, n, order] = sizes[..] else { panic!("{line}") };
        let mut information = message(k);
        if segmented {
            information.truncate(k - 24);
            let bytes: Vec<u8> = pack(&information).collect();
            let crc = crc::Crc::<u32>::new(&crc::CRC_24_LTE_A).checksum(&bytes);
            information.extend(unpack(&crc.to_be_bytes()[1..]));
        }
        // NR's labels take I's and Q's bits in turn.
        let in_turn = |label: &[u8]| -> Vec<u8> {
            (0..order).map(|i| label[i / 2 + i % 2 * order / 2]).collect()
        };
        let sent: Vec<u8> =
            code(k, n, order).encode(&information).chunks(order).flat_map(in_turn).collect();
        assert!(format!("{:x}", Sha256::digest(sent)).starts_with(hash), "{line}");
        checked += 1;
    }
    assert!(segmented && checked > 100);
}

/// Sionna's choice of graph never reaches the later rows of graph 1 at a small lifting size.
#[test]
fn words_meet_every_check_of_either_whole_graph() {
    let mut rng = Rng::new(1);
    for graph in [BaseGraph::One, BaseGraph::Two] {
        for bits in (12..=graph.max_block_bits()).step_by(97) {
            let block = BlockCode::new(graph, bits, 1 << 16);
            let mut word = rng.bits(bits);
            word.resize(block.word_bits(), 0);
            block.encode(&mut word);
            assert!(block.matrix.expand().is_codeword(&word), "{graph:?}, {bits}");
        }
    }
}

#[test]
fn below_the_graphs_lowest_rate_the_buffer_repeats() {
    // Z is 104, so the buffer has 50 × 104 bits less 40 of filler.
    let sent = code(1000, 12_000, 1).encode(&message(1000));
    assert_eq!(sent[..5000], code(1000, 5000, 1).encode(&message(1000)));
    assert_eq!(sent[5160..], sent[..12_000 - 5160]);
}

#[test]
fn the_highest_rate_on_offer_decodes_without_noise_for_any_label() {
    for k in [12, 13, 40, 192, 292, 293, 832, 3825, 8448, 8449, 12_032, 30_001] {
        let code = (k..).find_map(|n| Code::nr(k, n)).unwrap();
        for label_bits in 1..=8 {
            let code = code.with_label_bits(label_bits);
            let llrs: Vec<f32> =
                code.encode(&message(k)).iter().map(|&bit| 20.0 - 40.0 * f32::from(bit)).collect();
            let decoded = decode(Decoder::new(&code, Algorithm::Layered, 40), &llrs);
            assert!(decoded == (0, message(k)), "{}, {label_bits} bits", code.name());
        }
    }
}

/// Each Es/N0 is about 2 dB above the threshold, and more for the shortest code.
#[test]
fn both_decoders_undo_puncturing_repetition_and_segmentation() {
    let mut rng = Rng::new(2);
    for (k, n, esn0_db) in [(20, 70, 2.0), (832, 951, 5.5), (500, 6000, -8.5), (9001, 18_001, 0.0)]
    {
        let code = code(k, n, 6);
        let information = rng.bits(2 * k);
        let llrs = observe(&code.encode(&information), esn0_db, &mut rng);
        for algorithm in [Algorithm::Layered, Algorithm::SumProduct] {
            let (failures, decoded) = decode(Decoder::new(&code, algorithm, 40), &llrs);
            assert!(failures == 0 && decoded == information, "{} with {algorithm:?}", code.name());
        }
    }
}

#[test]
fn one_lost_code_block_fails_its_transport_block() {
    let code = code(9000, 18_000, 2);
    let mut rng = Rng::new(3);
    let sent = code.encode(&message(9000));
    let llrs =
        [observe(&sent[..9000], 0.0, &mut rng), observe(&sent[9000..], -6.0, &mut rng)].concat();
    let (failures, decoded) = decode(Decoder::new(&code, Algorithm::Layered, 20), &llrs);
    assert!(failures == 1 && decoded[..4500] == message(4500));
}

/// The stand-in demapper knows nothing at first and the truth once asked.
#[test]
fn new_llrs_reach_the_right_bits_of_the_right_code_block() {
    let code = code(8500, 12_000, 4);
    let mut rng = Rng::new(4);
    let information = rng.bits(2 * 8500);
    let sent = code.encode(&information);
    let [useless, good] = [-8.0, 5.0].map(|esn0_db| observe(&sent, esn0_db, &mut rng));
    let mut redemap = |word: usize, _: &[f32]| Some(good[word * 12_000..][..12_000].to_vec());
    let mut decoded = Vec::new();
    Decoder::new(&code, Algorithm::Layered, 20).decode_with(
        &useless,
        &mut decoded,
        Some(&mut redemap),
    );
    assert!(decoded == information);
}

#[test]
fn every_simd_path_equals_the_scalar_one_down_to_the_smallest_lifting() {
    let mut rng = Rng::new(5);
    for (k, n) in [(12, 36), (40, 120), (200, 500), (832, 1000), (4000, 9000)] {
        let code = code(k, n, 2);
        let mut llrs = observe(&code.encode(&rng.bits(3 * k)), -4.0, &mut rng);
        llrs[..3].copy_from_slice(&[f32::NAN, f32::INFINITY, -1e30]);
        let run = |level| decode(Decoder::with_level(&code, Algorithm::Layered, 8, level), &llrs);
        let scalar = run(Level::fallback());
        for (path, level) in simd::available() {
            assert!(run(level) == scalar, "{} on {path}", code.name());
        }
    }
}

#[test]
fn a_size_out_of_range_is_told_the_range() {
    for (name, remedy) in [
        ("nr-11-100", "from 12 to 131072"),
        ("nr-99999999999999999999999-5", "from 12 to 131072"),
        ("NR-8448-8448", "from 8832 to 1048576"),
        ("nr-100-1048577", "to 1048576"),
        ("nr-100", "nr-K-N"),
    ] {
        let error = Code::open(name).unwrap_err().to_string();
        assert!(error.contains(remedy), "{error}");
    }
}
