//! Error rates against closed forms and independent figures.

use serde_json::Value;

use crate::support::{Folder, number};

fn point(line: &str) -> Value {
    Folder::new().json(&format!("sim {line}"))["points"][0].clone()
}

#[test]
fn uncoded_error_rates_match_closed_forms() {
    // Q(√(2 Eb/N0)); ¾ Q(x) + ½ Q(3x) with x = √(0.8 Eb/N0); ½(1 − √(γ/(1 + γ))).
    for (line, expected) in [
        ("--modem bpsk --ebn0 4", 1.2501e-2),
        ("--modem qpsk --ebn0 -2", 0.13064),
        ("--modem qam16 --ebn0 8 --demapper max-log", 9.247e-3),
        ("--modem qpsk --ebn0 10 --channel rayleigh", 2.3269e-2),
        ("--modem bpsk --ebn0 3 --channel block-rayleigh", 9.191e-2),
    ] {
        let ber =
            number(&point(&format!("{line} --code none --errors 1M --max-blocks 30k"))["ber"]);
        assert!((ber / expected - 1.0).abs() < 0.03, "{line}: {ber}");
    }
}

#[test]
fn both_decoders_follow_aff3cts_published_curve() {
    // 802.11n (648, 540) at 3.75 dB has a frame error rate of 2.0e-2, and 0.1 dB is a factor of 1.7.
    for decoder in ["reference", "fast"] {
        let bler = number(
            &point(&format!(
                "--modem bpsk --code wifi-648-56 --ebn0 3.75 --errors 200 --decoder {decoder}"
            ))["bler"],
        );
        assert!((2.0e-2 / 1.7..2.0e-2 * 1.7).contains(&bler), "{decoder}: {bler}");
    }
}

#[test]
fn learned_modems_beat_qam() {
    for (bits, qam, ebn0, gain) in [(6, "qam64", 6.3, 0.4), (8, "qam256", 9.2, 0.85)] {
        let baseline = number(&point(&format!("--modem {qam} --ebn0 {ebn0}"))["bler"]);
        let learned =
            number(&point(&format!("--modem learned{bits} --ebn0 {}", ebn0 - gain))["bler"]);
        assert!(
            learned < baseline && (0.005..0.05).contains(&baseline),
            "{learned} against {baseline}"
        );
    }
}

#[test]
fn the_ofdm_receiver_is_near_the_symbol_level_bound() {
    let bound = number(&point("--modem learned8 --snr 14.1")["bler"]);
    // With its 24 bytes of overhead, this payload is four codewords.
    let line = "loopback --modem learned8 --snr 14.5 --cfo 150k --clock-ppm -60 --payload 462 --frames 1000 --json";
    let arrived = number(&Folder::new().run(line).json()["frames_delivered"]) / 1000.0;
    assert!(arrived > (1.0 - bound).powi(4), "{arrived} against a block error rate of {bound}");
}

#[test]
fn any_number_of_threads_gives_the_same_counts() {
    let counts = |threads| {
        let point = point(&format!(
            "--modem qpsk --code wifi-648-12 --snr 1.2 --errors 50 --threads {threads}"
        ));
        (point["blocks"].clone(), point["bit_errors"].clone())
    };
    assert_eq!(counts(1), counts(5));
}

#[test]
fn bench_times_every_stage() {
    let result = Folder::new().json("bench --seconds 0.001");
    let names: Vec<_> = result["stages"]
        .as_array()
        .unwrap()
        .iter()
        .map(|stage| stage["name"].as_str().unwrap())
        .collect();
    assert!(
        ["encoder", "framer", "synchroniser", "demapper", "decoder"]
            .iter()
            .all(|name| names.contains(name))
    );
}
