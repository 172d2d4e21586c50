//! Version 2 frames, which `--efficiency` selects, in every command that takes it.

use crate::support::{Folder, number};
use crate::virtual_air::Air;

#[test]
fn a_file_crosses_tx_a_relay_and_rx_which_reads_the_efficiency_from_the_header() {
    let folder = Folder::new();
    let sent = folder.random("in", 10_000);
    for bits in [0.25, 1.0, 2.75, 7.0] {
        folder.json(&format!("tx --efficiency {bits} --input in --radio file:sent.sigmf-meta"));
        let relayed =
            folder.json("relay --rx-radio file:sent.sigmf-meta --tx-radio file:relayed.cf32");
        assert_eq!(relayed["efficiency"], bits);
        let result = folder.json("rx --radio file:relayed.cf32 --output out");
        assert!(folder.read("out") == sent && result["efficiency"] == bits, "{result}");
    }
    assert!(folder.json("loopback --frames 2")["efficiency"].is_null());
}

#[test]
fn a_short_last_segment_arrives_where_full_frames_only_just_do() {
    let folder = Folder::new();
    for tail in [1, 40] {
        let sent = folder.random("in", 3000 + tail);
        for seed in 0..5 {
            let result = folder.json(&format!(
                "loopback --efficiency 4 --snr 13.3 --seed {seed} --input in --output out"
            ));
            assert!(folder.read("out") == sent && result["efficiency"] == 4.0, "{result}");
        }
    }
}

#[test]
fn a_shaped_model_and_a_settings_file_send_the_same_frames_and_flags_override_the_file() {
    let folder = Folder::new();
    folder.random("in", 2000);
    folder.write("new.toml", "efficiency = 2.5");
    folder.write("old.toml", "modem = 'qam16'\ncode = 'none'");
    let samples = |flags: &str| {
        folder.json(&format!("tx {flags} --input in --radio file:out.cf32"));
        folder.read("out.cf32")
    };
    let plain = samples("--efficiency 2.5");
    for flags in [
        "--modem shaped2.5",
        "--modem shaped2.5 --efficiency 2.5",
        "--config new.toml",
        "--config old.toml --efficiency 2.5",
    ] {
        assert!(samples(flags) == plain, "{flags}");
    }
    for flags in ["--modem qam16", "--code none"] {
        assert!(samples(&format!("--config new.toml {flags}")) == samples(flags), "{flags}");
    }
}

#[test]
fn a_protograph_of_ones_own_is_asked_for_and_works_once_given() {
    let folder = Folder::new();
    let sent = folder.random("in", 5000);
    // The shipped graph with its first two columns swapped.
    let swap = |line: &str| match line.as_bytes() {
        [a @ (b'0' | b'1'), b, ..] => format!("{}{}{}\n", *b as char, *a as char, &line[2..]),
        _ => format!("{line}\n"),
    };
    let own: String = include_str!("../../models/frame4.proto").lines().map(swap).collect();
    folder.write("own.proto", own);
    folder.json("tx --efficiency 4 --code own.proto --input in --radio file:sent.cf32");
    folder.run("rx --radio file:sent.cf32").exits(1).says(".proto file");
    folder.json("rx --radio file:sent.cf32 --code own.proto --output out");
    assert!(folder.read("out") == sent);
    folder.write("own.toml", "code = 'own.proto'");
    folder.json("tx --config own.toml --efficiency 4 --input in --radio file:again.cf32");
    assert!(folder.read("again.cf32") == folder.read("sent.cf32"));

    folder
        .run("loopback --efficiency 2 --code own.proto")
        .exits(2)
        .says("not designed for efficiency 2");
    folder.run("loopback --code own.proto").exits(2).says("--efficiency");
    folder.write("bad.proto", "hello");
    folder.run("loopback --efficiency 4 --code bad.proto").exits(1).says("bad.proto");
}

#[test]
fn wrong_usage_names_its_remedy() {
    let folder = Folder::new();
    for (line, message) in [
        ("loopback --efficiency 4.1", "steps of 0.25"),
        ("loopback --efficiency 0", "0.25 to 7"),
        ("sim --snr 9 --efficiency 7.25", "0.25 to 7"),
        ("loopback --efficiency 4 --modem qam64", "leave out --modem qam64"),
        ("link --simulate --efficiency 4 --code none", "leave out --code none"),
        ("bench --modem shaped4 --code none", "leave out --code none"),
        ("loopback --efficiency 4 --modem shaped3", "shaped for efficiency 3, not 4"),
        ("loopback --efficiency 4 --payload 16364", "payload = 16364"),
        ("sim --snr 9 --efficiency 4 --payload 16384", "payload = 16384"),
        ("sim --snr 9 --efficiency 4 --idd", "--idd does not work"),
        ("sim --snr 9 --efficiency 4 --decoder reference", "reference does not work"),
        ("bench --efficiency 4 --idd", "--idd does not work"),
        ("compare --role both --efficiency 4 --decoder reference", "reference does not work"),
        ("design-code --modem shaped4 --out code.alist", "with --efficiency 4"),
        ("analyze exit --snr 9 --modem shaped4", "EXIT chart does not work"),
        ("compare --role both --efficiency 4 --baseline qpsk", "larger QAM"),
        ("compare --role both --efficiency 4 --baseline shaped3", "its own --efficiency"),
    ] {
        folder.run(line).exits(2).says(message);
    }
}

#[test]
fn weak_frames_are_counted_and_the_efficiency_that_is_advised_works() {
    let folder = Folder::new();
    let outcome = folder.run("loopback --efficiency 5 --snr 11 --frames 20 --json").exits(1);
    let result = outcome.json();
    assert!(
        result["frames_too_weak"] == 20 && result["diagnosis"]["cause"] == "low_snr",
        "{result}"
    );
    // Shannon's limit for 3 bits is 8.45 dB.
    outcome.says("send with --efficiency 3.");
    folder.json("loopback --efficiency 3 --snr 11 --frames 20");
}

#[test]
fn sim_counts_whole_frames_and_measures_from_the_channels_own_limit() {
    let folder = Folder::new();
    // The second limit is where e^(1/γ)·E₁(1/γ) = 2 ln 2.
    for (channel, limit_db) in [("awgn", 4.771), ("rayleigh", 6.31)] {
        let result = folder.json(&format!(
            "sim --efficiency 2 --payload 500 --channel {channel} --target-bler 0.1 --errors 20"
        ));
        let gap_db = number(&result["target"]["snr_db"]) - limit_db;
        assert!((0.3..2.0).contains(&gap_db), "{result}");
        assert!((number(&result["shannon_gap_db"]) - gap_db).abs() < 0.03, "{result}");
        let point = &result["points"][0];
        assert_eq!(number(&point["bits"]) / number(&point["blocks"]), 8.0 * 504.0);
    }
}

#[test]
fn sim_loses_a_version_1_frame_if_any_of_its_codewords_is_lost() {
    let folder = Folder::new();
    let bler = |flags: &str| {
        let line = format!("sim --modem qpsk --code wifi-648-12 --snr 1.5 --errors 300 {flags}");
        number(&folder.json(&line)["points"][0]["bler"])
    };
    // These bytes and their CRC take 4 codewords.
    let expected = 1.0 - (1.0 - bler("")).powi(4);
    assert!((bler("--payload 158") / expected - 1.0).abs() < 0.2, "{expected}");
}

#[test]
fn compare_finds_a_gain_over_5g_nr_at_the_same_efficiency() {
    let result = Folder::new()
        .json("compare --role both --efficiency 4 --snr 14.8 --power -2.4:0.3:0 --frames 60");
    assert_eq!(result["baseline"], "qam64 with nr-11632-17448");
    assert!((0.2..1.5).contains(&number(&result["gain_db"])), "{result}");
    let best = &result["points"][8];
    assert!(best["learned"]["blocks"] == 60 && best["baseline"]["blocks"] == 60, "{best}");
}

#[test]
fn a_link_sends_version_2_to_an_end_that_was_not_asked_to() {
    let air = Air::new("--wait-for 2");
    let sent = air.folder.random("in", 200_000);
    let sender = air.start("a", "b210", "link --rate 2M --efficiency 2.25 --input in");
    let receiver = air.start("b", "b210", "link --rate 2M --output out");
    let result = sender.finish().exits(0).json();
    receiver.finish().exits(0);
    assert!(air.folder.read("out") == sent && result["scheme"] == "efficiency 2.25 (shaped2.25)");
}

#[test]
fn bench_times_version_2_frames_that_arrive() {
    let outcome =
        Folder::new().run("bench --efficiency 4 --seconds 0.005 --rate 1M --json").exits(0);
    assert!(outcome.json()["efficiency"] == 4.0 && !outcome.stderr.contains("not typical"));
}
