//! Multi-rate codes, against Davey et al. and the fair baselines.

use crate::support::{Folder, minimum_distance, number, q};

fn bler(flags: &str) -> f64 {
    number(
        &Folder::new().json(&format!("sim --code none --errors 1500 {flags}"))["points"][0]["bler"],
    )
}

#[test]
fn every_code_passes_table_4_and_the_fair_baseline() {
    for (bits, length, fair) in
        [(4, 8, 4.05), (7, 11, 4.0), (7, 15, 4.9), (7, 34, 8.0), (8, 17, 4.9)]
    {
        let export =
            Folder::new().json(&format!("models export multirate{bits} --length {length}"));
        let distance = minimum_distance(&export, 1 << bits, length);
        assert!(distance > fair, "({bits}, {length}): {distance}");
    }
}

#[test]
fn extended_hamming_lies_just_under_its_union_bound() {
    // 14 words at distance 4 and one at 8, on BPSK at Es/N0 2 dB.
    let snr = 10f64.powf(0.2);
    let bound = 14.0 * q((8.0 * snr).sqrt()) + q((16.0 * snr).sqrt());
    let found = bler("--modem hamming8-bpsk --snr 2 --max-blocks 2M");
    assert!((0.75 * bound..1.03 * bound).contains(&found), "{found} for {bound}");
}

#[test]
fn the_codebook_is_no_worse_than_the_network_or_the_papers_baseline() {
    for (channel, ebn0) in [("awgn", 2), ("block-rayleigh", 8), ("rayleigh", 4)] {
        for (learned, baseline) in
            [("multirate4:8", "hamming8-bpsk"), ("multirate7:15", "bch15-bpsk")]
        {
            let at =
                |modem: &str| bler(&format!("--channel {channel} --ebn0 {ebn0} --modem {modem}"));
            let [codebook, network, theirs] =
                [at(learned), at(&format!("{learned} --demapper network")), at(baseline)];
            assert!(
                codebook < 1.02 * network.min(theirs)
                    && (channel == "rayleigh" || network < 2.0 * codebook),
                "{learned} on {channel}: {codebook} {network} {theirs}"
            );
        }
    }
}

#[test]
fn each_part_of_algorithm_1_can_be_turned_off_and_packing_reaches_the_simplex() {
    let folder = Folder::new();
    let train = |flags: &str| {
        let result = folder.json(&format!("train multirate --bits 2 --lengths 2,3 --steps 150 --receiver-steps 100 --out m {flags}"));
        number(&result["minimum_distances"][1])
    };
    let found = ["", "--no-alternating", "--no-averaging", "--no-cyclic-rate"]
        .map(|flag| train(&format!("--packing-steps 0 {flag}")));
    assert!(
        found.iter().all(|&distance| distance > 1.5)
            && found[1..].iter().all(|&other| other != found[0]),
        "{found:?}"
    );
    // Four words of energy 3 lie at most √8 apart.
    assert!((train("") - 8f64.sqrt()).abs() < 0.01);

    let sent = folder.random("in", 300);
    folder.json("tx --radio file:a.cf32 --modem m --length 3 --input in");
    folder.json("rx --radio file:a.cf32 --modem m --demapper network --output out");
    assert!(folder.read("out") == sent);
    folder.run("models export m --length 4").exits(2).says("has 2,3");
}

#[test]
fn half_precision_shrinks_the_file_and_keeps_the_codebooks_and_the_error_rate() {
    let folder = Folder::new();
    let [single, half] = [("single", ""), ("half", "--half")].map(|(name, flag)| {
        let steps = "--steps 50 --packing-steps 50 --receiver-steps 300";
        folder.json(&format!("train multirate --bits 4 --lengths 4,6 {steps} --out {name} {flag}"));
        let sim = format!("sim --modem {name} --code none --demapper network --snr 2 --errors 2k");
        let shown = folder.json(&format!("models show {name}"));
        (shown, folder.read(name).len(), number(&folder.json(&sim)["points"][0]["bler"]))
    });
    assert_eq!(half.0["fingerprint"], single.0["fingerprint"]);
    assert!(half.0["command"].as_str().unwrap().ends_with(" --half"));
    assert!(10 * half.1 < 6 * single.1 && (half.2 / single.2 - 1.0).abs() < 0.01);
}

#[test]
fn frames_hold_at_minus_3_db_with_the_longest_code() {
    let result = Folder::new().json("loopback --modem multirate8 --length 40 --snr -3 --cfo 50k --clock-ppm 20 --payload 90 --frames 100");
    assert_eq!(result["frames_delivered"], 100);
}

/// A real gain does not move BPSK's decision, but 16-QAM's outer points then pass for inner ones.
#[test]
fn with_no_channel_knowledge_only_amplitudes_are_lost() {
    let folder = Folder::new();
    let ber = |modem: &str, snr_db: i32| {
        let flags = format!("--modem {modem} --snr {snr_db} --errors 3k");
        let result = folder.json(&format!("sim --code none --channel rayleigh --no-csi {flags}"));
        number(&result["points"][0]["ber"])
    };
    let expected = (1.0 - (10f64 / 11.0).sqrt()) / 2.0;
    assert!((ber("bpsk", 10) / expected - 1.0).abs() < 0.05);
    // A quarter of the bits are wrong where the gain is under 2/3, and another where it is over 2.
    let floor = (1.0 - (-4f64 / 9.0).exp() + (-4f64).exp()) / 4.0;
    assert!((ber("qam16", 50) / floor - 1.0).abs() < 0.05);
}
