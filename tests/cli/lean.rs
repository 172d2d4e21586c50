//! Version 3 frames, in each command.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::support::{Folder, number};

const LEAN: &str = "--frame-version 3 --efficiency";

#[test]
fn a_file_crosses_a_relay_and_rx_needs_no_flag() {
    let folder = Folder::new();
    let sent = folder.random("in", 300_000);
    let flags = "--subcarriers 1024 --cyclic-prefix 64 --pilots 48";
    folder.json(&format!("tx {LEAN} 9.125 {flags} --input in --radio file:a.cf32"));
    folder.json("relay --rx-radio file:a.cf32 --tx-radio file:b.cs16");
    let result = folder.json("rx --radio file:b.cs16 --output out");
    assert!(folder.read("out") == sent);
    assert_eq!((&result["frame_version"], &result["efficiency"]), (&3.into(), &9.125.into()));
    let shown = folder.run("inspect b.cs16").exits(0).stdout;
    assert!(String::from_utf8_lossy(&shown).contains("Every frame arrives"));
}

#[test]
fn two_antennas_and_a_direct_path_beside_a_relay_add_up() {
    let folder = Folder::new();
    for route in ["--snr 10 --antennas 2", "--relay --snr 13.5 --direct-snr 10"] {
        let result = folder.json(&format!("loopback {LEAN} 4 --frames 30 --cfo 9k {route}"));
        assert_eq!(result["frames_delivered"], 30, "{route}");
    }
}

#[test]
fn settings_of_another_version_are_refused_with_the_remedy() {
    let folder = Folder::new();
    for (flags, remedy) in [
        ("--efficiency 8", "add --frame-version 3"),
        ("--frame-version 3", "give --efficiency"),
        ("--frame-version 3 --efficiency 10.125", "up to 10"),
        ("--frame-version 3 --efficiency 4 --pilots 5", "8, 12, 24, 48"),
        ("--efficiency 4 --pilots 12", "--frame-version 3"),
        ("--frame-version 3 --efficiency 0.25 --payload 16000", "send less in each frame"),
    ] {
        folder.run(&format!("loopback {flags}")).exits(2).says(remedy);
    }
}

#[test]
fn a_modem_of_version_1_overrides_the_version_in_a_settings_file() {
    let folder = Folder::new();
    folder.write("a.toml", "frame-version = 3\nefficiency = 2\nframes = 2");
    for (flags, version) in [("", 3), ("--modem shaped3", 3), ("--modem qam16", 1)] {
        let result = folder.json(&format!("loopback --config a.toml {flags}"));
        assert_eq!(result["frame_version"], version);
    }
}

/// Each line is written only once the one before has arrived.
#[test]
fn a_line_crosses_pipes_and_a_relay_without_waiting_for_the_next() {
    let folder = Folder::new();
    let mut tx =
        folder.command(&format!("tx {LEAN} 4 --radio file:/dev/stdout --sample-format cf32"));
    let mut tx = tx.stdin(Stdio::piped()).spawn().unwrap();
    let mut relay =
        folder.command("relay --rx-radio file:- --tx-radio file:/dev/stdout --sample-format cf32");
    let mut relay = relay.stdin(tx.stdout.take().unwrap()).spawn().unwrap();
    let mut rx = folder.command("rx --radio file:/dev/stdin --sample-format cf32 --output -");
    let mut rx = rx.stdin(relay.stdout.take().unwrap()).spawn().unwrap();
    let (mut input, output) = (tx.stdin.take().unwrap(), rx.stdout.take().unwrap());
    let (tell, told) = std::sync::mpsc::channel();
    std::thread::spawn(move || BufReader::new(output).lines().try_for_each(|line| tell.send(line)));
    for line in ["one", "two", "three"] {
        writeln!(input, "{line}").unwrap();
        assert_eq!(told.recv_timeout(std::time::Duration::from_secs(60)).unwrap().unwrap(), line);
    }
    drop(input);
    assert!([tx, relay, rx].map(|mut own| own.wait().unwrap().success()) == [true; 3]);
}

#[test]
fn a_model_and_a_code_of_ones_own_serve_above_7_bits() {
    let folder = Folder::new();
    folder.json(&format!("train shape {LEAN} 8.125 --steps 3k --out mine"));
    folder.json(&format!("design-code {LEAN} 8.125 --modem mine --out mine.proto"));
    let result = folder.json("loopback --modem mine --code mine.proto --snr 27 --frames 8");
    assert_eq!((&result["frames_delivered"], &result["frame_version"]), (&8.into(), &3.into()));
}

#[test]
fn sim_puts_8_bits_within_a_decibel_of_shannon() {
    let result = Folder::new().json(&format!("sim {LEAN} 8 --target-bler 0.1 --errors 20"));
    assert!((0.3..1.0).contains(&number(&result["shannon_gap_db"])), "{result}");
}

/// The share of Shannon's limit that `link` carries once it has settled, and its scheme.
fn link_share(folder: &Folder, snr_db: f64, channel: &str, limit_bits: f64) -> (f64, String) {
    folder.write("channel.toml", channel);
    let flags = format!("--rate 20M --channel channel.toml --snr {snr_db},{snr_db} --dwell 0.25");
    let point = &folder.json(&format!("link --simulate {flags}"))["points"][1];
    let limit = 20e6 * 54.0 / 64.0 * limit_bits;
    (number(&point["goodput_bps"]) / limit, point["scheme"].to_string())
}

#[test]
fn link_takes_version_3_by_itself_and_fits_its_prefix_to_a_late_echo() {
    let folder = Folder::new();
    let (share, scheme) = link_share(&folder, 20.0, "", 101f64.log2());
    assert!((0.8..1.0).contains(&share) && scheme.contains("version 3"), "{share}: {scheme}");
    // The two paths have unit power together, and their phases differ evenly across the band.
    let bits = |i: u32| (1.0 + 100.0 * (1.0 + 0.8 * (f64::from(i) * 0.1).cos())).log2() / 63.0;
    let echo = "echoes = [{ delay = 0 }, { delay = 60, gain_db = -6 }]";
    let (share, scheme) = link_share(&folder, 20.0, echo, (0..63).map(bits).sum());
    assert!(share > 0.7, "{share}: {scheme}");
}

#[test]
fn link_leaves_out_the_bands_that_a_neighbour_holds() {
    let neighbour = "interferers = [{ level_dbfs = -17, bandwidth_hz = 3e6, offset_hz = 4e6 }]";
    let (_, scheme) = link_share(&Folder::new(), 20.0, neighbour, 1.0);
    assert!(scheme.contains("of 27 bands") && !scheme.contains("27 of"), "{scheme}");
}
