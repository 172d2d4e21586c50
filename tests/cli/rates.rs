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
    // 802.11n (648, 540) has a frame error rate of 2.0e-2 at 3.75 dB with a layered decoder. The
    // reference decoder floods, which docs/codes.md shows to cost 0.05 dB.
    for (decoder, expected) in [("fast", 3.75), ("reference", 3.80)] {
        let line =
            format!("--modem bpsk --code wifi-648-56 --ebn0 3.75 --errors 300 --decoder {decoder}");
        let found = number(&Folder::new().threshold(&line, 2e-2)["ebn0_db"]);
        assert!((found - expected).abs() < 0.04, "{decoder}: {found} dB");
    }
}

#[test]
fn learned_modems_beat_qam_by_the_documented_gain() {
    // Eb/N0 in dB, from docs/codes.md and docs/papers.md.
    for (modem, expected) in
        [("qam64", 6.37), ("learned6", 5.85), ("qam256", 9.25), ("learned8", 8.26)]
    {
        let line = format!("--modem {modem} --ebn0 {expected} --errors 200");
        let found = number(&Folder::new().threshold(&line, 1e-2)["ebn0_db"]);
        assert!((found - expected).abs() < 0.04, "{modem}: {found} dB");
    }
}

/// docs/efficiency.md claims under 0.1 dB for long frames, and 0.30 dB for one codeword.
#[test]
fn the_ofdm_receiver_is_near_the_symbol_level_bound() {
    for (payload, codewords, frames, snr_db, most_db) in
        [(4000, 34, 2000, 14.3, 0.1), (97, 1, 20_000, 14.5, 0.35)]
    {
        let line = format!(
            "loopback --modem learned8 --snr {snr_db} --cfo 200k --clock-ppm 80 --rate 8M \
             --payload {payload} --frames {frames} --json"
        );
        let delivered = number(&Folder::new().run(&line).json()["frames_delivered"]);
        let bler = 1.0 - (delivered / f64::from(frames)).powf(1.0 / f64::from(codewords));
        let bound = Folder::new().threshold("--modem learned8 --snr 14.2 --errors 800", bler);
        let loss_db = snr_db - number(&bound["snr_db"]);
        assert!((0.0..most_db).contains(&loss_db), "{payload} bytes: a loss of {loss_db} dB");
    }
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
    for scaling in result["scaling"].as_array().unwrap() {
        assert!((0.01..0.99).contains(&scaling["synchroniser_share"].as_f64().unwrap()));
    }
}

#[test]
fn bench_times_each_end_of_a_link_that_carries_most_of_its_efficiency() {
    let result = Folder::new().json("bench --link --efficiency 4 --frame-version 3 --seconds 0.01");
    let figure = |key: &str| result[key].as_f64().unwrap();
    // 54 of every 64 subcarriers are in use.
    let most = 4.0 * 54.0 / 64.0;
    assert!((0.6 * most..most).contains(&figure("bits_per_sample")), "{result}");
    for end in ["sending", "receiving", "highest_receiving"] {
        assert!(figure(&format!("{end}_samples_per_second")) > 0.0, "{result}");
    }
}
