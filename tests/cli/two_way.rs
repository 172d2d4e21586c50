//! The two-way relay: its sum rate, its training, and an exchange on virtual radios.

use std::io::Read;

use serde_json::Value;

use crate::support::{Folder, number};
use crate::virtual_air::Air;

fn sum_rates(folder: &Folder, flags: &str) -> Vec<f64> {
    let result = folder.json(&format!("sim --two-way --max-blocks 600 {flags}"));
    result["points"].as_array().unwrap().iter().map(|point| number(&point["sum_rate"])).collect()
}

#[test]
fn af_matches_an_independent_computation_and_the_learned_relay_beats_both_baselines() {
    let [af, xor, learned] = ["qpsk", "qpsk --forwarding xor", "two-way2"]
        .map(|modem| sum_rates(&Folder::new(), &format!("--snr 0,5,10 --modem {modem}")));
    for (i, (expected, least)) in
        [(0.643, 0.65), (1.883, 2.12), (3.457, 3.87)].into_iter().enumerate()
    {
        assert!((af[i] - expected).abs() < 0.012, "{af:?}");
        assert!(learned[i] >= least && learned[i] > xor[i] - 0.005, "{learned:?} {xor:?}");
    }
    assert!(xor[2] > 3.9, "{xor:?}");
}

#[test]
fn the_shipped_models_are_no_worse_than_af_under_fading() {
    for (learned, plain) in [("two-way2", "qpsk"), ("two-way4", "qam16")] {
        let [ours, af] = [learned, plain].map(|modem| {
            sum_rates(&Folder::new(), &format!("--channel rayleigh --snr 5,15 --modem {modem}"))
        });
        assert!(ours.iter().zip(&af).all(|(ours, af)| ours > af), "{learned}: {ours:?} {af:?}");
    }
}

#[test]
fn more_knowledge_trains_to_a_higher_sum_rate() {
    let folder = Folder::new();
    let rates = ["none", "channel", "ideal"].map(|knowledge| {
        folder.json(&format!("train two-way --channel rayleigh --snr 10 --hidden 32 --steps 250 --knowledge {knowledge} --out m"));
        sum_rates(&folder, "--modem m --channel rayleigh --snr 10 --relay-plot r.svg")[0]
    });
    assert!(rates[0] + 0.5 < rates[1] && rates[1] + 0.3 < rates[2], "{rates:?}");
    assert_eq!(String::from_utf8(folder.read("r.svg")).unwrap().matches("<circle").count(), 16);
    folder.run("exchange --role relay --modem m").exits(2).says("--knowledge channel");
    folder.run("loopback --modem m").exits(1).says("two-way relaying");
}

/// Two files cross. The crystals are poor, and B is 17 samples further from the relay than A.
fn exchange(relay_flags: &str, faults: &str) -> [Value; 2] {
    let air = Air::new(&format!(
        "--wait-for 3 --node name=a,ppm=20 --node name=b,ppm=-17 --node name=r,ppm=3 --path a=a,b=b,loss=none \
         --path a=a,b=r,loss=45,delay=100e-9 --path a=b,b=r,loss=47,delay=2.2e-6 {faults}"
    ));
    let sent = [air.folder.random("a.in", 100_000), air.folder.random("b.in", 99_000)];
    let relay = air.start(
        "r",
        "b210",
        &format!("exchange --role relay --idle 0.1 --payload 2000 --lead 0.005 {relay_flags}"),
    );
    let ends = ["a", "b"].map(|end| {
        air.start(
            end,
            "b210",
            &format!("exchange --role {end} --input {end}.in --output {end}.out --timeout 1 --network lab"),
        )
    });
    let [a, _] = ends.map(|end| end.finish().exits(0).json());
    assert!([air.folder.read("b.out"), air.folder.read("a.out")] == sent);
    [relay.finish().exits(0).json(), a]
}

#[test]
fn two_files_cross_in_two_slots_at_nearly_twice_the_goodput_of_four() {
    let [learned, af, plain] =
        ["", "--modem qpsk", "--modem qpsk --slots 4"].map(|flags| exchange(flags, ""));
    assert_eq!(plain[0]["exchanges"], 0);
    for [relay, terminal] in [learned, af] {
        assert!(
            number(&relay["exchanges"]) > 50.0 && number(&relay["skew_samples"]).abs() <= 2.0,
            "{relay}"
        );
        assert_eq!((&terminal["frames_failed"], &terminal["late_bursts"]), (&0.into(), &0.into()));
        assert!(
            number(&terminal["goodput_bps"]) > 1.7 * number(&plain[1]["goodput_bps"]),
            "{terminal} {}",
            plain[1]
        );
    }
}

#[test]
fn an_exchange_outlasts_an_outage_and_overflows() {
    exchange(
        "--modem two-way4",
        "--fault node=a,kind=outage,at=0.08,for=0.06 --fault node=r,kind=overflow,at=0.2 --fault node=b,kind=overflow,at=0.25",
    );
}

#[test]
fn a_radio_without_timed_bursts_is_refused_and_a_missing_relay_is_named() {
    let air = Air::new("");
    air.start("h", "hackrf", "exchange --role relay")
        .finish()
        .exits(2)
        .says("cannot send at a set time");
    air.start("a", "b210", "exchange --role a --output out --timeout 0.2")
        .finish()
        .exits(1)
        .says("no beacon came");
    air.folder
        .run("exchange --role b --radio file:x.cf32 --output out")
        .exits(2)
        .says("cannot send at a set time");
}

#[test]
fn a_terminal_that_is_stopped_tells_the_other() {
    let air = Air::new("--wait-for 3 --path a=a,b=b,loss=none");
    let _relay =
        air.start("r", "b210", "exchange --role relay --rate 2M --modem qpsk --payload 2000");
    let start =
        |end, flags| air.start(end, "b210", &format!("exchange --role {end} --rate 2M {flags}"));
    let sender = start("a", "--input /dev/zero");
    let made = std::process::Command::new("mkfifo").arg(air.folder.path("pipe")).status();
    assert!(made.unwrap().success());
    let receiver = start("b", "--output pipe --timeout 1000");
    let mut pipe = std::fs::File::open(air.folder.path("pipe")).unwrap();
    pipe.read_exact(&mut [0]).unwrap();
    let sender = sender.signal("INT");
    pipe.read_to_end(&mut Vec::new()).unwrap();
    sender.finish().exits(1).says("interrupted");
    receiver.finish().exits(1).says("stopped by its user");
}
