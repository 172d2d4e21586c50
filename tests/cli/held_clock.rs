//! Nodes on lock-step air whose clock stands still: they say why, obey a signal, and never time out.

use std::io::Write;
use std::time::Duration;

use crate::radios::KINDS;
use crate::support::in_parallel;
use crate::virtual_air::{Air, Process};

/// Every kind of node, and a sender both with its last samples queued and with more to come.
const NODES: [&str; 10] = [
    "tx --input short",
    "tx --input long",
    "tx --replay tone.cs8",
    "rx",
    "relay",
    "selftest --transmit",
    "link --input short --output out",
    "exchange --role relay",
    "compare --role rx --feedback 127.0.0.1:0",
    "train air --role rx --out model --feedback 127.0.0.1:0",
];

/// Starts each node on an air that `hold` has made, and ends it with one signal once it says `reason`.
fn each_node_tells_and_obeys<T>(hold: impl Fn() -> (Air, T) + Sync, reason: &str) {
    in_parallel(KINDS.into_iter().zip(["TERM", "INT"]), |(kind, signal)| {
        // An exchange needs timed bursts, which a HackRF lacks.
        for line in NODES.iter().filter(|line| kind == "b210" || !line.starts_with("exchange")) {
            let (air, _holder) = hold();
            air.folder.write("short", "hi");
            air.folder.random("long", 3_000_000);
            air.folder.write("tone.cs8", [40; 20_000]);
            let ended = air.start("a", kind, line).once_it_says(reason).signal(signal).finish();
            assert!(matches!(ended.status, Some(0 | 1)), "{kind} {line}: {}", ended.stderr);
            assert_eq!(ended.stderr.matches(reason).count(), 1, "{kind} {line}");
            let served = air.process.signal("TERM").finish().json();
            assert_eq!(served["left_transmitting"], serde_json::json!([]), "{line}");
        }
    });
}

/// A sender with no input yet holds the clock.
fn holder(air: &Air) -> Process {
    air.start("idler", "b210", "tx --rate 2M").once_it_says("Sending")
}

#[test]
fn every_node_says_that_the_air_waits_for_radios_and_obeys_the_first_signal() {
    let reason = "the air waits for 3 radios (--wait-for) and has 1";
    each_node_tells_and_obeys(|| (Air::new("--wait-for 3 --json"), ()), reason);
}

#[test]
fn every_node_names_the_node_that_holds_the_clock_and_obeys_the_first_signal() {
    let hold = || {
        let air = Air::new("--json");
        let holder = holder(&air);
        (air, holder)
    };
    each_node_tells_and_obeys(hold, "the node 'idler' holds it");
}

#[test]
fn a_standstill_longer_than_every_timeout_changes_nothing_that_is_heard() {
    in_parallel(KINDS, |kind| {
        let heard = |standstill: Duration| {
            let air = Air::new("--wait-for 4 --path a=a,b=b,loss=none");
            let sent = air.folder.random("in", 20_000);
            let nodes = [
                ("b", "rx --output out --record heard.cs16"),
                ("r", "relay --idle 3"),
                ("a", "tx --input in --relay-guard 0.8"),
            ]
            .map(|(node, line)| air.start(node, kind, &format!("{line} --rate 2M")));
            let nodes = nodes.map(|node| node.once_it_says("Waiting for the air's clock"));
            let holder = holder(&air);
            std::thread::sleep(standstill);
            holder.signal("TERM").finish();
            for node in nodes {
                assert_eq!(node.finish().exits(0).json()["restarts"], 0, "{kind}");
            }
            assert!(air.folder.read("out") == sent, "{kind}");
            air.folder.read("heard.cs16")
        };
        // `rx` may read a little further once its file is whole.
        let [brief, long] = [0, 4].map(|seconds| heard(Duration::from_secs(seconds)));
        assert!(brief.starts_with(&long) || long.starts_with(&brief), "{kind}");
    });
}

#[test]
fn a_sender_whose_input_pauses_lets_its_frames_go() {
    let air = Air::new("--wait-for 2");
    let rx = air.start("b", "b210", "rx --rate 2M --output out --idle 100");
    let mut tx = air.start("a", "b210", "tx --rate 2M");
    tx.child.stdin.as_mut().unwrap().write_all(&[7; 30_000]).unwrap();
    rx.once_it_says(" decoded at ").signal("TERM").finish().exits(1);
    assert!(air.folder.read("out.partial").contains(&7));
}
