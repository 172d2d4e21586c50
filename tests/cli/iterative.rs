//! Iterative demapping, the RSC codes, and `design-code`.

use crate::support::{Folder, number};

fn rate(folder: &Folder, key: &str, line: &str) -> f64 {
    number(&folder.json(&format!("sim {line}"))["points"][0][key])
}

#[test]
fn iterating_and_then_a_matched_code_give_the_documented_gains() {
    // Eb/N0 in dB, from docs/papers.md.
    for (flags, expected) in
        [("learned8", 8.23), ("idd8 --idd", 8.08), ("idd8 --idd --code matched8", 7.87)]
    {
        let line = format!("--modem {flags} --ebn0 {expected} --iterations 80 --errors 200");
        let found = number(&Folder::new().threshold(&line, 1e-2)["ebn0_db"]);
        assert!((found - expected).abs() < 0.04, "{flags}: {found} dB");
    }
}

#[test]
fn both_decoders_gain_from_iterating_with_the_exact_demapper() {
    let folder = Folder::new();
    for decoder in ["fast", "reference"] {
        let line =
            format!("--modem qam64 --code wifi-648-12 --ebn0 6.3 --errors 300 --decoder {decoder}");
        let [plain, iterative] =
            ["", "--idd"].map(|flag| rate(&folder, "bler", &format!("{line} {flag}")));
        // The ratio is 2.0 with the fast decoder, and 1.9 with the reference.
        assert!(plain > 1.7 * iterative, "{decoder}: {plain} against {iterative}");
    }
}

/// Table III of Xiang et al. has BER 1e-5 at Es/N0 6.94 and 14.96 dB, and docs/papers.md at 5.89 and
/// 13.92 dB. So few blocks fail there that the waterfall is held to its measured place instead, and
/// the BER to 1e-5 at 0.3 dB above the documented figure.
#[test]
fn the_unity_rate_code_keeps_its_lead_over_xiangs_table() {
    let folder = Folder::new();
    for (flags, waterfall_db, documented_db) in
        [("urc3", 5.26, 5.89), ("urc5 --channel rayleigh", 12.78, 13.92)]
    {
        let line = format!("--modem {flags} --code rsc-urc-960 --iterations 64");
        let found =
            number(&folder.threshold(&format!("{line} --snr {waterfall_db}"), 1e-2)["snr_db"]);
        assert!((found - waterfall_db).abs() < 0.06, "{flags}: {found} dB");
        let ber =
            rate(&folder, "ber", &format!("{line} --snr {} --max-blocks 30k", documented_db + 0.3));
        assert!(ber < 1e-5, "{flags}: {ber}");
    }
}

#[test]
fn loopback_carries_a_file_with_each_receiver() {
    let folder = Folder::new();
    let sent = folder.random("in", 20_000);
    for flags in [
        "--modem urc3 --code rsc-urc-960 --snr 6",
        "--modem qpsk --code rsc-urc-122 --snr 6",
        "--modem psk8 --code rsc-960 --snr 10.5",
        "--modem idd6 --code matched6 --idd --snr 11",
        "--modem idd8 --code matched8 --idd --snr 14.5",
        "--modem urc5 --code wifi-648-12 --idd --snr 10.3",
    ] {
        folder.json(&format!("loopback {flags} --input in --output out"));
        assert!(folder.read("out") == sent, "{flags}");
    }
}

#[test]
fn the_unity_rate_code_loses_no_frame_just_above_its_threshold() {
    // `sim` has BER 1e-5 at 10.49 dB.
    let result =
        Folder::new().json("loopback --modem urc5 --code rsc-urc-960 --snr 10.9 --frames 400");
    assert_eq!(result["frames_delivered"], 400);
}

#[test]
fn rx_saves_frames_by_iterating_unless_it_has_no_time() {
    let folder = Folder::new();
    folder.run("loopback --modem qam256 --snr 14.9 --frames 60 --record a.cf32");
    let [plain, starved, iterative] = ["", "--idd --idd-budget 0", "--idd"].map(|flags| {
        number(&folder.run(&format!("rx --radio file:a.cf32 --json {flags}")).json()["frames_delivered"])
    });
    assert!(starved == plain && iterative > plain + 10.0, "{plain}, {starved}, {iterative}");
}

#[test]
fn a_designed_code_repeats_and_rivals_the_standard_one() {
    let folder = Folder::new();
    folder.json("design-code --modem qam16 --length 648 --no-idd --out first");
    let text = String::from_utf8(folder.read("first")).unwrap();
    let command = text.lines().last().unwrap().strip_prefix("# mynah ").unwrap();
    folder.json(&format!("{command} --out second"));
    assert!(folder.read("second") == text.as_bytes());

    let [own, standard] = ["first", "wifi-648-12"].map(|code| {
        rate(&folder, "bler", &format!("--modem qam16 --ebn0 4 --errors 400 --code {code}"))
    });
    assert!(own < 1.3 * standard, "{own} against {standard}");
}

#[test]
fn a_recording_gives_the_threshold_that_the_simulated_channel_does() {
    let folder = Folder::new();
    folder.json("loopback --modem qam16 --snr 20 --frames 40 --record a.cs16");
    let [recorded, simulated] = ["--recording a.cs16", "--modem qam16"].map(|source| {
        number(&folder.json(&format!("design-code {source} --check-degree 7 --out c"))["threshold_snr_db"])
    });
    assert!((recorded - simulated).abs() < 0.2, "{recorded} against {simulated}");
}

/// Each limit is 0.08 dB above the measured Es/N0 for a block error rate of 0.05. `train air` starts
/// from random weights, which carry nothing, so both its mapper and its demapper have to learn.
#[test]
fn each_trainer_makes_a_demapper_that_its_receiver_can_use() {
    let folder = Folder::new();
    for (trainer, receiver, limit_db) in [
        ("urc --bits 3 --steps 1500 --channel rayleigh", "--code rsc-urc-960", 5.15),
        ("shape --bits 3 --steps 1500 --idd --unrolled-steps 3 --code wifi-648-12", "--idd", 4.25),
        ("air --role both --modem random --bits 3 --steps 100 --idd", "--idd", 4.40),
    ] {
        folder.json(&format!("train {trainer} --out m"));
        let line = format!("--modem m {receiver} --snr {limit_db} --errors 50 --max-blocks 2000");
        let bler = rate(&folder, "bler", &line);
        assert!(bler < 0.05, "{trainer}: {bler}");
    }
}

#[test]
fn impossible_requests_are_explained() {
    let folder = Folder::new();
    folder.write("own", include_bytes!("../../models/learned3.safetensors"));
    for (line, message) in [
        ("design-code --modem own --out own", "written over"),
        ("sim --modem own --snr 5 --csv own", "written over"),
        ("sim --target-bler 0.1 --max-blocks 50", "100 block errors"),
        ("sim --code rsc-urc-961 --snr 5", "even"),
        ("sim --code rsc-urc-960 --idd --snr 5", "LDPC"),
        ("design-code --modem qpsk --lift 25 --out c", "must divide"),
        ("train shape --bits 4 --idd --prior 0.9 --out m", "0.4"),
    ] {
        folder.run(line).exits(2).says(message);
    }
}
