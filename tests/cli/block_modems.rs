//! Learned block codes for a one-way relay, and their baselines.

use serde_json::Value;

use crate::support::{Folder, number, q};

/// The Eb/N0 for a bit error rate of 1e-2 over two block-Rayleigh hops.
fn threshold(flags: &str) -> f64 {
    let line = format!(
        "sim --code none --relay --channel block-rayleigh --target-ber 1e-2 --snr 20 --errors 2000 {flags}"
    );
    number(&Folder::new().json(&line)["target"]["ebn0_db"])
}

#[test]
fn two_awgn_hops_match_the_closed_form_under_each_gain_rule() {
    let snr = 10f64.powf(0.9);
    // With α² = a, the two hops give a·γ/(a + 1). Equation (2) has a = γ/(γ + 1).
    for (rule, a) in [
        ("instantaneous", snr / (snr + 1.0)),
        ("statistical", snr / (snr + 1.0)),
        ("normalized", snr / (snr + 1.0)),
        ("fixed", 0.5),
    ] {
        let line = format!(
            "sim --modem qpsk --code none --relay --gain-rule {rule} --snr 9 --errors 5000"
        );
        let ber = number(&Folder::new().json(&line)["points"][0]["ber"]);
        let expected = q((a * snr / (a + 1.0)).sqrt());
        assert!((ber / expected - 1.0).abs() < 0.03, "{rule}: {ber} for {expected}");
    }
}

#[test]
fn hard_hamming_decoding_matches_its_closed_form() {
    let result = Folder::new()
        .json("sim --modem hamming7-qpsk --code none --demapper hard --snr 5 --errors 5000");
    // A word is right with at most one wrong bit, and a block is two words.
    let p = q(10f64.powf(0.25));
    let expected = 1.0 - ((1.0 - p).powi(7) + 7.0 * p * (1.0 - p).powi(6)).powi(2);
    assert!(
        (number(&result["points"][0]["bler"]) / expected - 1.0).abs() < 0.04,
        "{result} for {expected}"
    );
}

#[test]
fn the_networks_have_the_papers_parameter_counts() {
    for (flags, expected) in
        [("--rtn", [3422, 47_336, 3488]), ("--symbol-wise --blind --rtn", [19_294, 55_520, 3488])]
    {
        let folder = Folder::new();
        let counts = &folder.json(&format!("train relay --steps 2 --out m {flags}"))["parameters"];
        assert_eq!(
            ["encoder", "decoder", "transformer"].map(|name| counts[name].clone()),
            expected.map(Value::from)
        );
        assert_eq!(folder.json("models show m")["decoder_parameters"], expected[1]);
    }
}

#[test]
fn the_shipped_codes_pack_as_well_as_the_papers() {
    for (modem, least) in [("relay-7-8", 1.8), ("relay-7-8-blind", 1.32)] {
        let folder = Folder::new();
        let words = folder.json(&format!("models export {modem}"));
        let distance = crate::support::minimum_distance(&words, 256, 7);
        let packing =
            folder.json(&format!("analyze packing --modem {modem} --relay --snr 30 --plot t.svg"));
        assert!(
            distance >= least && (number(&packing["minimum_distance"]) - distance).abs() < 1e-4,
            "{packing}"
        );
        assert!((number(&packing["figure_of_merit"]) - distance * distance).abs() < 1e-3);
        assert!((number(&packing["fourth_moment"]) - 1.0).abs() < 1e-4);
        assert!((number(&packing["points"][0]["mutual_information"]) - 4.0).abs() < 0.01);
        assert_eq!(
            String::from_utf8(folder.read("t.svg")).unwrap().matches("<circle").count(),
            256
        );
    }
}

#[test]
fn the_shipped_codes_beat_hamming_hard_and_soft() {
    for (learned, baseline, rule, over_hard) in [
        ("relay-7-8", "hamming7-qpsk", "instantaneous", 0.8),
        ("relay-7-8-blind", "hamming7-dqpsk", "fixed", 2.3),
    ] {
        let [ours, network, soft, hard] = [
            (learned, "compiled"),
            (learned, "network"),
            (baseline, "compiled"),
            (baseline, "hard"),
        ]
        .map(|(modem, demapper)| {
            threshold(&format!("--modem {modem} --demapper {demapper} --gain-rule {rule}"))
        });
        assert!(
            ours < soft + 0.1 && ours < hard - over_hard && network < ours + 0.5,
            "{learned}: {ours} {network} {soft} {hard}"
        );
    }
}

#[test]
fn two_bits_on_one_symbol_learn_gray_qpsk_by_each_route() {
    let folder = Folder::new();
    let sim = |flags: &str| {
        number(
            &folder.json(&format!("sim --code none --relay --snr 9 --errors 3000 {flags}"))["points"]
                [0]["ber"],
        )
    };
    let gray = sim("--modem qpsk");
    for flags in ["--search-steps 0 --rtn", "--symbol-wise --labels switched"] {
        folder.json(&format!(
            "train relay --bits 2 --length 1 --channel awgn --steps 250 --out m {flags}"
        ));
        let ber = sim("--modem m --demapper network");
        assert!(ber < 1.15 * gray, "{flags}: {ber} beside {gray}");
    }
}

#[test]
fn a_file_crosses_a_relay_with_each_block_modem_alone_and_inside_ldpc() {
    let folder = Folder::new();
    let sent = folder.random("in", 6000);
    for flags in [
        "--modem relay-7-8 --code none --snr 22",
        "--modem relay-7-8 --snr 7 --idd",
        "--modem relay-7-8-blind --code none --snr 24 --demapper network",
        "--modem relay-7-8-blind --snr 10 --subcarriers 128",
    ] {
        folder.json(&format!("loopback --relay --channel b210 --input in --output out {flags}"));
        assert!(folder.read("out") == sent, "{flags}");
    }
}

#[test]
fn training_on_the_air_improves_a_poor_codebook_with_and_without_channel_knowledge() {
    for flags in ["", "--blind"] {
        let folder = Folder::new();
        folder.json(&format!("train relay --bits 5 --length 3 --steps 1 --out poor {flags}"));
        let result =
            folder.json("train air --role both --relay --modem poor --steps 60 --snr 5 --out m");
        assert!(
            number(&result["bmi_after"]) > number(&result["bmi_before"]) + 0.1,
            "{flags}: {result}"
        );
        assert_eq!(
            folder.json("loopback --modem m --frames 2 --payload 200")["frames_delivered"],
            2
        );
        folder.run("train air --role both --modem poor --out poor").exits(2).says("named twice");
    }
}

#[test]
fn work_that_needs_single_points_refuses_a_block_modem() {
    for line in [
        "analyze exit --snr 5",
        "analyze capacity",
        "design-code --out c",
        "sim --two-way --snr 5",
        "train air --role both --idd --out m",
    ] {
        Folder::new().run(&format!("{line} --modem relay-7-8")).exits(2).says("block modem");
    }
    Folder::new()
        .run("sim --modem relay-7-8 --demapper hard --snr 5")
        .exits(2)
        .says("no binary code");
}

#[test]
fn a_network_at_the_relay_is_trained_with_the_rest_and_runs_in_sim() {
    let folder = Folder::new();
    let flags = "--blind --relay-network --bits 2 --length 3 --channel awgn --snr 10 --steps 300";
    assert_eq!(folder.json(&format!("train relay {flags} --out m"))["parameters"]["relay"], 9542);
    let line = "sim --modem m --code none --relay --snr 10 --max-blocks 5k";
    let result = folder.json(line);
    assert!(
        result["demapper"] == "network" && number(&result["points"][0]["ber"]) < 0.04,
        "{result}"
    );
    folder.run(&format!("{line} --demapper exact")).exits(2).says("its relay is a network");
}
