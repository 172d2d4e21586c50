//! Relays that decode, several relays, and a link that finds its route.

use std::io::Write;

use crate::links::swap;
use crate::support::{Folder, in_parallel, number};
use crate::virtual_air::Air;

#[test]
fn decoding_over_two_equal_hops_needs_the_snr_of_one() {
    let folder = Folder::new();
    let [one, two] = ["", "--relay --forwarding decode"].map(|route| {
        number(&folder.threshold(&format!("--efficiency 4 --errors 40 {route}"), 0.1)["snr_db"])
    });
    assert!((-0.05..0.2).contains(&(two - one)), "{one} {two}");
    for scheme in ["--efficiency 4", "--efficiency 4 --frame-version 3", "--modem qam64"] {
        let line = format!("loopback {scheme} --relay --forwarding decode --cfo 20k --frames 30");
        assert_eq!(folder.json(&format!("{line} --snr 13.2"))["frames_delivered"], 30);
    }
}

#[test]
fn a_frame_that_the_relay_cannot_decode_is_dropped_or_in_auto_amplified() {
    let folder = Folder::new();
    // The direct copy has 10.5 dB and the amplified one 10, where 12.4 are needed.
    let route = "--relay --snr 10.5 --second-snr 22 --direct-snr 10.5 --frames 20 --json";
    for (mode, delivered) in [("decode", 0), ("auto", 20)] {
        let line = format!("loopback --efficiency 4 --forwarding {mode} {route}");
        assert_eq!(folder.run(&line).json()["frames_delivered"], delivered);
    }
}

/// The chance that a frame's SNR stays under `x` times the mean of three Rayleigh paths (Laneman, Tse and Wornell, 2004).
fn outage(mode: &str, x: f64) -> f64 {
    let grid = |end: f64| (0..400).map(move |i| (f64::from(i) + 0.5) / 400.0 * end);
    let (one, two) = (1.0 - (-x).exp(), 1.0 - (1.0 + x) * (-x).exp());
    // With a first hop of g, the second must stay under this for the amplified copy to stay under y.
    let noise = x / NEEDED;
    let amplified =
        |g: f64, y: f64| if g > y { 1.0 - (-y * (g + noise) / (g - y)).exp() } else { 1.0 };
    let with_direct =
        |g: f64| grid(x).map(|d| (-d).exp() * amplified(g, x - d)).sum::<f64>() * x / 400.0;
    let first_hops =
        |share: f64| grid(share).map(|u| with_direct(-(1.0 - u).ln())).sum::<f64>() * share / 400.0;
    match mode {
        "none" => one,
        "decode" => one * one + (1.0 - one) * two,
        "auto" => first_hops(one) + (1.0 - one) * two,
        _ => first_hops(1.0),
    }
}

/// The SNR at which half of the frames of 200 bytes at 1 bit pass: 0.6 dB.
const NEEDED: f64 = 1.148;

#[test]
fn on_rayleigh_paths_each_mode_has_the_outage_of_its_closed_form() {
    let folder = Folder::new();
    let paths = "--channel block-rayleigh --relay --snr 7 --direct-snr 7";
    for mode in ["none", "amplify", "decode", "auto"] {
        let line =
            format!("sim --efficiency 1 --payload 200 --errors 500 {paths} --forwarding {mode}");
        let lost = number(&folder.json(&line)["points"][0]["bler"]);
        let [least, most] = [7.5, 6.5].map(|db| outage(mode, NEEDED / 10f64.powf(db / 10.0)));
        assert!((least..most).contains(&lost), "{mode}: {least} {lost} {most}");
    }
}

#[test]
fn three_relays_forward_each_frame_once_in_a_row_or_side_by_side() {
    let in_a_row = ["s,b=r2", "s,b=r3", "s,b=d", "r1,b=r3", "r1,b=d", "r2,b=d"];
    let cases = [
        (&in_a_row[..], "amplify", "--efficiency 2", 0.0),
        (&in_a_row, "decode", "--efficiency 4 --frame-version 3", 0.0),
        (&["s,b=d"], "auto", "--efficiency 4 --frame-version 3", 2.0),
    ];
    for (cut, mode, scheme, copies) in cases {
        let paths = String::from_iter(cut.iter().map(|own| format!(" --path a={own},loss=none")));
        let air = Air::new(&format!("--wait-for 5 --loss 40 {paths}"));
        let sent = air.folder.random("in", 60_000);
        let relays = [1, 2, 3].map(|own| {
            let line = format!("relay --rate 1M --position {own} --forwarding {mode} --idle 0.5");
            air.start(&format!("r{own}"), "b210", &line)
        });
        let rx = air.start("d", "b210", "rx --rate 1M --output out --duration 2.5");
        let tx = air.start("s", "b210", &format!("tx --rate 1M --input in {scheme} --relays 3"));
        let frames = tx.finish().exits(0).json()["frames_sent"].clone();
        for relay in relays {
            assert_eq!(relay.finish().exits(0).json()["bursts_forwarded"], frames);
        }
        let rx = rx.finish().exits(0).json();
        assert!(air.folder.read("out") == sent && rx["frames_foreign"] == 0, "{rx}");
        assert_eq!(number(&rx["frames_duplicate"]), copies * number(&frames));
    }
}

/// With no flag, beside the better fixed route: through the relay, or with none on the air.
#[test]
fn a_link_takes_the_relay_only_where_that_carries_more() {
    in_parallel([("none", "--relay-guard 0.02", 3), ("50", "", 2)], |(loss, fixed, radios)| {
        let goodput = |flags: &str, radios: usize| {
            let air =
                Air::new(&format!("--wait-for {radios} --loss 50 --path a=a,b=b,loss={loss}"));
            let _relay = (radios == 3).then(|| air.start("r", "b210", "relay --rate 1M"));
            let flags = format!("--rate 1M {flags}");
            number(&swap(&air, ["b210"; 2], 900_000, [&flags; 2])[0]["goodput_bps"])
        };
        // The ends' random numbers decide who starts, and what the first turns lose, so it takes a median.
        let best = goodput(fixed, radios);
        let mut runs = [(); 3].map(|()| goodput("", 3));
        runs.sort_by(f64::total_cmp);
        let found = runs[1];
        assert!(found > 0.85 * best, "{loss}: {found} beside {best}");
    });
}

#[test]
fn a_link_loses_no_byte_when_its_relay_is_killed_and_restarted() {
    let air = Air::new("--wait-for 3 --loss 40 --path a=a,b=b,loss=none");
    let sent = air.folder.random("in", 120_000);
    let relay = air.start("r", "b210", "relay --rate 1M --forwarding auto");
    let receiver = air.start("b", "b210", "link --rate 1M --output out --timeout 1000");
    let sender = air.start("a", "b210", "link --rate 1M --input - --timeout 1000");
    let mut sender = sender.once_it_says("link is up");
    let mut input = sender.child.stdin.take().unwrap();
    input.write_all(&sent[..60_000]).unwrap();
    relay.signal("KILL").finish();
    input.write_all(&sent[60_000..]).unwrap();
    drop(input);
    let sender = sender.once_it_says("link is down");
    let _relay = air.start("r", "b210", "relay --rate 1M");
    sender.finish().exits(0);
    receiver.finish().exits(0);
    assert!(air.folder.read("out") == sent);
}
