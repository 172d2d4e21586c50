//! `link` among other stations, and when its user stops it.

use crate::support::number;
use crate::virtual_air::Air;

/// Starts four ends together. Each sends a file that starts with its index. Returns whose each got.
fn two_pairs(flags: [&str; 4]) -> [usize; 4] {
    let air = Air::new("--wait-for 4");
    let content = air.folder.random("content", 300_000);
    let ends = [0, 1, 2, 3].map(|i| {
        air.folder.write(&format!("{i}.in"), [&[i as u8], &content[..]].concat());
        let line = format!("link --rate 2M --input {i}.in --output {i}.out {}", flags[i]);
        air.start(&format!("n{i}"), "b210", &line)
    });
    for end in ends {
        let result = end.finish().exits(0).json();
        assert!(number(&result["goodput_bps"]) > 0.8e6, "{result}");
    }
    [0, 1, 2, 3].map(|i| {
        let received = air.folder.read(&format!("{i}.out"));
        assert!(received[1..] == content);
        usize::from(received[0])
    })
}

#[test]
fn two_named_pairs_share_a_frequency() {
    let [red, blue] = ["--network red", "--network blue"];
    assert_eq!(two_pairs([red, blue, blue, red]), [3, 2, 1, 0]);
}

#[test]
fn four_ends_without_names_form_two_pairs() {
    let peers = two_pairs([""; 4]);
    assert!((0..4).all(|i| peers[i] != i && peers[peers[i]] == i), "{peers:?}");
}

#[test]
fn a_pair_gets_its_turns_beside_one_that_never_pauses() {
    let air = Air::new("");
    let start = |node, flags| air.start(node, "b210", &format!("link --rate 1M {flags}"));
    let busy = [
        start("a", "--network red --input /dev/zero"),
        start("b", "--network red --output /dev/null"),
    ];
    let mut busy = busy.map(|end| end.once_it_says("link is up"));
    let sent = air.folder.random("in", 200_000);
    for end in [start("c", "--network blue --input in"), start("d", "--network blue --output out")]
    {
        end.finish().exits(0);
    }
    assert!(air.folder.read("out") == sent);
    assert!(busy.iter_mut().all(|end| end.child.try_wait().unwrap().is_none()));
}

#[test]
fn ends_with_different_names_do_not_pair_and_say_why() {
    let air = Air::new("--wait-for 2");
    let ends = [("a", "--network red"), ("b", "")].map(|(end, flags)| {
        air.start(end, "b210", &format!("link --rate 1M --output {end} --timeout 1 {flags}"))
    });
    for end in ends {
        let result = end.finish().exits(1).says("give both ends the same --network").json();
        assert!(result["snr_db"].is_null(), "{result}");
    }
}

#[test]
fn a_hello_that_is_never_followed_up_does_not_hold_an_end() {
    let air = Air::new("--wait-for 2");
    let sent = air.folder.random("in", 50_000);
    let waiting = air.start("a", "b210", "link --rate 1M --input in --timeout 1000");
    // It sends on the pair's frequency and listens on another.
    air.start("x", "b210", "link --rate 1M --freq 2.47G --tx-freq 2.45G --output x --timeout 0.5")
        .finish()
        .exits(1);
    air.start("b", "b210", "link --rate 1M --output out").finish().exits(0);
    waiting.finish().exits(0);
    assert!(air.folder.read("out") == sent);
}

#[test]
fn a_third_station_during_an_outage_neither_ends_the_transfer_nor_gets_it() {
    // The third station is heard by a alone. It comes on the air as b goes off it.
    let air = Air::new(
        "--wait-for 3 --path a=b,b=c,loss=none --fault node=c,kind=outage,at=0,for=0.8 \
         --fault node=b,kind=outage,at=0.8,for=3",
    );
    let sent = air.folder.random("in", 800_000);
    let [a, b, c] = [("a", "--input in"), ("b", "--output out"), ("c", "--output c --timeout 3.5")]
        .map(|(end, flags)| air.start(end, "b210", &format!("link --rate 1M {flags}")));
    assert_eq!(c.finish().exits(1).says("no other end answered").json()["bytes_delivered"], 0);
    for end in [a, b] {
        assert!(number(&end.finish().exits(0).json()["air_seconds"]) > 3.0);
    }
    assert!(air.folder.read("out") == sent);
}

#[test]
fn ctrl_c_is_told_to_the_other_end() {
    for kind in ["b210", "hackrf"] {
        let air = Air::new("--wait-for 2");
        let ends =
            ["a", "b"].map(|end| air.start(end, kind, "link --rate 2M --input - --timeout 1000"));
        let [stopped, other] = ends.map(|end| end.once_it_says("link is up"));
        stopped.signal("INT").finish().exits(1).says("interrupted");
        other.finish().exits(1).says("the other end was stopped by its user");
    }
}
