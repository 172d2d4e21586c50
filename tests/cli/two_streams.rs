//! Two antennas at each end: simulated, in files, and on virtual B210s.

use crate::links::swap;
use crate::support::{Folder, number};
use crate::virtual_air::Air;

const PAIRED: &str = "--streams 2 --efficiency 4";

/// The rooms' capacity reaches 8 bits at 12.5 and 13.5 dB, and a linear detector's at 13.4 and 15.5.
#[test]
fn measured_rooms_carry_8_bits_within_1_5_db_of_their_capacity() {
    for (room, snr_db) in [("room1", 14.0), ("room2", 15.0)] {
        let flags = format!("--channel {room} --snr {snr_db} --cfo 49k --clock-ppm 20");
        let result = Folder::new().json(&format!("loopback {PAIRED} {flags} --frames 150"));
        assert_eq!(result["frames_delivered"], 150);
    }
}

#[test]
fn a_file_takes_half_the_time_and_crosses_a_relay_with_two_antennas() {
    let folder = Folder::new();
    let sent = folder.random("in", 1_500_000);
    let one = folder.json("tx --frame-version 3 --efficiency 4 --input in --radio file:one.cs8");
    let two = folder.json(&format!("tx {PAIRED} --input in --radio file:a.sigmf-meta"));
    assert!(number(&two["samples"]) < 0.52 * number(&one["samples"]), "{one} {two}");
    for mode in ["amplify", "decode"] {
        let radios = format!("--rx-radio file:a.sigmf-meta --tx-radio file:{mode}.sigmf-meta");
        folder.json(&format!("relay --antennas 2 --forwarding {mode} {radios}"));
        folder.json(&format!("rx --radio file:{mode}.sigmf-meta --output out"));
        assert!(folder.read("out") == sent);
    }
}

#[test]
fn a_receiver_with_one_antenna_says_that_it_needs_two() {
    let folder = Folder::new();
    folder.json(&format!("loopback {PAIRED} --channel room1 --frames 40 --record a.sigmf-meta"));
    let result = folder.run("rx --radio file:a.sigmf-meta --antennas 1 --json").exits(1).json();
    assert_eq!(result["diagnosis"]["cause"], "too_few_antennas");
}

#[test]
fn two_copies_add_up_and_a_narrow_neighbour_is_borne() {
    let folder = Folder::new();
    let neighbour = "interferers = [{ level_dbfs = -12, bandwidth_hz = 200e3, offset_hz = 3e6 }]";
    folder.write("c.toml", format!("mimo = 'room1'\n{neighbour}"));
    // Two antennas that each hear one stream need 12.4 dB, which neither copy has.
    for route in ["--relay --snr 14 --direct-snr 10.5", "--channel c.toml --snr 17"] {
        let result = folder.json(&format!("loopback {PAIRED} {route} --frames 60"));
        assert_eq!(result["frames_delivered"], 60, "{route}");
    }
}

fn goodput(folder: &Folder, flags: &str, snr_db: f64) -> f64 {
    let line = format!("link --simulate --rate 20M {flags} --snr {snr_db},{snr_db} --dwell 0.15");
    number(&folder.json(&line)["points"][1]["goodput_bps"])
}

#[test]
fn a_link_steers_two_streams_in_a_room_and_one_on_a_channel_of_rank_one() {
    let folder = Folder::new();
    assert!(goodput(&folder, "--streams 2 --channel room2", 25.0) > 180e6);
    folder.write("one.csv", "delay,rx,tx,re,im\n0,0,0,1,0\n0,0,1,0,1\n0,1,0,1,0\n0,1,1,0,1\n");
    folder.write("c.toml", "mimo = 'one.csv'");
    let [beamed, plain] = ["--streams 2", "--antennas 2"]
        .map(|flags| goodput(&folder, &format!("{flags} --channel c.toml"), 5.0));
    // The beam gains 3 dB, which takes Shannon's limit from 2.9 to 3.8 bits.
    assert!(beamed > 1.15 * plain, "{beamed} {plain}");
}

#[test]
fn virtual_b210s_send_two_streams_and_link_with_an_end_that_has_one_antenna() {
    let room = "--wait-for 2 --node name=a,channel=room1 --node name=b,channel=room1";
    let air = Air::new(room);
    let sent = air.folder.random("in", 400_000);
    let rx = air.start("b", "b210", "rx --antennas 2 --output out");
    air.start("a", "b210", &format!("tx {PAIRED} --input in")).finish().exits(0);
    rx.finish().exits(0);
    assert!(air.folder.read("out") == sent);
    for other in ["--rate 4M --streams 2", "--rate 4M"] {
        swap(&Air::new(room), ["b210"; 2], 900_000, ["--rate 4M --streams 2", other]);
    }
}

#[test]
fn each_antenna_has_its_predistorter_and_compare_counts_both_streams() {
    let folder = Folder::new();
    folder.write("pd", include_bytes!("../samples/predistorter-v3.safetensors"));
    let flags = "--channel gan --predistorter pd --second-predistorter pd --snr 12 --frames 40";
    assert_eq!(folder.json(&format!("loopback {PAIRED} {flags}"))["frames_delivered"], 40);
    let line = "compare --role both --streams 2 --efficiency 2 --channel room1 --frames 40";
    assert!(number(&folder.json(line)["gain_db"]) > 1.5);
}
