//! `compare`.

use crate::support::{Folder, number, q};
use crate::virtual_air::Air;

#[test]
fn compare_finds_on_radios_the_gain_that_sim_does() {
    let air = Air::new("--wait-for 2");
    let flags = "--modem learned8 --power -21.25:0.25:-19.25 --frames 300";
    let rx = air.start("b", "b210", &format!("compare --role rx {flags}"));
    air.start("a", "b210", &format!("compare --role tx {flags}")).finish().exits(0);
    let simulated = air.folder.json(&format!("compare --role both --snr 35.3 {flags}"));
    for result in [rx.finish().exits(0).json(), simulated] {
        assert!((number(&result["gain_db"]) - 1.0).abs() < 0.18, "{result}");
    }
}

/// `sim` needs 8.26 dB for `learned8`, 9.25 for 256-QAM, and about 8.1 for 64-QAM with the 5G NR code.
#[test]
fn two_radios_find_their_sweep_and_agree_on_both_gains() {
    let air = Air::new("--wait-for 2");
    let flags = "--modem learned8 --frames 150";
    let rx = air.start("b", "b210", &format!("compare --role rx --feedback 127.0.0.1:0 {flags}"));
    let rx = rx.once_it_says("Feedback on ");
    let line = format!("compare --role tx --feedback {} {flags}", rx.after("Feedback on "));
    let tx = air.start("a", "b210", &line).finish().exits(0).json();
    assert_eq!(tx["points"], rx.finish().exits(0).json()["points"]);
    assert_eq!(tx["standard"], "qam64 with nr-1296-1944");
    let [low, high] = [0, 1].map(|end| number(&tx["gain_interval_db"][end]));
    assert!(((low + high) / 2.0 - 1.0).abs() < 0.35 && (0.05..1.0).contains(&(high - low)), "{tx}");
    assert!((-0.5..0.25).contains(&number(&tx["standard_gain_db"])), "{tx}");
}

/// Both need 8.25 dB in `sim`.
#[test]
fn a_baseline_code_brings_the_modem_of_the_same_efficiency() {
    let folder = Folder::new();
    let line = "compare --role both --modem learned8 --frames 150 --snr 40";
    let result = folder.json(&format!("{line} --baseline-code wifi-1944-23"));
    assert!(result["baseline"] == "qam64" && number(&result["gain_db"]).abs() < 0.25, "{result}");
    folder.run(&format!("{line} --baseline-code wifi-1944-34")).exits(2).says("5.33 bits a symbol");
    folder.run(&format!("{line} --baseline qam16 --power 0")).exits(0).says("no fair gain");
    folder.run("compare --role both --snr -30").exits(1).says("no frame of this comparison");
}

#[test]
fn uncoded_bit_errors_follow_the_closed_form() {
    let line = "compare --role both --modem qpsk --code none --snr 6 --power 0 --frames 50";
    let ber = number(&Folder::new().json(line)["points"][0]["baseline"]["ber"]);
    let [ideal, worst] = [6.0, 5.7].map(|db| q(10f64.powf(db / 20.0)));
    assert!((0.97 * ideal..worst).contains(&ber), "{ber}, not {ideal}");
}

/// Pulses that no power in the sweep overcomes spoil a few frames in a hundred of each scheme.
#[test]
fn curves_that_end_on_an_error_floor_give_no_gain() {
    let folder = Folder::new();
    folder
        .write("c.toml", "interferers = [{ level_dbfs = -3, duration_us = 60, period_us = 5003 }]");
    let line = "compare --role both --efficiency 4 --snr 30 --channel c.toml --power -18:0.5:-13 --frames 60";
    let result = folder.json(line);
    assert!(result["gain_db"].is_null() && result["gain_interval_db"].is_null(), "{result}");
    assert!(result["no_gain_because"].as_str().unwrap().contains("error floor"), "{result}");
}
