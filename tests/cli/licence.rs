//! A call sign, a duty cycle and a longest burst.

use crate::links::swap;
use crate::support::{Folder, in_parallel, number};
use crate::virtual_air::Air;

#[test]
fn inspect_finds_the_call_sign_and_a_duty_cycle_within_the_limit() {
    let folder = Folder::new();
    let sent = folder.random("in", 100_000);
    let licence =
        "--call-sign N0CALL/P --call-sign-interval 0.05 --duty-cycle 10% --max-burst 0.002";
    for scheme in ["--modem qam16", "--efficiency 4", "--efficiency 4 --frame-version 3"] {
        folder.json(&format!("tx {scheme} {licence} --input in --radio file:a.cs16"));
        let found = folder.json("inspect a.cs16");
        assert!((0.09..=0.1).contains(&number(&found["duty_cycle"])), "{found}");
        assert_eq!(found["call_signs"][0], "N0CALL/P");
        let result = folder.json("rx --radio file:a.cs16 --output out");
        assert!(folder.read("out") == sent && result["frames_foreign"] == 0);
    }
}

#[test]
fn what_cannot_be_kept_or_shown_is_refused() {
    let folder = Folder::new();
    folder.random("in", 9000);
    for (flags, why) in [
        ("--call-sign =1+1", "letters, digits"),
        ("--duty-cycle 10", "0.1% to 100%"),
        ("--max-burst 0.00005", "send less in each"),
    ] {
        folder.run(&format!("tx --input in --radio file:a.cs16 {flags}")).exits(2).says(why);
    }
}

#[test]
fn a_link_and_its_relay_keep_to_their_limits_and_name_themselves() {
    let air = Air::new(
        "--wait-for 4 --path a=a,b=b,loss=none --path a=a,b=c,loss=none --path a=b,b=c,loss=none",
    );
    let listener = air.start("c", "b210", "rx --rate 1M --duration 3 --record relay.cf32");
    let relay = air.start(
        "r",
        "b210",
        "relay --rate 1M --duty-cycle 0.25 --call-sign R1 --call-sign-interval 1 --duration 6",
    );
    let ends = ["A1", "B1"].map(|own| {
        format!("--rate 1M --duty-cycle 0.1 --call-sign {own} --call-sign-interval 0.7")
    });
    let [a, _] = swap(&air, ["b210"; 2], 150_000, [&ends[0], &ends[1]]);
    assert!(number(&a["goodput_bps"]) > 0.3e6, "{a}");
    let mut heard: Vec<String> =
        serde_json::from_value(listener.finish().json()["call_signs"].clone()).unwrap();
    heard.sort();
    assert_eq!(heard, ["A1", "B1", "R1"]);
    let found = air.folder.json("inspect relay.cf32 --rate 1M");
    assert!(number(&found["duty_cycle"]) <= 0.25, "{found}");
    relay.finish().exits(0);
}

#[test]
fn a_relay_keeps_up_with_a_source_that_has_the_same_limits() {
    in_parallel(["--max-burst 0.03", "--duty-cycle 0.2"], |limit| {
        let air = Air::new("--wait-for 3 --path a=a,b=b,loss=none");
        let sent = air.folder.random("in", 90_000);
        let relay = air.start("r", "b210", &format!("relay --rate 1M --idle 1 {limit}"));
        let rx = air.start("b", "b210", "rx --rate 1M --output out --idle 1");
        let line = format!("tx --rate 1M --input in --relay-guard 0.02 --call-sign A1 {limit}");
        air.start("a", "b210", &line).finish().exits(0);
        assert_eq!(relay.finish().exits(0).json()["frames_barred"], 0, "{limit}");
        rx.finish().exits(0);
        assert!(air.folder.read("out") == sent);
    });
}

#[test]
fn a_terminal_of_an_exchange_rests_between_its_slots_and_keeps_naming_itself() {
    let air = Air::new("--wait-for 4 --path a=c,b=r,loss=none --path a=c,b=b,loss=none");
    let sent = air.folder.random("in", 12_000);
    let line = "rx --rate 1M --duration 3 --record a.cf32 --frames-out a.csv";
    let listener = air.start("c", "b210", line);
    let _relay = air.start("r", "b210", "exchange --rate 1M --role relay");
    let b = air.start("b", "b210", "exchange --rate 1M --role b --output out");
    let licence = "--duty-cycle 0.1 --call-sign A1 --call-sign-interval 2";
    let a = air.start("a", "b210", &format!("exchange --rate 1M --role a --input in {licence}"));
    [a, b].into_iter().for_each(|end| drop(end.finish().exits(0)));
    listener.finish();
    assert!(air.folder.read("out") == sent);
    assert!(number(&air.folder.json("inspect a.cf32 --rate 1M")["duty_cycle"]) <= 0.1);
    assert!(String::from_utf8_lossy(&air.folder.read("a.csv")).matches("station").count() >= 2);
}
