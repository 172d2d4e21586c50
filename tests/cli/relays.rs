//! The relay, in `loopback`, on files and on virtual radios.

use serde_json::Value;

use crate::support::{Folder, number};
use crate::virtual_air::Air;

/// Runs the three nodes from the files in flowgraphs/. Returns the results of `tx`, `relay` and `rx`.
fn trio(kinds: [&str; 3], bytes: usize, air: &str, flags: [&str; 3]) -> [Value; 3] {
    let files = concat!(env!("CARGO_MANIFEST_DIR"), "/flowgraphs");
    let folder = Folder::new();
    let sent = folder.random("in", bytes);
    let roles = ["source", "relay", "destination"];
    std::fs::copy(format!("{files}/air.toml"), folder.path("air.toml")).unwrap();
    for (role, kind) in roles.iter().zip(kinds) {
        std::fs::copy(format!("{files}/{kind}/{role}.toml"), folder.path(role)).unwrap();
    }
    let air = Air::in_folder(folder, &format!("--config air.toml {air}"));
    let commands = ["tx --input in", "relay --idle 1", "rx --output out"];
    let nodes = [0, 1, 2].map(|i| {
        air.start(
            roles[i],
            kinds[i],
            &format!("{} --config {} {}", commands[i], roles[i], flags[i]),
        )
    });
    let results = nodes.map(|node| node.finish().exits(0).json());
    assert!(air.folder.read("out") == sent);
    assert_eq!(results[1]["bursts_forwarded"], results[0]["frames_sent"]);
    results
}

#[test]
fn a_file_crosses_three_b210s_and_the_relay_ignores_its_echo() {
    let [tx, relay, rx] = trio(["b210"; 3], 1_000_000, "", [""; 3]);
    assert_eq!(
        (&tx["underflows"], &tx["late_bursts"], &rx["frames_duplicate"]),
        (&0.into(), &0.into(), &0.into())
    );
    assert_eq!(relay["echoes_ignored"], relay["bursts_forwarded"]);
}

#[test]
fn a_file_crosses_three_b210s_with_the_blind_model() {
    trio(["b210"; 3], 100_000, "", ["--modem relay-7-8-blind", "", ""]);
}

#[test]
fn a_file_crosses_three_hackrfs() {
    trio(["hackrf"; 3], 500_000, "", ["--relay-slot 0.25", "", ""]);
}

#[test]
fn a_file_crosses_a_mix() {
    trio(
        ["hackrf", "b210", "hackrf"],
        300_000,
        "",
        ["--relay-slot 0.1 --relay-guard 0.02", "--rate 8M", ""],
    );
}

#[test]
fn a_full_duplex_relay_translates_frequency_and_needs_no_room() {
    let air = Air::new("--wait-for 3");
    let sent = air.folder.random("in", 300_000);
    let relay = air.start("relay", "b210", "relay --tx-freq 2.47G --idle 0.1");
    let tx = air.start("source", "b210", "tx --input in");
    let rx = air
        .folder
        .run("rx --radio driver=mynah,air=air,node=end --rate 8M --freq 2.47G --output out --json");
    assert_eq!(rx.exits(0).json()["frames_duplicate"], 0);
    assert_eq!(
        relay.finish().exits(0).json()["bursts_forwarded"],
        tx.finish().exits(0).json()["frames_sent"]
    );
    assert!(air.folder.read("out") == sent);
}

#[test]
fn under_strong_leakage_one_frame_is_forwarded_once_and_the_duplicate_dropped() {
    let air = Air::new("--wait-for 3 --leakage-loss 15");
    air.folder.write("in", "hi");
    let relay = air.start("relay", "b210", "relay --duration 1");
    let rx = air.start("end", "b210", "rx --duration 1");
    // With no room marked, the relay must go by the silence.
    air.start("source", "b210", "tx --input in").finish().exits(0);
    let relay = relay.finish().exits(0).json();
    let rx = rx.finish().exits(0).json();
    assert_eq!((&relay["bursts_forwarded"], &relay["echoes_ignored"]), (&1.into(), &1.into()));
    assert_eq!((&rx["frames_delivered"], &rx["frames_duplicate"]), (&1.into(), &1.into()));

    assert_eq!(
        air.start("relay", "b210", "relay --duration 1 --gain 76").finish().exits(0).json()["bursts_forwarded"],
        0
    );
}

#[test]
fn each_gain_rule_gives_its_closed_form_snr() {
    // With α²·S = a, the two hops give a·γ₁·γ₂/(a·γ₂ + γ₁). Equation (2) has a = γ₁/(γ₁ + 1).
    let (first, second) = (10f64.powf(1.2), 10f64.powf(1.5));
    let adaptive = first / (first + 1.0);
    for (rule, a) in [
        ("instantaneous", adaptive),
        ("statistical", adaptive),
        ("normalized", adaptive),
        ("fixed", 0.5),
    ] {
        let line = format!(
            "loopback --relay --gain-rule {rule} --snr 12 --second-snr 15 --cfo 90k --clock-ppm 35 --frames 60"
        );
        let result = Folder::new().json(&line);
        let expected = 10.0 * (a * first * second / (a * second + first)).log10();
        assert!((number(&result["snr_db"]) - expected).abs() < 0.2, "{rule}: {result}");
        assert!((number(&result["cfo_hz"]) - 180e3).abs() < 100.0, "{rule}: {result}");
    }
}

#[test]
fn a_relay_works_from_file_to_file_without_the_senders_model() {
    let folder = Folder::new();
    let sent = folder.random("in", 9000);
    folder.write("model", include_bytes!("../samples/model-v1.safetensors"));
    folder.json("tx --radio file:a.cs16 --modem model --input in --back-off 40");
    assert_eq!(
        folder.json("relay --rx-radio file:a.cs16 --tx-radio file:b.cs16")["bursts_forwarded"],
        6
    );
    let result = folder.json("rx --radio file:b.cs16 --modem model --output out");
    assert!(folder.read("out") == sent && (number(&result["level_dbfs"]) + 12.0).abs() < 0.5);
}
