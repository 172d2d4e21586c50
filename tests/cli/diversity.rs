//! Two antennas and copies of a frame: simulated, in files, and on virtual radios.

use serde_json::{Value, json};

use crate::support::{Folder, number, q};
use crate::virtual_air::Air;

fn delivered(folder: &Folder, flags: &str) -> f64 {
    number(
        &folder.run(&format!("loopback --efficiency 4 {flags} --json")).json()["frames_delivered"],
    )
}

/// One antenna delivers half of its frames at 12.35 dB.
#[test]
fn two_antennas_gain_3_db_null_an_interferer_and_follow_the_outage_of_two_branches() {
    let folder = Folder::new();
    assert!(delivered(&folder, "--antennas 2 --snr 9.7 --frames 100") > 97.0);
    folder.write("other.toml", "interferers = [{ level_dbfs = -12, antenna_phase_deg = 90 }]");
    assert!(delivered(&folder, "--antennas 2 --channel other.toml --snr 13 --frames 100") > 97.0);

    let lost = 1.0
        - delivered(&folder, "--antennas 2 --channel block-rayleigh --snr 13 --frames 1500")
            / 1500.0;
    let [least, most] = [0.5, -0.5].map(|db| {
        let x = 10f64.powf((12.35 - 13.0 - db) / 10.0);
        1.0 - (1.0 + x) * (-x).exp()
    });
    assert!((least..most).contains(&lost), "{least} {lost} {most}");
}

#[test]
fn a_recording_of_two_antennas_is_interleaved_and_says_so() {
    let folder = Folder::new();
    let sent = folder.random("in", 30_000);
    for name in ["two.sigmf-meta", "two.cs16"] {
        folder.json(&format!(
            "loopback --efficiency 4 --antennas 2 --snr 10.5 --input in --record {name}"
        ));
    }
    let mut meta: Value = serde_json::from_slice(&folder.read("two.sigmf-meta")).unwrap();
    assert_eq!(meta["global"]["core:num_channels"], 2);
    for source in ["two.sigmf-meta", "two.cs16 --antennas 2"] {
        let result = folder.json(&format!("rx --radio file:{source} --output out"));
        assert!(
            folder.read("out") == sent && (number(&result["snr_db"]) - 13.5).abs() < 0.2,
            "{result}"
        );
    }
    let second = folder
        .read("two.sigmf-data")
        .chunks(8)
        .skip(1)
        .step_by(2)
        .flatten()
        .copied()
        .collect::<Vec<_>>();
    folder.write("second.cf32", second);
    for source in ["two.sigmf-meta --antennas 1", "second.cf32"] {
        let result = folder.run(&format!("rx --radio file:{source} --json")).exits(1).json();
        assert!((number(&result["snr_db"]) - 10.5).abs() < 0.2, "{result}");
    }

    folder.run("rx --radio file:two.cs16 --antennas 3").exits(2).says("give 1 or 2");
    for (channels, message) in [
        (json!(1), "holds one channel"),
        (json!(4), "core:num_channels is 4"),
        (json!("two"), "core:num_channels"),
    ] {
        meta["global"]["core:num_channels"] = channels;
        folder.write("two.sigmf-meta", meta.to_string());
        folder.run("rx --radio file:two.sigmf-meta --antennas 2").exits(1).says(message);
    }
}

#[test]
fn a_virtual_b210_receives_on_two_antennas_within_its_rules() {
    let snr_db = |antennas: usize| {
        let air = Air::new("--wait-for 2 --loss 50");
        let sent = air.folder.random("in", 60_000);
        let rx = air.start("b", "b210", &format!("rx --antennas {antennas} --output out"));
        air.start("a", "b210", "tx --efficiency 2 --input in").finish().exits(0);
        let result = rx.finish().exits(0).json();
        assert!(air.folder.read("out") == sent);
        number(&result["snr_db"])
    };
    let gain_db = snr_db(2) - snr_db(1);
    assert!((gain_db - 3.0).abs() < 0.2, "{gain_db}");

    let air = Air::new("");
    air.start("b", "b210", "rx --antennas 2 --rate 40M").finish().exits(2).says("30.72 MHz");
    air.start("b", "hackrf", "rx --antennas 2").finish().exits(2).says("has one receiver");
}

/// A B210 refuses two receivers beside one transmitter, and so does its twin.
#[test]
fn a_link_on_two_antennas_also_sends_and_its_peer_sees_the_gain() {
    let air = Air::new("--wait-for 2 --loss 55");
    let sent = air.folder.random("in", 200_000);
    let ends = [("a", "--input in"), ("b", "--antennas 2 --output out")];
    let [a, b] = ends
        .map(|(end, flags)| air.start(end, "b210", &format!("link --rate 2M {flags}")))
        .map(|end| end.finish().exits(0).json());
    assert!(air.folder.read("out") == sent);
    assert!((number(&a["snr_db"]) - number(&b["snr_db"]) - 3.0).abs() < 1.0, "{a} {b}");
}

#[test]
fn a_direct_and_a_relayed_copy_meet_the_closed_form() {
    // γ₀ + γ₁γ₂/(γ₁ + γ₂ + 1), with both hops alike.
    let total = |direct_db: f64, hop_db: f64| {
        let [direct, hop] = [direct_db, hop_db].map(|db| 10f64.powf(db / 10.0));
        direct + hop * hop / (2.0 * hop + 1.0)
    };
    let folder = Folder::new();
    let result = folder.json(
        "sim --modem qpsk --code none --relay --snr 6 --direct-snr 3 --errors 1M --max-blocks 3k",
    );
    let ber = number(&result["points"][0]["ber"]);
    assert!((ber / q(total(3.0, 6.0).sqrt()) - 1.0).abs() < 0.03, "{ber}");

    // 12.75 and 12.0 dB, where frames need 12.52 and Shannon's limit is 11.76.
    for (direct_db, hop_db, expected_db, frames) in
        [(8.0, 14.07, 12.75, 97.0..101.0), (8.0, 12.91, 12.0, 0.0..3.0)]
    {
        assert!((10.0 * total(direct_db, hop_db).log10() - expected_db).abs() < 0.02);
        let count = delivered(
            &folder,
            &format!("--relay --snr {hop_db} --direct-snr {direct_db} --frames 100"),
        );
        assert!(frames.contains(&count), "{count} at {expected_db} dB");
    }
    folder.run("loopback --direct-snr 3").exits(2).says("--relay");
}

#[test]
fn three_virtual_b210s_deliver_what_neither_path_can_alone() {
    let run = |direct: &str, relayed: &str| {
        let air = Air::new(&format!(
            "--wait-for 3 --path a=source,b=end,loss={direct} --path a=relay,b=end,loss={relayed}"
        ));
        air.folder.random("in", 90_000);
        let _relay = air.start("relay", "b210", "relay");
        let rx = air.start("end", "b210", "rx --idle 0.2");
        air.start("source", "b210", "tx --efficiency 4 --input in --relay-slot 0.01")
            .finish()
            .exits(0);
        rx.finish().json()
    };
    let both = run("54.5", "54.5");
    assert!(both["complete"] == true && both["frames_combined"] == 60, "{both}");
    for alone in [run("54.5", "none"), run("none", "54.5")] {
        assert!(alone["headers_valid"] == 60 && alone["frames_delivered"] == 0, "{alone}");
    }
}
