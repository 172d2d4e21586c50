//! `link`: simulated, and on virtual radios.

use std::io::Write;

use mynah::Stop;
use mynah::node::{Link, LinkConfig};
use mynah::radio::RadioConfig;
use serde_json::Value;

use crate::support::{Folder, number};
use crate::virtual_air::{Air, Process};

fn goodputs(flags: &str) -> Vec<f64> {
    let result = Folder::new().json(&format!("link --simulate --rate 4M {flags}"));
    result["points"].as_array().unwrap().iter().map(|point| number(&point["goodput_bps"])).collect()
}

#[test]
fn the_rate_follows_the_snr_up_and_down_and_keeps_up_with_fixed_schemes() {
    let adaptive = goodputs("--snr -3,-3,8,25,24,8,-3 --dwell 0.5");
    for (i, snr, scheme) in [
        (1, -3, "multirate8:17"),
        (2, 8, "learned4"),
        (3, 25, "learned8-56 --code wifi-1944-56"),
        (5, 8, "learned4"),
    ] {
        let fixed = goodputs(&format!("--snr {snr},{snr} --dwell 0.3 --modem {scheme}"))[1];
        assert!(fixed > 0.0 && adaptive[i] > 0.85 * fixed, "{snr} dB: {adaptive:?} beside {fixed}");
    }
    assert!(adaptive[6] > 0.5 * adaptive[1], "{adaptive:?}");
}

#[test]
fn it_goes_by_the_capacity_of_a_channel_that_bears_less_than_its_snr() {
    let folder = Folder::new();
    folder.write("notch.toml", "echoes = [{ delay = 0 }, { delay = 4, gain_db = -1 }]");
    let result = folder.json("link --simulate --rate 4M --channel notch.toml --snr 18 --dwell 2");
    // AWGN would bear 5.75 bits at this SNR.
    let lost = number(&result["frames_lost"]) / number(&result["frames_sent"]);
    assert!(lost < 0.15 && number(&result["goodput_bps"]) > 10e6, "{result}");
}

#[test]
fn a_simulated_transfer_outlasts_an_outage_and_fails_clearly_if_that_never_ends() {
    let folder = Folder::new();
    let sent = folder.random("in", 1_500_000);
    folder.json(
        "link --simulate --rate 2M --snr 20,-100,-100,20 --dwell 0.6 --input in --output out",
    );
    assert!(folder.read("out") == sent);

    folder
        .run("link --simulate --rate 2M --snr 20,-100 --timeout 1 --input in --output out")
        .exits(1)
        .says("silent for 1 s")
        .says("out.partial");
    let partial = folder.read("out.partial");
    assert!(!partial.is_empty() && sent.starts_with(&partial) && folder.read("out") == sent);
}

/// A file goes each way between nodes a and b.
pub fn swap(air: &Air, kinds: [&str; 2], bytes: usize, flags: [&str; 2]) -> [Value; 2] {
    let sent = [air.folder.random("a.in", bytes), air.folder.random("b.in", bytes / 3)];
    let start = |(i, end): (usize, &str)| {
        air.start(end, kinds[i], &format!("link --input {end}.in --output {end}.out {}", flags[i]))
    };
    let results = [(0, "a"), (1, "b")].map(start).map(|end| end.finish().exits(0).json());
    assert!([air.folder.read("b.out"), air.folder.read("a.out")] == sent);
    results
}

#[test]
fn two_b210s_take_turns_through_an_outage_and_an_overflow() {
    let air = Air::new(
        "--wait-for 2 --fault node=b,kind=outage,at=0.15,for=0.5 --fault node=a,kind=overflow,at=0.1",
    );
    let [a, b] = swap(&air, ["b210"; 2], 1_500_000, [""; 2]);
    // The ends' random ids decide whose turn the outage cuts.
    let lost = number(&a["frames_lost"]) + number(&b["frames_lost"]);
    assert!(lost > 0.0 && a["scheme"].as_str().unwrap().contains("in version 3"), "{a} {b}");
}

#[test]
fn on_two_frequencies_both_send_at_once() {
    let air = Air::new("--wait-for 2");
    let [by_turns, _] = swap(&air, ["b210"; 2], 1_500_000, [""; 2]);
    let air = Air::new("--wait-for 2");
    let [at_once, _] =
        swap(&air, ["b210"; 2], 1_500_000, ["--tx-freq 2.47G", "--freq 2.47G --tx-freq 2.45G"]);
    assert!(
        number(&at_once["goodput_bps"]) > 1.25 * number(&by_turns["goodput_bps"]),
        "{at_once} {by_turns}"
    );
}

#[test]
fn a_hackrf_links_with_either_kind() {
    for other in ["hackrf", "b210"] {
        swap(&Air::new("--wait-for 2"), ["hackrf", other], 300_000, ["--rate 2M"; 2]);
    }
}

#[test]
fn a_link_goes_through_a_relay() {
    let air = Air::new("--wait-for 3 --path a=a,b=b,loss=none");
    let _relay = air.start("r", "b210", "relay --rate 2M");
    swap(&air, ["b210"; 2], 300_000, ["--rate 2M --relay-guard 0.02"; 2]);
}

#[test]
fn standard_input_comes_out_at_the_other_end() {
    let air = Air::new("--wait-for 2");
    let mut ends = ["a", "b"].map(|end| {
        let line = format!("link --rate 2M --freq 2.45G --radio driver=mynah,air=air,node={end}");
        Process::start(air.folder.command(&line).stdin(std::process::Stdio::piped()))
    });
    for (end, text) in ends.iter_mut().zip(["hello", "and goodbye"]) {
        end.child.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
    }
    assert_eq!(ends.map(|end| end.finish().exits(0).stdout), [&b"and goodbye"[..], b"hello"]);
}

#[test]
fn a_peer_that_never_answers_or_restarts_is_a_clear_error() {
    let air = Air::new("");
    air.start("a", "b210", "link --rate 2M --output out --timeout 0.3")
        .finish()
        .exits(1)
        .says("no other end answered");
    assert!(!air.folder.path("out").exists());

    let air = Air::new("--wait-for 2");
    let stays = air.start("a", "b210", "link --rate 2M --output out --timeout 1000");
    let goes = air.start("b", "b210", "link --rate 2M --input -");
    let stays = stays.once_it_says("link is up");
    goes.signal("KILL").finish();
    let _again = air.start("b", "b210", "link --rate 2M --input -");
    stays.finish().exits(1).says("restarted");
}

#[test]
fn data_that_never_arrives_and_a_failure_at_the_other_end_are_clear_errors() {
    let air = Air::new("--wait-for 2");
    air.folder.random("in", 50_000);
    air.folder.write("model", include_bytes!("../samples/model-v1.safetensors"));
    let sender = air.start(
        "a",
        "b210",
        "link --rate 1M --input in --modem model --code wifi-1944-12 --timeout 0.3",
    );
    air.start("b", "b210", "link --rate 1M --output out")
        .finish()
        .exits(1)
        .says("has failed")
        .says("fingerprint c8b1e089");
    sender.finish().exits(1).says("no data has reached it");
}

#[test]
fn a_third_station_does_not_take_an_idle_links_place() {
    let air = Air::new("--wait-for 2");
    let ends = ["a", "b"]
        .map(|end| air.start(end, "b210", &format!("link --rate 1M --input - --output {end}")));
    let mut ends = ends.map(|end| end.once_it_says("link is up"));
    air.start("c", "b210", "link --rate 1M --output c --timeout 3")
        .finish()
        .exits(1)
        .says("paired with each other");
    ends.iter_mut()
        .for_each(|end| end.child.stdin.take().unwrap().write_all(b"still here").unwrap());
    assert_eq!(ends.map(|end| end.finish().exits(0).json()["bytes_delivered"].clone()), [10, 10]);
}

#[test]
fn training_needs_no_network_with_its_feedback_on_the_air() {
    let air = Air::new("--wait-for 2");
    air.folder.write("secret", "correct horse battery");
    let line = "train air --feedback air --secret-file secret --rate 2M --modem random --bits 2 --steps 20";
    let ends = [("a", "tx"), ("b", "rx")]
        .map(|(end, role)| air.start(end, "b210", &format!("{line} --role {role} --out {role}")));
    let [tx, _] = ends.map(|end| end.finish().exits(0).json());
    assert!(
        number(&tx["bmi_after"]) > number(&tx["bmi_before"]) + 0.3
            && number(&tx["frames_lost"]) < 12.0,
        "{tx}"
    );
    assert!(air.folder.read("tx") == air.folder.read("rx"));
}

fn library_config(air: &Air, node: &str) -> LinkConfig {
    let address = format!("driver=mynah,air={},node={node}", air.folder.path("air").display());
    let mut config = LinkConfig::new(RadioConfig::new(&address));
    config.radio.rate = Some(2e6);
    config.radio.frequency = Some(2.45e9);
    config.traffic.output = Some(air.folder.path(&format!("{node}.out")));
    config
}

#[test]
fn a_program_swaps_files_with_the_command_through_the_library() {
    let air = Air::new("--wait-for 2");
    let sent = [air.folder.random("a.in", 200_000), air.folder.random("b.in", 70_000)];
    let command =
        air.start("b", "b210", "link --rate 2M --input b.in --output b.out --network lab");
    let mut config = library_config(&air, "a");
    config.traffic.input = Some(air.folder.path("a.in"));
    config.traffic.network = Some("lab".into());
    let mut came_up = false;
    let link = Link::open(&config, &Stop::default()).unwrap();
    let (outcome, report) = link.run(|progress| came_up |= progress.is_up);
    outcome.unwrap();
    command.finish().exits(0);
    assert!([air.folder.read("b.out"), air.folder.read("a.out")] == sent);
    assert!(came_up && report.traffic.complete);
    assert_eq!([report.traffic.bytes_sent, report.traffic.bytes_delivered], [200_000, 70_000]);
}

#[test]
fn the_library_refuses_a_bad_setting_and_a_stopped_link_is_no_success() {
    let air = Air::new("");
    let mut config = library_config(&air, "a");
    config.slot = Some(f64::NAN);
    let stop = Stop::default();
    assert!(matches!(Link::open(&config, &stop), Err(mynah::Error::Setting { .. })));

    config.slot = None;
    let (outcome, report) = Link::open(&config, &stop).unwrap().run(|_| stop.request());
    assert!(outcome.unwrap_err().to_string().contains("stopped") && !report.traffic.complete);
    assert!(!air.folder.path("a.out").exists());
}

#[test]
fn a_simulation_repeats_exactly() {
    let run =
        || Folder::new().json("link --simulate --rate 2M --channel b210 --snr 6,18 --dwell 0.2");
    let first = run();
    assert!(number(&first["bytes_delivered"]) > 0.0 && first == run(), "{first}");
}
