//! Iterative demapping, the RSC codes, and `design-code`.

use crate::support::{Folder, number};

fn rate(folder: &Folder, key: &str, line: &str) -> f64 {
    number(&folder.json(&format!("sim {line}"))["points"][0][key])
}

#[test]
fn iterating_and_then_a_matched_code_each_lower_the_error_rate() {
    let folder = Folder::new();
    let bler = |flags: &str| {
        rate(&folder, "bler", &format!("--modem idd8 --ebn0 7.8 --iterations 80 {flags}"))
    };
    let rates = ["", "--idd", "--idd --code matched8"].map(bler);
    assert!(rates[0] > 1.3 * rates[1] && rates[1] > 1.5 * rates[2], "{rates:?}");
}

#[test]
fn both_decoders_gain_from_iterating_with_the_exact_demapper() {
    let folder = Folder::new();
    for decoder in ["fast", "reference"] {
        let line = format!("--modem qam64 --code wifi-648-12 --ebn0 6.3 --decoder {decoder}");
        let [plain, iterative] =
            ["", "--idd"].map(|flag| rate(&folder, "bler", &format!("{line} {flag}")));
        assert!(plain > 1.3 * iterative, "{decoder}: {plain} against {iterative}");
    }
}

#[test]
fn the_unity_rate_code_beats_xiangs_table() {
    // Table III has BER 1e-5 at these Es/N0.
    let folder = Folder::new();
    for flags in ["--modem urc3 --snr 6.94", "--modem urc5 --snr 14.96 --channel rayleigh"] {
        let line = format!("{flags} --code rsc-urc-960 --iterations 64 --max-blocks 8k");
        assert!(rate(&folder, "ber", &line) < 1e-5, "{flags}");
    }
}

#[test]
fn loopback_carries_a_file_with_each_receiver() {
    let folder = Folder::new();
    let sent = folder.random("in", 20_000);
    for flags in [
        "--modem urc3 --code rsc-urc-960 --snr 8",
        "--modem qpsk --code rsc-urc-122 --snr 9",
        "--modem psk8 --code rsc-960 --snr 13",
        "--modem idd6 --code matched6 --idd --snr 12",
        "--modem idd8 --code matched8 --idd --snr 15.5",
        "--modem urc5 --code wifi-648-12 --idd --snr 11",
    ] {
        folder.json(&format!("loopback {flags} --input in --output out"));
        assert!(folder.read("out") == sent, "{flags}");
    }
}

#[test]
fn the_unity_rate_code_loses_no_frame_2_db_above_its_threshold() {
    let result =
        Folder::new().json("loopback --modem urc5 --code rsc-urc-960 --snr 12.4 --frames 400");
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

    let [own, standard] = ["first", "wifi-648-12"]
        .map(|code| rate(&folder, "bler", &format!("--modem qam16 --ebn0 4 --code {code}")));
    assert!(own < 1.5 * standard, "{own} against {standard}");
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

#[test]
fn each_trainer_makes_a_demapper_that_its_receiver_can_use() {
    let folder = Folder::new();
    for (trainer, receiver) in [
        ("urc --bits 3 --steps 1500 --channel rayleigh", "--code rsc-urc-960 --snr 7"),
        (
            "shape --bits 3 --steps 1500 --idd --unrolled-steps 3 --code wifi-648-12",
            "--idd --snr 5.5",
        ),
        ("air --role both --modem psk8 --steps 10 --idd", "--idd --snr 5.5"),
    ] {
        folder.json(&format!("train {trainer} --out m"));
        assert!(
            rate(&folder, "bler", &format!("--modem m {receiver} --max-blocks 300")) < 0.02,
            "{trainer}"
        );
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
