//! Source, relay and destination, where the destination also hears the source.

use std::time::Duration;

use mynah::node::SymbolLink;
use mynah::radio::RadioConfig;
use mynah::{Complex32, Stop};
use serde_json::Value;

use crate::support::{Folder, in_parallel, number};
use crate::virtual_air::{Air, Process};

/// Nodes `a` and `b` with a running relay between them. The losses are in dB.
fn with_relay(hop_loss: u32, direct_loss: &str) -> (Air, Process) {
    let air =
        Air::new(&format!("--wait-for 3 --loss {hop_loss} --path a=a,b=b,loss={direct_loss}"));
    let relay = air.start("relay", "b210", "relay --rate 2M");
    (air, relay)
}

/// The receiver `b` and the transmitter `a` of a command with feedback, each from its shipped settings file.
fn both_ends(air: &Air, command: &str, flags: &str) -> [Process; 2] {
    let line = |role: &str, file: &str, address: &str| {
        let file = format!("{}/flowgraphs/b210/{file}.toml", env!("CARGO_MANIFEST_DIR"));
        let flags = flags.replace("ROLE", role);
        format!("{command} --role {role} --config {file} --rate 2M --feedback {address} {flags}")
    };
    let rx = air.start("b", "b210", &line("rx", "destination", "127.0.0.1:0"));
    let rx = rx.once_it_says("Feedback on ");
    let tx = air.start("a", "b210", &line("tx", "source", &rx.after("Feedback on ")));
    [rx, tx]
}

fn ratio(db: f64) -> f64 {
    10f64.powf(db / 10.0)
}

/// γ₀ + γ₁γ₂/(γ₁ + γ₂ + 1) in dB.
fn closed_form_db(direct_db: f64, first_db: f64, second_db: f64) -> f64 {
    let [direct, first, second] = [direct_db, first_db, second_db].map(ratio);
    10.0 * (direct + first * second / (first + second + 1.0)).log10()
}

#[test]
fn rx_gives_each_copys_snr_and_their_sum() {
    let line = "loopback --efficiency 4 --frames 50 --relay --snr 18 --direct-snr 6";
    let result = Folder::new().json(line);
    for (measured, expected_db) in [
        (&result["copies"]["direct"], 6.0),
        (&result["copies"]["relayed"], closed_form_db(-200.0, 18.0, 18.0)),
        (&result, closed_form_db(6.0, 18.0, 18.0)),
    ] {
        assert!((number(&measured["snr_db"]) - expected_db).abs() < 0.2, "{result}");
    }
    // The mark tells a relayed copy that comes alone, down to the lowest SNR that a frame works at.
    let line =
        "loopback --efficiency 0.25 --frames 20 --payload 300 --relay --snr -0.3 --channel b210";
    let copies = &Folder::new().json(line)["copies"];
    assert!(copies["relayed"]["frames"] == 20 && copies["direct"].is_null(), "{copies}");
}

#[test]
fn a_link_carries_as_much_beside_a_direct_path_of_any_strength() {
    let goodput = |direct_loss| {
        let (air, _relay) = with_relay(50, direct_loss);
        let sent = air.folder.random("in", 600_000);
        let ends = [("a", "--input in"), ("b", "--output out")].map(|(end, flags)| {
            air.start(end, "b210", &format!("link --rate 2M --relay-slot 0.1 {flags}"))
        });
        let [a, _] = ends.map(|end| end.finish().exits(0).json());
        assert!(air.folder.read("out") == sent);
        number(&a["goodput_bps"])
    };
    let alone = goodput("none");
    in_parallel(["65", "59", "47"], |loss| {
        let share = goodput(loss) / alone;
        assert!(share > 0.85, "{share} of {alone} bit/s with a loss of {loss} dB");
    });
}

/// `sim` needs 12.52 dB at 4 bits. Each threshold is put through the closed form for the copy that is measured.
#[test]
fn compare_measures_the_copy_that_is_asked_for_as_the_closed_form_has_it() {
    // The direct path's SNR at full power, the copy, and the sweep. At −2 dB, a copy's header cannot be read.
    let cases = [
        (25.0, "combined", "-19.5:0.25:-17"),
        (15.0, "combined", "-18.25:0.25:-15.75"),
        (25.0, "relayed", "-18:0.25:-15.5"),
        (25.0, "direct", "-13:0.25:-10.5"),
    ];
    in_parallel(cases, |(direct_db, copy, sweep)| {
        let result = Folder::new().json(&format!(
            "compare --role both --efficiency 4 --relay --snr 30 --direct-snr {direct_db} --copy {copy} --power {sweep} --frames 60"
        ));
        let power_db = number(&result["learned_power_db"]);
        let unless = |other: &str, db: f64| if copy == other { -200.0 } else { db + power_db };
        let snr_db = closed_form_db(unless("relayed", direct_db), unless("direct", 30.0), 30.0);
        assert!((snr_db - 12.6).abs() < 0.25 && result["copy"] == copy, "{snr_db} dB: {result}");
    });
    let line = "compare --role both --power 0 --frames 2";
    Folder::new().run(&format!("{line} --copy relayed")).exits(1).says("never the copy");
    Folder::new().run(&format!("{line} --relay --copy direct")).exits(1).says("never the copy");
}

#[test]
fn compare_on_radios_adds_the_copies_and_reports_only_the_settings_that_it_used() {
    let (air, _relay) = with_relay(33, "45");
    let flags = "--efficiency 4 --frames 30 --report ROLE.html --frames-out ROLE.csv";
    let [rx, tx] = both_ends(&air, "compare", flags).map(|end| end.finish().exits(0).json());
    let log = String::from_utf8(air.folder.read("rx.csv")).unwrap();
    assert!(["passed", "failed", "combined", "relayed"].iter().all(|word| log.contains(word)));
    assert!(rx["points"] == tx["points"] && tx["copy"] == "combined", "{tx}");
    // The direct copy alone would need 12 dB more than the relayed one.
    let points = tx["points"].as_array().unwrap();
    let count = |point: &Value| number(&point["copies"]["frames_combined"]);
    let most = points.iter().max_by(|a, b| count(a).total_cmp(&count(b))).unwrap();
    assert!(count(most) >= 8.0 && number(&most["copies"]["relayed"]["snr_db"]) < 12.6, "{most}");
    assert_eq!(tx["scheme_is"], "shipped");
    let page = String::from_utf8(air.folder.read("tx.html")).unwrap();
    let lists = |flag: &str| page.contains(&format!("<td>--{flag}</td>"));
    assert!(["efficiency", "relay-slot", "tx-gain"].into_iter().all(lists));
    assert!(!["modem", "channel", "snr", "gain-rule", "shift"].into_iter().any(lists));
    assert!(!page.contains("learned"));
}

const TRAINING: &str = "--out ROLE.model --modem qam16 --steps 8";

fn train(direct_loss: &str, flags: &str) -> Value {
    let (air, _relay) = with_relay(45, direct_loss);
    let ends = both_ends(&air, "train air", &format!("{TRAINING} {flags}"));
    let [rx, tx] = ends.map(|end| end.finish().exits(0).json());
    // Training sets the power for an SNR of 6 dB, at which the odd header is lost.
    assert!(rx["copy"] == tx["copy"] && number(&tx["frames_lost"]) <= 2.0, "{rx} {tx}");
    tx
}

#[test]
fn training_takes_the_stronger_copy_or_the_one_that_is_named_and_says_which() {
    let cases = [
        ("none", "", "relayed"),
        ("50", "", "relayed"),
        ("39", "", "direct"),
        ("50", "--copy direct", "direct"),
        ("45", "--copy combined --relay-slot 0.01", "combined"),
    ];
    in_parallel(cases, |(direct_loss, flags, copy)| {
        let result = train(direct_loss, flags);
        let limit = (1.0 + ratio(number(&result["snr_db"]))).log2();
        let bmi = number(&result["bmi_after"]);
        assert!(result["copy"] == copy && (limit - 0.3..limit).contains(&bmi), "{result}");
    });
}

#[test]
fn training_in_lock_step_gives_the_same_model_though_a_node_is_held_up() {
    let undisturbed = train("50", "");
    let (air, relay) = with_relay(45, "50");
    let [rx, tx] = both_ends(&air, "train air", &format!("{TRAINING} --timeout 1"));
    let log = || std::fs::read_to_string(air.folder.path("tx.model.tx.log")).unwrap_or_default();
    let (mut nodes, mut batch) = (Vec::new(), 0);
    for node in [relay, rx] {
        batch += 4;
        assert!((0..6000).any(|_| {
            std::thread::sleep(Duration::from_millis(10));
            log().contains(&format!("\"batch\":{batch},"))
        }));
        let node = node.signal("STOP");
        // That is longer than the wait for a batch's reports, and than the timeout.
        std::thread::sleep(Duration::from_secs(4));
        nodes.push(node.signal("CONT"));
    }
    let outcome = tx.finish().exits(0);
    assert!(!outcome.stderr.contains("nothing comes back"), "{}", outcome.stderr);
    for key in ["fingerprint", "bmi_before", "bmi_trained", "frames_sent"] {
        assert_eq!(outcome.json()[key], undisturbed[key], "{key}");
    }
}

#[test]
fn training_gives_no_gain_in_decibels_where_the_worst_frames_decide() {
    let line =
        "train air --role both --modem qam64 --channel crowded --steps 30 --out m --report r.html";
    let folder = Folder::new();
    let result = folder.json(line);
    let limit = (1.0 + ratio(number(&result["snr_db"]))).log2();
    assert!(result["kept"] == "trained" && result["gain_db"].is_null(), "{result}");
    assert!(number(&result["bmi_after"]) < limit, "{result}");
    let page = String::from_utf8(folder.read("r.html")).unwrap();
    assert!(page.contains("the worst frames decide") && !page.contains("<td>--feedback</td>"));
}

#[test]
fn bare_symbols_cross_a_relay_that_nobody_has_told_of() {
    in_parallel(["none", "52"], |direct_loss| {
        let (air, _relay) = with_relay(40, direct_loss);
        let radio =
            |node| format!("driver=mynah,air={},node={node}", air.folder.path("air").display());
        let mut config = RadioConfig::default();
        (config.tx_address, config.rx_address) = (Some(radio("a")), Some(radio("b")));
        (config.frequency, config.rate) = (Some(2.45e9), Some(2e6));
        let mut link = SymbolLink::open(&config, Default::default(), 12.0).unwrap();
        let sent = Vec::from_iter((0..1_000_000).map(|i| Complex32::cis((i % 1009) as f32)));
        let carried = link.carry(&sent, &Stop::default()).unwrap();
        assert!(!carried.lost.contains(&true), "with a loss of {direct_loss}");
        let errors = sent.iter().zip(&carried.symbols).map(|(x, y)| f64::from((y - x).norm_sqr()));
        let error = errors.sum::<f64>() / 1e6;
        let stated = carried.noise.iter().map(|&n0| f64::from(n0)).sum::<f64>() / 1e6;
        assert!(error < 0.005 && (error / stated - 1.0).abs() < 0.25, "{error} for {stated}");
    });
}

#[test]
fn one_settings_file_serves_every_command_of_a_node() {
    let folder = Folder::new();
    folder
        .write("source.toml", "efficiency = 2\nrelay-slot = 0.05\npayload = 500\ncopy = 'direct'");
    folder.random("in", 1000);
    for (line, unused) in [
        ("tx --input in --radio file:a.cf32", "`tx` does not use copy"),
        ("compare --role both --power 0 --frames 1", "`compare` does not use payload"),
        ("train air --role both --steps 1 --out m", "`train air` does not use payload"),
        ("link --simulate --input in --snr 20", "`link` does not use "),
    ] {
        folder.run(&format!("{line} --config source.toml")).exits(0).says(unused);
    }
    folder.write("typo.toml", "relay-slott = 1");
    folder
        .run("train air --config typo.toml")
        .exits(2)
        .says("relay-slot")
        .says("`train air --help`");
}
