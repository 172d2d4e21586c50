//! Measured amplifiers, the waveform stages, and learning a predistorter.

use serde_json::Value;

use crate::support::{Folder, in_parallel, number};
use crate::virtual_air::{Air, Process};

/// Learned on `gan` for 4 bits and 45 dB.
const PREDISTORTER: &[u8] = include_bytes!("../samples/predistorter-v3.safetensors");
const LEAN: &str = "--frame-version 3 --efficiency 4";

fn with_predistorter() -> Folder {
    let folder = Folder::new();
    folder.write("pd", PREDISTORTER);
    folder
}

/// What `inspect` finds behind node a's amplifier when that sends with these `flags`, by a receiver 4 times as wide.
fn emission(folder: Folder, flags: &str) -> Value {
    folder.random("in", 60_000);
    let air = Air::in_folder(
        folder,
        "--wait-for 2 --loss 5 --node name=a,channel=gan,linewidth=0 --node name=b,linewidth=0",
    );
    let rx = air.start("b", "b210", "rx --rate 8M --rx-gain 20 --duration 0.15 --record wide.cf32");
    air.start("a", "b210", &format!("tx --rate 2M {LEAN} --input in {flags}")).finish().exits(0);
    rx.finish();
    air.folder.json("inspect wide.cf32 --rate 2M --oversample 4")
}

#[test]
fn every_frame_version_goes_through_the_stages_and_needs_no_flag_at_the_receiver() {
    in_parallel(["--modem qam16", "--efficiency 3", LEAN], |scheme| {
        let folder = Folder::new();
        let sent = folder.random("in", 40_000);
        let plain = folder.json(&format!("tx {scheme} --input in --radio file:plain.cf32"));
        let dense = folder.json(&format!("tx {scheme} --input in --radio file:a.sigmf-meta --oversample 4 --peak-limit 6 --record b.cf32"));
        assert!((number(&dense["samples"]) / number(&plain["samples"]) - 1.0).abs() < 0.01);
        assert!(folder.read("a.sigmf-data") == folder.read("b.cf32"));
        for source in ["a.sigmf-meta", "a.sigmf-meta --rate 20M", "b.cf32 --oversample 4"] {
            folder.json(&format!("rx --radio file:{source} --output out"));
            assert!(folder.read("out") == sent);
        }
        let found = folder.json("inspect a.sigmf-meta");
        assert!(
            number(&found["aclr_db"]) > 50.0 && found["mask"]["passes"] == true,
            "{scheme}: {}",
            found["mask"]
        );
        assert!((5.8..6.8).contains(&number(&found["peaks"][1]["db"])), "{}", found["peaks"]);
    });
}

#[test]
fn inspect_gives_the_duty_cycle_and_holds_a_file_to_a_mask() {
    let folder = Folder::new();
    folder.random("in", 60_000);
    let busy =
        number(&folder.json("tx --efficiency 4 --input in --radio file:a.cf32")["samples"]) - 512.0;
    folder
        .json("tx --efficiency 4 --input in --gap 15000 --oversample 3 --radio file:a.sigmf-meta");
    folder.write("tight.csv", "\u{feff}level_db;offset_hz\r\n0;9M\r\n-90;12M\r\n");
    let found = folder.json("inspect a.sigmf-meta --mask tight.csv");
    assert!(
        (number(&found["duty_cycle"]) - busy / (busy + 40.0 * 15_000.0)).abs() < 0.01,
        "{}",
        found["duty_cycle"]
    );
    assert!(
        (number(&found["occupied_bandwidth_hz"]) / 20e6 - 0.86).abs() < 0.03
            && found["mask"]["passes"] == false
    );
    // Gaussian samples pass 6.6 dB over their mean for 1% of the time.
    assert!((number(&found["peaks"][0]["db"]) - 6.63).abs() < 0.3, "{}", found["peaks"]);
    assert!(folder.json("inspect a.cf32")["aclr_db"].is_null());
    folder.write("bad.csv", "9e6,0\n1e6,-20\n");
    folder.run("inspect a.cf32 --mask bad.csv").exits(1).says("bad.csv").says("offsets that rise");
}

/// An independent prototype measured 35 dB on this amplifier at the default back-off.
#[test]
fn a_virtual_radios_amplifier_leaks_as_measured_until_it_is_predistorted() {
    let plain = emission(Folder::new(), "--oversample 4");
    assert!((number(&plain["aclr_db"]) - 35.0).abs() < 1.0, "{}", plain["aclr_db"]);
    let learned = emission(with_predistorter(), "--predistorter pd");
    assert!(
        number(&learned["aclr_db"]) > 45.0 && number(&learned["frames_valid"]) == 10.0,
        "{}",
        learned["aclr_db"]
    );
    assert!(number(&learned["peak_dbfs"]) < number(&plain["peak_dbfs"]) + 1.5);
}

fn both_ends(air: &Air, feedback: &str, flags: &str) -> [Process; 2] {
    let line = |role: &str, address: &str| {
        format!("train air --role {role} --out {role} --rate 5M --feedback {address}")
    };
    let rx = air.start("b", "b210", &line("rx", feedback));
    let rx = if feedback == "air" { rx } else { rx.once_it_says("Feedback on ") };
    let address = if feedback == "air" { feedback.into() } else { rx.after("Feedback on ") };
    [rx, air.start("a", "b210", &format!("{} --amplifier {flags}", line("tx", &address)))]
}

#[test]
fn two_processes_learn_an_amplifier_through_a_room() {
    let folder = Folder::new();
    folder.write("room.toml", "taps = [[0.12, -0.03], [0.86, 0], [0.39, 0.28], [-0.06, -0.05]]");
    let air = Air::in_folder(
        folder,
        "--wait-for 2 --loss 52 --node name=a,channel=gan,ppm=10 --node name=b,channel=room.toml,ppm=-10",
    );
    let [_, tx] = both_ends(&air, "127.0.0.1:0", "--aclr 45 --report page.html")
        .map(|end| end.finish().exits(0).json());
    assert!(number(&tx["gain_db"]) > 9.6 && number(&tx["air_seconds"]) < 10.0, "{tx}");
    assert_eq!(tx["candidates"].as_array().unwrap().len(), 5);
    assert!(
        air.folder.read("tx") == air.folder.read("rx")
            && !air.folder.path("tx.tx-checkpoint").exists()
    );
    assert_eq!(String::from_utf8(air.folder.read("page.html")).unwrap().matches("<svg").count(), 3);
    let folder = Folder::new();
    folder.write("pd", air.folder.read("tx"));
    assert!(number(&emission(folder, "--predistorter pd")["aclr_db"]) > 45.0);
}

#[test]
fn the_feedback_may_go_over_the_air_and_the_users_limit_holds() {
    let air = Air::new("--wait-for 2 --loss 45 --node name=a,channel=cmos");
    let [_, tx] =
        both_ends(&air, "air", "--aclr 30 --back-off 9").map(|end| end.finish().exits(0).json());
    assert!((9.0..9.5).contains(&number(&tx["back_off_db"])), "{tx}");
    let log = String::from_utf8(air.folder.read("tx.tx.log")).unwrap();
    assert!(log.lines().all(|line| number(&serde_json::from_str::<Value>(line).unwrap()["back_off_db"]) >= 9.0));
}

#[test]
fn an_interrupted_run_leaves_a_predistorter_and_goes_on_from_it() {
    let folder = Folder::new();
    let line =
        "train air --role both --channel cmos --amplifier --aclr 35 --snr 20 --out pd --resume";
    let run = Process::start(&mut folder.command(line));
    while std::fs::read_to_string(folder.path("pd.both.log")).map_or(0, |log| log.lines().count())
        < 4
    {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    run.signal("INT").finish().exits(1);
    assert_eq!(
        folder.json("loopback --predistorter pd.tx-checkpoint --frames 3 --snr 30")["frames_delivered"],
        3
    );
    folder.run(&line.replace("35", "40")).exits(1).says("another --aclr");
    folder.run(line).exits(0).says("Resuming at");
}

/// An independent prototype needed 16.4 dB of peak power for plain frames, and 5.7 with a predistorter.
#[test]
fn compare_sets_a_predistorter_against_plain_frames_at_their_best() {
    let result = with_predistorter()
        .json(&format!("compare --role both --channel gan --predistorter pd {LEAN} --frames 40"));
    assert!((number(&result["gain_db"]) - 10.4).abs() < 0.7, "{}", result["gain_db"]);
}

#[test]
fn both_senders_of_a_relayed_path_gain() {
    let folder = with_predistorter();
    let delivered = |flags: &str| {
        let outcome = folder
            .run(&format!("loopback --relay --channel gan {LEAN} --frames 20 --json {flags}"));
        number(&outcome.json()["frames_delivered"])
    };
    // The same noise for both: --snr is for the level of --back-off, by default 12 dB.
    assert_eq!(delivered("--predistorter pd --snr 12.5"), 20.0);
    assert_eq!(delivered("--oversample 4 --back-off 17.5 --snr 14.5"), 0.0);
}

#[test]
fn a_link_learns_its_amplifier_on_the_way() {
    let learned = Folder::new()
        .json("link --simulate --rate 4M --channel gan --dwell 4 --learn --aclr 45 --snr 16,16,16");
    // Plain frames keep the limit at a back-off of 17.5 dB, and so at 10.5 dB. No link carries 90% of Shannon's limit.
    let plain_bps = 0.9 * 4e6 * 54.0 / 64.0 * (1.0 + 10f64.powf(1.05)).log2();
    let goodput_bps = number(&learned["points"][2]["goodput_bps"]);
    assert!(goodput_bps > 1.15 * plain_bps && number(&learned["aclr_db"]) > 45.0, "{learned}");
}

/// At this drive the distortion is as strong as the noise.
#[test]
fn the_receiver_takes_out_what_an_amplifier_has_bent() {
    let result = Folder::new().json("loopback --channel gan --efficiency 6 --frame-version 3 --back-off 8 --snr 20.2 --frames 30");
    assert_eq!(result["frames_delivered"], 30);
}

#[test]
fn wrong_files_and_flags_are_named() {
    let folder = with_predistorter();
    folder.write("model", include_bytes!("../samples/model-v3.safetensors"));
    folder.write("cut", &PREDISTORTER[..PREDISTORTER.len() - 1]);
    folder.write("twice.csv", "input,gain_db,phase_deg\n0,0,0\n0.5,0,0\n0.5,-1,0\n");
    folder.write("twice.toml", "amplifier = 'twice.csv'");
    folder.write("none.toml", "amplifier = 'Missing.csv'");
    let cases = [
        ("loopback --modem pd", 1, "--predistorter"),
        ("loopback --predistorter model", 1, "no predistorter"),
        ("loopback --predistorter cut", 1, "not a whole"),
        ("loopback --predistorter pd --oversample 2", 2, "was learned at 4"),
        ("loopback --peak-limit 6", 2, "--oversample"),
        ("loopback --oversample 9", 2, "oversample"),
        ("loopback --channel twice.toml", 1, "input 0.5"),
        ("loopback --channel none.toml", 1, "Missing.csv"),
        ("loopback --predistorter pd --record pd", 2, "pd"),
        ("sim --channel gan --snr 5", 2, "loopback"),
        ("train air --role both --out new --amplifier", 2, "--aclr"),
        ("train air --role both --out new --amplifier --aclr 45 --oversample 2", 2, "3 or more"),
    ];
    for (line, status, words) in cases {
        folder.run(line).exits(status).says(words);
    }
    assert_eq!(folder.json("models show pd")["aclr_db"], 45);
}
