//! The radios beside the B210 and the HackRF, each with its driver's habits.

use crate::radios::transfer;
use crate::support::{Folder, in_parallel, number};
use crate::virtual_air::Air;

/// The Pluto's filter starts out too narrow for these frames, and an IAMP above 0 dB would clip them.
#[test]
fn dense_frames_cross_from_and_to_each_kind() {
    let pairs = [
        (["x310", "pluto"], "--rate 4M", ""),
        (["pluto", "bladerf"], "--rate 4M", ""),
        (["bladerf", "lime"], "--rate 8M", ""),
        (["lime", "x310"], "--rate 8M", "--tx-gain 26"),
        (["b210", "rtlsdr"], "--rate 2M --freq 434M", ""),
        (["b210", "airspy"], "--rate 2.5M --freq 434M", ""),
    ];
    in_parallel(pairs, |(kinds, both, own)| {
        let air = Air::new("--wait-for 2 --node name=a,linewidth=0 --node name=b,linewidth=0");
        let sent = air.folder.random("in", 100_000);
        let (tx, rx) = transfer(&air, kinds, &format!("--efficiency 6 {both} {own}"), both);
        let (tx, rx) = (tx.exits(0).json(), rx.exits(0).json());
        assert!(air.folder.read("out") == sent && number(&rx["snr_db"]) > 24.0, "{kinds:?}: {rx}");
        assert_eq!(
            [&tx["underflows"], &tx["miscounts"], &rx["overflows"], &rx["miscounts"]],
            [0; 4]
        );
    });
}

#[test]
fn selftest_and_tx_fail_on_a_radio_that_loses_samples_without_a_report() {
    in_parallel(["pluto", "lime", "rtlsdr"], |kind| {
        let line = "selftest --rate 2M --freq 434M";
        assert_eq!(
            Air::new("").start("a", kind, line).finish().exits(0).json()["rate_sustained"],
            true
        );
        let air = Air::new("--fault node=a,kind=drop");
        let result = air.start("a", kind, line).finish().exits(1).json();
        let lost = number(&result["samples_lost"]) / number(&result["samples"]);
        assert!(
            result["rate_sustained"] == false && (0.006..0.012).contains(&lost),
            "{kind}: {result}"
        );
    });
    for (kind, fault, words) in
        [("pluto", "drop", "miscounts"), ("bladerf", "underflow,at=0.3", "underflows")]
    {
        let air = Air::new(&format!("--fault node=a,kind={fault}"));
        air.folder.random("in", 800_000);
        air.start("a", kind, "tx --rate 2M --efficiency 2 --input in")
            .finish()
            .exits(1)
            .says(words);
    }
}

#[test]
fn a_link_completes_where_writes_block_and_its_receiver_loses_nothing() {
    in_parallel([["pluto", "pluto"], ["bladerf", "lime"]], |kinds| {
        let air = Air::new("--wait-for 2");
        let sent = ["a.in", "b.in"].map(|name| air.folder.random(name, 600_000));
        let start = |(node, kind)| {
            air.start(node, kind, &format!("link --rate 2M --input {node}.in --output {node}.out"))
        };
        for end in [("a", kinds[0]), ("b", kinds[1])].map(start) {
            let result = end.finish().exits(0).json();
            assert_eq!(
                [&result["overflows"], &result["miscounts"], &result["underflows"]],
                [0; 3],
                "{result}"
            );
        }
        assert!([air.folder.read("b.out"), air.folder.read("a.out")] == sent, "{kinds:?}");
    });
}

#[test]
fn an_x310_times_its_bursts_as_a_b210_does() {
    let air = Air::new("--fault node=a,kind=overflow,at=0.05");
    let result = air.start("a", "x310", "selftest --duration 0.2").finish().exits(1).json();
    assert!(result["overflows"] == 1 && number(&result["samples_lost"]) > 0.0, "{result}");
    let air = Air::new("--fault node=a,kind=underflow,at=0.05");
    air.folder.random("in", 500_000);
    air.start("a", "x310", "tx --input in").finish().exits(1).says("underflows: 1");
}

#[test]
fn what_a_driver_would_only_pretend_to_do_is_refused() {
    let air = Air::new("");
    for (kind, line, words) in [
        ("airspy", "rx --freq 434M --rate 8M", "runs only at 10 MS/s and 2.5 MS/s"),
        ("lime", "rx --lo-offset 5M", "cannot make up an offset"),
        ("lime", "selftest --duration 0.01 --transmit --tx-gain 60", "from 0 to 52 dB"),
    ] {
        let outcome = air.start("a", kind, line).finish().says(words);
        assert_ne!(outcome.status, Some(0));
    }
    air.start("a", "lime", "selftest --duration 0.01 --transmit --tx-gain 30")
        .finish()
        .exits(0)
        .says("PAD=30,IAMP=0");
}

#[test]
fn selftest_measures_both_antennas() {
    let result = Air::new("")
        .start("a", "b210", "selftest --antennas 2 --duration 0.05 --transmit")
        .finish()
        .exits(0)
        .json();
    assert!(
        (number(&result["second_loudest_dbfs"]) - number(&result["loudest_dbfs"])).abs() < 1.0,
        "{result}"
    );
}

#[test]
fn selftest_names_whichever_antenna_is_dead() {
    let folder = Folder::new();
    for (levels, name) in [([1e-4f32, 0.03], "first"), ([0.03, 1e-4], "second")] {
        let value = |i: usize| levels[i / 2 % 2] * (i as f32).sin();
        folder.write("a.cf32", Vec::from_iter((0..40_000).flat_map(|i| value(i).to_le_bytes())));
        folder
            .run("selftest --antennas 2 --radio file:a.cf32")
            .exits(1)
            .says(&format!("the {name} antenna hears far less"));
    }
}
