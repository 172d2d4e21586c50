//! `tx`, `rx`, `devices` and `selftest` on virtual radios, through libSoapySDR.

use std::io::Write;

use serde_json::Value;

use crate::support::{Folder, Outcome, in_parallel, number};
use crate::virtual_air::Air;

pub const KINDS: [&str; 2] = ["b210", "hackrf"];

/// Sends `in` from node a to node b. Returns how `tx` and `rx` ended.
pub fn transfer(air: &Air, kinds: [&str; 2], tx: &str, rx: &str) -> (Outcome, Outcome) {
    let rx = air.start("b", kinds[1], &format!("rx --output out --idle 1.5 {rx}"));
    (air.start("a", kinds[0], &format!("tx --input in {tx}")).finish(), rx.finish())
}

/// Whatever `rx` kept is either what was sent, or inside a range that it named as missing.
#[track_caller]
pub fn assert_nothing_corrupt(folder: &Folder, sent: &[u8], result: &Value) {
    let mut expected = sent.to_vec();
    for range in result["missing"].as_array().unwrap() {
        expected[number(&range[0]) as usize..number(&range[1]) as usize].fill(0);
    }
    let kept = folder.read(if result["complete"] == true { "out" } else { "out.partial" });
    assert!(expected.starts_with(&kept) && expected[kept.len()..].iter().all(|&byte| byte == 0));
}

#[test]
fn one_short_frame_arrives_from_a_sender_that_exits_at_once() {
    for (from, to) in KINDS.into_iter().flat_map(|from| KINDS.map(|to| (from, to))) {
        let air = Air::new("--wait-for 2");
        air.folder.write("in", "hi");
        let (tx, rx) = transfer(&air, [from, to], "", "");
        assert_eq!(tx.exits(0).json()["underflows"], 0);
        assert_eq!(rx.exits(0).json()["frames_delivered"], 1, "{from} to {to}");
        assert_eq!(air.folder.read("out"), b"hi");
    }
}

#[test]
fn a_lock_step_run_repeats_exactly_and_its_recordings_replay() {
    let record = || {
        let air = Air::new("--wait-for 2 --node name=a,ppm=15 --node name=b,ppm=-15");
        air.folder.random("in", 50_000);
        let (_, rx) = transfer(
            &air,
            ["b210"; 2],
            "--record sent.sigmf",
            "--record heard.sigmf --duration 0.1",
        );
        let result = rx.exits(0).json();
        assert!((number(&result["cfo_hz"]) - 73_500.0).abs() < 50.0, "{result}");
        assert!((number(&result["clock_ppm"]) - 30.0).abs() < 2.0, "{result}");
        air
    };
    let (air, again) = (record(), record());
    assert!(air.folder.read("heard.sigmf-data") == again.folder.read("heard.sigmf-data"));
    assert!(
        (number(&air.folder.json("rx --radio file:heard.sigmf-meta")["cfo_hz"]) - 73_500.0).abs()
            < 50.0
    );

    let rx = air.start("b", "hackrf", "rx --output replayed").once_it_says("Listening");
    air.start("a", "hackrf", "tx --replay sent.sigmf").finish().exits(0);
    rx.finish().exits(0);
    assert!(air.folder.read("replayed") == air.folder.read("in"));
}

#[test]
fn the_stream_recovers_from_overflow_underflow_and_stall() {
    for kind in KINDS {
        for (node, fault, counter, advice) in [
            ("b", "overflow", "overflows", "lower --rate"),
            ("b", "stall", "restarts", "was restarted"),
            ("a", "stall", "restarts", "was restarted"),
            ("a", "underflow", "underflows", "ran out of samples"),
        ] {
            let air = Air::new(&format!("--wait-for 2 --fault node={node},kind={fault},at=0.25"));
            let sent = air.folder.random("in", 300_000);
            // Long enough on the air to outlast a stall.
            let (tx, rx) =
                transfer(&air, [kind; 2], "--rate 2M --gap 9000", "--rate 2M --record heard.sigmf");
            let tx = if node == "a" { tx.exits(1).says("did not leave") } else { tx.exits(0) };
            let result = rx.json();
            assert_nothing_corrupt(&air.folder, &sent, &result);
            assert!(
                result["missing"].as_array().unwrap().iter().all(|range| number(&range[1]) < 3e5),
                "{kind} {fault}: {result}"
            );
            let faulty = if node == "a" { tx } else { rx };
            assert_eq!(faulty.says(advice).json()[counter], 1, "{kind} {fault}");
            let meta: Value = serde_json::from_slice(&air.folder.read("heard.sigmf-meta")).unwrap();
            assert_eq!(meta["annotations"].as_array().unwrap().len(), usize::from(node == "b"));
        }
    }
}

#[test]
fn an_unplugged_radio_ends_the_run_and_the_data_is_saved() {
    let cases = KINDS.into_iter().flat_map(|kind| [(kind, "a"), (kind, "b")]);
    in_parallel(cases, |(kind, node)| {
        let air = Air::new(&format!("--wait-for 2 --fault node={node},kind=unplug,at=0.5"));
        let sent = air.folder.random("in", 600_000);
        let (tx, rx) = transfer(&air, [kind; 2], "--rate 2M", "--rate 2M");
        let rx = rx.exits(1).says("out.partial");
        assert!(number(&rx.json()["bytes_delivered"]) > 10_000.0);
        assert_nothing_corrupt(&air.folder, &sent, &rx.json());
        if node == "a" { tx } else { rx }.exits(1).says("Was it unplugged?");
    });
}

#[test]
fn a_signal_stops_a_sender_whose_input_is_idle_and_a_receiver_keeps_what_it_has() {
    for (kind, signal) in [("b210", "INT"), ("hackrf", "TERM")] {
        let air = Air::new("--clock wall");
        let rx =
            air.start("b", kind, "rx --rate 2M --output out --idle 100").once_it_says("Listening");
        let mut tx = air.start("a", kind, "tx --rate 2M").once_it_says("Sending");
        tx.child.stdin.as_mut().unwrap().write_all(&[7; 30_000]).unwrap();
        let rx = rx.once_it_says(" decoded at ");
        tx.signal(signal).finish().exits(1).says("interrupted");
        rx.signal(signal).finish().exits(1).says("to the end");
        assert!(air.folder.read("out.partial").contains(&7));
    }
}

#[test]
fn overload_drops_whole_frames_and_says_so() {
    let folder = Folder::new();
    let sent = folder.random("in", 3_000_000);
    folder.json("loopback --input in --modem learned8 --snr 17 --gap 0 --record busy.cs8");
    let air = Air::in_folder(folder, "--clock wall --node name=b,play=busy.cs8");
    // The reference decoder is far too slow for this rate on any machine.
    let rx = air
        .start("b", "hackrf", "rx --rate 4M --decoder reference --duration 0.8 --output out")
        .finish();
    let result = rx.exits(1).says("whole frames are being dropped").json();
    assert!(
        number(&result["frames_delivered"]) + number(&result["frames_duplicate"])
            > 0.9 * number(&result["frames_detected"])
    );
    assert_nothing_corrupt(&air.folder, &sent, &result);
}

#[test]
fn selftest_finds_clipping_and_its_gain_mends_it() {
    for (kind, hot) in [("b210", "70"), ("hackrf", "60")] {
        let test = |gain: &str| {
            let air = Air::new("--wait-for 2");
            air.folder.random("in", 200_000);
            let _tx = air.start("a", kind, "tx --input in");
            air.start("b", kind, &format!("selftest --duration 0.2 --rx-gain {gain}")).finish()
        };
        let clipped = test(hot).exits(1).says("lower the receive gain").json();
        let mended = test(clipped["recommended_rx_gain"].as_str().unwrap()).exits(0).json();
        assert!(
            mended["clipping"] == false && number(&mended["frames_detected"]) > 50.0,
            "{mended}"
        );
    }
}

#[test]
fn settings_are_checked_and_read_back() {
    let air = Air::new("--node name=a --node name=b");
    air.folder.write("hot.toml", "tx-gain = 80\ntx-radio = \"file:out.cf32\"");
    let listed = air.folder.json("devices --radio driver=mynah,air=air");
    assert_eq!(
        listed["devices"],
        serde_json::json!(["driver=mynah,node=a", "driver=mynah,node=b"])
    );
    for (kind, flags, status, message) in [
        (
            "b210",
            "--lo-offset 6M --clock-source external --rx-antenna tx/rx --gain 30",
            0,
            "gain PGA=30",
        ),
        (
            "b210",
            "--config hot.toml --gain 10 --transmit",
            0,
            "Sending on virtual B210: 2.45 GHz, 20 MS/s, gain PGA=10",
        ),
        ("hackrf", "--gain 60", 0, "LNA=32,AMP=0,VGA=28"),
        ("b210,master_clock_rate=30e6", "", 2, "the radio made it 7.5 MS/s"),
        ("b210", "--transmit --tx-freq 7G", 2, "tuned to 6 GHz"),
        ("hackrf", "--transmit --tx-freq 7G", 2, "from 1 MHz to 6 GHz"),
        ("hackrf", "--rate 40M", 2, "from 2 MS/s to 20 MS/s"),
        ("b210", "--rate 20M --lo-offset 8M", 0, "Listening"),
        ("b210,master_clock_rate=20e6", "--rate 20M --lo-offset 8M", 2, "room for 1.4 MHz"),
        ("b210", "--rate 40M --lo-offset 8M", 2, "master clock of 40 MHz"),
        ("hackrf", "--lo-offset 1M", 2, "cannot make up an offset"),
        ("b210", "--gain 90", 2, "from 0 to 76 dB"),
        ("b210", "--clock-source moon", 2, "internal, external, gpsdo"),
        ("moon", "", 1, "b210, hackrf"),
    ] {
        air.start("a", kind, &format!("selftest --duration 0.02 {flags}"))
            .finish()
            .exits(status)
            .says(message);
    }
    air.folder
        .run("tx --radio driver=mynah,air=air,node=a")
        .exits(2)
        .says("never chooses a frequency");
    air.folder.run("rx --radio serial=1 --freq 1G").exits(2).says("give driver=NAME");
    air.folder
        .run("rx --radio driver=mynah,air=absent,node=a --freq 1G")
        .exits(1)
        .says("start `mynah air` first");
    air.folder.run("air --socket air").exits(1).says("another `mynah air` is running");

    let rx = air.start("a", "b210", "rx").once_it_says("Listening");
    air.process.signal("KILL");
    rx.finish().exits(1).says("the virtual air has gone");
}

#[test]
fn seify_drives_its_dummy_radio() {
    let folder = Folder::new();
    folder.write("in", "hi");
    assert_eq!(folder.json("tx --radio seify:driver=dummy --freq 1G --input in")["frames_sent"], 1);
    let rx = folder.run("rx --radio seify:driver=dummy --freq 1G --rate 1M --duration 0.01 --json");
    assert_eq!(rx.exits(1).json()["samples"], 10_000);
}
