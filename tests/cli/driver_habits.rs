//! The habits of SoapyUHD and SoapyHackRF that lose data unnoticed, as the virtual radios have them.

use std::io::Write;
use std::time::Duration;

use serde_json::json;

use crate::radios::{KINDS, assert_nothing_corrupt, transfer};
use crate::support::{Folder, in_parallel, number};
use crate::virtual_air::Air;

/// Under `nohup` the commands would ignore a hang-up, as they should. A caught signal is not inherited.
fn hang_ups_reach_children() {
    signal_hook::flag::register(signal_hook::consts::SIGHUP, Default::default()).unwrap();
}

#[test]
fn only_a_kill_leaves_a_hackrf_transmitting() {
    hang_ups_reach_children();
    in_parallel(["HUP", "QUIT", "USR1", "ALRM", "TSTP", "KILL"], |signal| {
        let air = Air::new("--clock wall --json");
        let mut tx = air.start("a", "hackrf", "tx --rate 2M").once_it_says("Sending");
        // The pipe and the queues take less than this, so the radio has started by the end.
        tx.child.stdin.as_mut().unwrap().write_all(&vec![7; 1_100_000]).unwrap();
        let mut tx = tx.signal(signal);
        if signal == "TSTP" {
            let status = format!("/proc/{}/status", tx.child.id());
            while !std::fs::read_to_string(&status).unwrap().contains("(stopped)") {
                std::thread::sleep(Duration::from_millis(10));
            }
            tx = tx.signal("KILL");
        }
        let status = tx.finish().status;
        assert_eq!(status, (!["TSTP", "KILL"].contains(&signal)).then_some(1), "{signal}");
        let left = air.process.signal("TERM").finish().json()["left_transmitting"].clone();
        assert_eq!(left, if signal == "KILL" { json!(["a"]) } else { json!([]) }, "{signal}");
    });
}

#[test]
fn a_hang_up_keeps_what_was_received() {
    hang_ups_reach_children();
    let folder = Folder::new();
    folder.random("in", 30_000);
    folder.json("tx --input in --radio file:all.cs8");
    folder.write("part.cs8", &folder.read("all.cs8")[..60_000]);
    let air = Air::in_folder(folder, "--clock wall --node name=b,play=part.cs8");
    let rx = air.start("b", "b210", "rx --rate 1M --output out").once_it_says(" decoded at ");
    rx.signal("HUP").finish().exits(1).says("out.partial");
    let partial = air.folder.read("out.partial");
    assert!(!partial.is_empty() && air.folder.read("in").starts_with(&partial));
}

#[test]
fn a_relay_on_two_frequencies_sends_no_longer_than_it_listens() {
    let folder = Folder::new();
    let sent = folder.random("in", 400_000);
    let samples =
        number(&folder.json("tx --input in --payload 100 --radio file:a.cs16")["samples"]);
    folder.json("relay --rx-radio file:a.cs16 --tx-radio file:b.cs16");
    assert!(folder.read("b.cs16").len() as f64 <= 4.0 * (samples + 20.0));
    folder.json("rx --radio file:b.cs16 --output out");
    assert!(folder.read("out") == sent);
}

#[test]
fn frames_that_come_back_to_back_all_cross_a_relay() {
    // In bursts of their own, these short frames would be half as long again.
    let air = Air::new("--wait-for 3 --node name=source,ppm=20");
    let sent = air.folder.random("in", 600_000);
    let relay = air.start("relay", "b210", "relay --tx-freq 2.47G --idle 0.2");
    let rx = air.start("end", "b210", "rx --freq 2.47G --output out --idle 0.5");
    let tx = air.start("source", "b210", "tx --input in --payload 200").finish().exits(0).json();
    let relay = relay.finish().exits(0).json();
    let rx = rx.finish().exits(0).json();
    assert_eq!((&relay["bursts_dropped"], &relay["underflows"]), (&0.into(), &0.into()));
    assert!(air.folder.read("out") == sent);
    // The copy is whole no later than the source's own start and the relay's reserve allow.
    assert!(number(&rx["samples"]) < number(&tx["samples"]) + 0.06 * 8e6, "{tx} {rx}");
}

#[test]
fn a_sender_fails_if_its_radio_dies_with_the_last_samples_in_it() {
    let cases = KINDS.into_iter().flat_map(|kind| [(kind, "stall"), (kind, "unplug")]);
    in_parallel(cases, |(kind, fault)| {
        let air = Air::new(&format!("--fault node=a,kind={fault},at=0.05"));
        // All of it fits in the driver's queue.
        air.folder.random("in", 60_000);
        air.start("a", kind, "tx --rate 2M --input in").finish().exits(1);
    });
}

#[test]
fn a_wedged_or_replugged_radio_is_opened_afresh() {
    let cases = KINDS.into_iter().flat_map(|kind| [(kind, "wedge"), (kind, "unplug,for=0.3")]);
    in_parallel(cases, |(kind, fault)| {
        let folder = Folder::new();
        let sent = folder.random("in", 200_000);
        folder.json("loopback --input in --record loop.cs8");
        let flags = format!("--node name=b,play=loop.cs8 --fault node=b,kind={fault},at=0.2");
        let air = Air::in_folder(folder, &flags);
        let rx = air.start("b", kind, "rx --rate 2M --output out").finish().exits(0).json();
        assert!(rx["restarts"] == 2 && air.folder.read("out") == sent, "{kind} {fault}: {rx}");
    });
}

#[test]
fn timed_bursts_go_on_after_a_reopening_has_reset_the_radios_clock() {
    let air = Air::new("--fault node=a,kind=wedge,at=0.3");
    air.folder.random("in", 600_000);
    let tx = air.start("a", "b210", "tx --rate 2M --input in --relay-slot 0.05").finish();
    let tx = tx.exits(1).says("did not leave").json();
    assert!(tx["restarts"] == 2 && tx["late_bursts"] == 0, "{tx}");
}

#[test]
fn a_busy_radio_is_waited_for() {
    let air = Air::new("--fault node=a,kind=busy,for=0.4");
    air.folder.write("in", "hi");
    air.start("a", "hackrf", "tx --input in").finish().exits(0);
}

#[test]
fn a_stale_buffer_is_dropped_and_counted() {
    let air = Air::new("--wait-for 2 --fault node=b,kind=stale,at=0.4");
    let sent = air.folder.random("in", 400_000);
    let (_, rx) = transfer(&air, ["b210", "hackrf"], "--rate 2M", "--rate 2M");
    let rx = rx.exits(1).json();
    assert!(rx["overflows"] == 1 && rx["frames_duplicate"] == 0, "{rx}");
    assert_nothing_corrupt(&air.folder, &sent, &rx);
}

#[test]
fn a_weak_signal_keeps_its_level_through_a_hackrfs_eight_bits() {
    let [strong, weak] = [20, 40].map(|back_off| {
        let air = Air::new("--wait-for 2");
        air.folder.random("in", 20_000);
        let flags = format!("--modem qpsk --back-off {back_off} --tx-gain 40");
        let (_, rx) = transfer(&air, ["hackrf", "b210"], &flags, "--rx-gain 30");
        number(&rx.exits(0).json()["level_dbfs"])
    });
    assert!((strong - weak - 20.0).abs() < 0.3, "{strong} and {weak} dBFS");
}

#[test]
fn the_documented_guard_covers_a_slow_hackrf_relay_at_a_low_rate() {
    let air = Air::new("--wait-for 2 --node name=relay,turnaround=0.3");
    air.folder.random("in", 200_000);
    let relay = air.start("relay", "hackrf", "relay --rate 2M --idle 3");
    let tx = air.start("a", "b210", "tx --rate 2M --input in --relay-slot 0.2 --relay-guard 0.8");
    let sent = tx.finish().exits(0).json()["frames_sent"].clone();
    assert_eq!(relay.finish().exits(0).json()["bursts_forwarded"], sent);
}

#[test]
fn short_usb_memory_means_fewer_buffers_and_then_a_message_that_names_it() {
    let listen = "selftest --duration 0.01";
    Air::new("--usb-memory 2").start("a", "b210", listen).finish().exits(0);
    Air::new("--usb-memory 0.1")
        .start("a", "b210", listen)
        .finish()
        .exits(1)
        .says("usbfs_memory_mb");
}
