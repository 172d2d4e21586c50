//! Each reason why nothing arrives is provoked, and must get its own message.

use crate::support::{Folder, number};
use crate::virtual_air::Air;

#[track_caller]
fn diagnosed(folder: &Folder, line: &str, cause: &str, message: &str) {
    let result = folder.run(&format!("{line} --json")).exits(1).says(message).json();
    assert_eq!(result["diagnosis"]["cause"], cause, "{line}");
}

#[test]
fn a_bad_channel_is_named() {
    let folder = Folder::new();
    folder.write("hot.toml", "gain_db = 30\nadc_bits = 8");
    folder.write(
        "tone.toml",
        "tones = [{ offset_hz = 1e6, level_dbfs = -20 }]\ngain_db = -40\ndc_dbfs = -30",
    );
    for (flags, cause, message) in [
        ("--snr -30", "no_signal", "No burst was detected"),
        ("--snr -30 --back-off 60 --channel tone.toml", "no_signal", "No burst was detected"),
        ("--modem learned8 --channel hot.toml", "clipping", "clipping"),
        ("--cfo 3M", "offset", "bursts come 3 MHz from the centre"),
        ("--cfo -1.9M --snr 8", "offset", "bursts come -1.9 MHz"),
        ("--modem qam64 --clock-ppm 900", "damage", "clocks are too far apart"),
        ("--modem learned8 --snr 10", "low_snr", "too low for learned8"),
        ("--modem qpsk --code none --snr 6", "low_snr", "too low for qpsk"),
    ] {
        diagnosed(&folder, &format!("loopback --frames 50 {flags}"), cause, message);
    }
    assert!(folder.json("loopback --frames 50 --gain 30 --cfo 1.5M")["diagnosis"].is_null());
}

#[test]
fn scattered_echoes_are_named_and_the_advised_symbols_carry_frames() {
    let folder = Folder::new();
    for (profile, spread_ns, seed) in [("c", 2000, 1), ("c", 2000, 2), ("a", 1000, 1)] {
        folder.write(
            "c.toml",
            format!("tdl = {{ profile = '{profile}', delay_spread_ns = {spread_ns} }}"),
        );
        let line =
            format!("loopback --frames 10 --efficiency 2 --snr 30 --channel c.toml --seed {seed}");
        let diagnosis = &folder.run(&format!("{line} --json")).exits(1).json()["diagnosis"];
        assert_eq!(diagnosis["cause"], "echo", "{diagnosis}");
        let flags = diagnosis["message"].as_str().unwrap().split_once("both ends").unwrap().1;
        folder.json(&format!("{line} {}", flags.trim_end_matches('.')));
    }
}

#[test]
fn ends_that_differ_are_told_how() {
    let folder = Folder::new();
    folder.write("points.csv", "1,0\n0,1\n-1,0.1\n0,-1");
    for (flags, cause, message) in [
        ("--subcarriers 256", "no_header", "--subcarriers 256"),
        ("--cyclic-prefix 16", "no_header", "give --cyclic-prefix 16 here"),
        ("--data-subcarriers 40", "no_header", "give --data-subcarriers 40 here"),
        ("--modem points.csv", "missing_model", "give its file with --modem"),
    ] {
        folder.json(&format!("loopback --frames 20 --record a.cf32 {flags}"));
        diagnosed(&folder, "rx --radio file:a.cf32", cause, message);
    }
    folder.json("loopback --frames 1 --modem qpsk --record a.cf32");
    let samples = folder.read("a.cf32");
    folder.write("a.cf32", &samples[..samples.len() / 2]);
    diagnosed(&folder, "rx --radio file:a.cf32", "damage", "cut short");
}

#[test]
fn a_long_preamble_is_not_taken_for_another_rate() {
    let folder = Folder::new();
    folder.random("in", 5000);
    folder.json("tx --efficiency 1 --cyclic-prefix 16 --input in --radio file:a.cf32");
    diagnosed(&folder, "rx --radio file:a.cf32", "no_header", "no header was valid");
}

#[test]
fn a_sender_at_another_rate_is_told_by_its_symbols() {
    let air = Air::new("--wait-for 2");
    air.folder.random("in", 50_000);
    let rx = air.start("b", "b210", "rx --rate 10M --duration 0.3");
    air.start("a", "b210", "tx --input in").finish().exits(0);
    let result = rx.finish().exits(1).says("The sender may have --rate 8 MS/s").json();
    assert_eq!(result["diagnosis"]["cause"], "no_header");
}

#[test]
fn a_receiver_that_cannot_keep_up_says_so() {
    let folder = Folder::new();
    folder.json("loopback --modem learned8 --snr 15 --frames 100 --record a.cf32");
    // The file's first and last frames are cut off, so it is never complete.
    folder.write("b.cf32", &folder.read("a.cf32")[800_000..1_600_000]);
    let air = Air::in_folder(folder, "--clock wall --node name=b,play=b.cf32");
    let slow = "rx --rate 2M --threads 1 --decoder reference --demapper network";
    let rx = air.start("b", "b210", slow).once_it_says("cannot keep up").signal("TERM");
    assert_eq!(rx.finish().exits(1).json()["diagnosis"]["cause"], "slow_cpu");
}

#[test]
fn a_waiting_receiver_speaks_up_by_itself() {
    let air = Air::new("--clock wall");
    let waiting =
        ["rx", "relay"].map(|command| air.start(command, "b210", &format!("{command} --rate 1M")));
    for process in waiting {
        let outcome = process.once_it_says("nothing is arriving. No burst").signal("TERM").finish();
        assert_eq!(outcome.json()["diagnosis"]["cause"], "no_signal");
    }
}

#[test]
fn a_link_is_diagnosed_in_spite_of_its_own_echoes() {
    // The echoes clip, and are all that it hears.
    let air = Air::new("--leakage-loss 5");
    let line = "link --rate 1M --output out --timeout";
    let timed_out = air.start("a", "b210", &format!("{line} 1")).finish();
    let waiting = air.start("a", "b210", &format!("{line} 1e6"));
    let stopped = waiting.once_it_says("nothing is arriving. No burst").signal("TERM").finish();
    for outcome in [timed_out, stopped] {
        let result = outcome.exits(1).says("\nNo burst was detected").json();
        assert!(number(&result["samples_clipped"]) > 0.0, "{result}");
        assert_eq!(result["diagnosis"]["cause"], "no_signal");
    }
}

#[test]
fn short_reads_at_a_low_rate_show_level_and_clipping() {
    for rate in ["1M", "2M"] {
        let air = Air::new("--wait-for 2 --loss 0");
        air.folder.random("in", 50_000);
        let rx = air.start("b", "b210", &format!("rx --rate {rate} --duration 0.3"));
        air.start("a", "b210", &format!("tx --rate {rate} --modem qam256 --code none --input in"))
            .finish()
            .exits(0);
        assert_eq!(rx.finish().exits(1).json()["diagnosis"]["cause"], "clipping");

        let quiet = air.start("b", "b210", &format!("rx --rate {rate} --duration 0.1")).finish();
        let quiet = quiet.exits(1).says("the level was at most");
        assert!(!quiet.stderr.contains("-200 dBFS"), "{}", quiet.stderr);
    }
}
