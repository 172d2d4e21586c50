//! The 5G NR codes, against Sionna and through every command that takes a code.

use crate::support::{Folder, number};

/// From `benches/sionna_nr.py curve`: the Es/N0 in dB, block errors and blocks.
const SIONNA: [(f64, f64, f64); 3] =
    [(10.0, 266.0, 500.0), (10.5, 155.0, 1000.0), (11.0, 72.0, 3000.0)];

/// 64-QAM's bits differ so much that a wrong interleaver would show.
#[test]
fn the_reference_decoder_is_on_sionnas_curve_and_the_fast_one_is_no_worse() {
    for (snr_db, errors, blocks) in SIONNA {
        let bler = |decoder: &str| {
            let flags =
                format!("--modem qam64 --code nr-500-1002 --snr {snr_db} --decoder {decoder}");
            number(&Folder::new().json(&format!("sim {flags} --errors 50"))["points"][0]["bler"])
        };
        // Three standard deviations of the two counts.
        let chance = 3.0 * (1.0 / errors + 1.0 / 50.0).sqrt();
        let [reference, fast] =
            ["reference", "fast"].map(|decoder| (bler(decoder) * blocks / errors).ln());
        assert!(reference.abs() < chance && fast < chance, "{snr_db} dB: {reference}, {fast}");
    }
}

#[test]
fn rx_learns_the_code_from_the_header_with_any_modem() {
    let folder = Folder::new();
    let sent = folder.random("in", 4000);
    for scheme in [
        "qam64 --code nr-12032-18048",
        "qpsk --code nr-12032-96256",
        "qam32 --code nr-101-203",
        "learned4 --code nr-8448-16896",
        "multirate4:8 --code nr-1000-1501",
    ] {
        folder.json(&format!("tx --radio file:a.cf32 --input in --modem {scheme}"));
        folder.json("rx --radio file:a.cf32 --output out");
        assert!(folder.read("out") == sent, "{scheme}");
    }
}

#[test]
fn rx_asks_for_a_code_too_large_for_the_header_and_for_a_model_that_it_lacks() {
    let folder = Folder::new();
    let sent = folder.random("in", 3000);
    folder.write("model", include_bytes!("../samples/model-v1.safetensors"));
    for (flags, needed, remedy) in [
        ("--modem qam16 --code nr-25000-50000", "--code nr-25000-50000", "or its nr-K-N"),
        ("--modem model --code nr-500-1000", "--modem model", "give its file with --modem"),
    ] {
        folder.json(&format!("tx --radio file:a.cf32 --input in {flags}"));
        folder.run("rx --radio file:a.cf32 --output out").exits(1).says(remedy);
        folder.json(&format!("rx --radio file:a.cf32 --output out {needed}"));
        assert!(folder.read("out") == sent, "{flags}");
    }
}

#[test]
fn relays_links_and_comparisons_take_them() {
    let folder = Folder::new();
    let relayed = "loopback --modem qam16 --code nr-4000-8000 --relay --snr 12 --frames 10";
    assert_eq!(folder.json(relayed)["frames_delivered"], 10);

    let sent = folder.random("in", 20_000);
    folder.json(
        "link --simulate --modem qam16 --code nr-12032-18048 --snr 15 --input in --output out",
    );
    assert!(folder.read("out") == sent);

    let compared = folder.json(
        "compare --role both --modem learned6 --code nr-3000-6000 --snr 12 --power 0,-4 --frames 4",
    );
    for side in ["learned", "baseline"] {
        assert_eq!([0, 1].map(|row| number(&compared["points"][row][side]["bler"])), [0.0, 1.0]);
    }
}

#[test]
fn what_cannot_model_puncturing_says_so() {
    Folder::new().run("analyze exit --code nr-500-1000 --snr 5").exits(2).says("punctured bits");
}
