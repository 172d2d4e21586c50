//! `analyze`, and what `sim` does with its figures.

use serde_json::Value;

use crate::support::{Folder, number};

fn text(folder: &Folder, name: &str) -> String {
    String::from_utf8(folder.read(name)).unwrap()
}

#[test]
fn the_search_finds_the_snr_of_a_closed_form() {
    // Where Q(√(2 Eb/N0)) has these values.
    for (ber, ebn0_db) in [(1e-3, 6.79), (0.05, 1.31), (0.2, -4.51)] {
        let line = format!("sim --modem bpsk --code none --target-ber {ber} --errors 3k");
        let found = Folder::new().json(&line);
        assert!((number(&found["target"]["ebn0_db"]) - ebn0_db).abs() < 0.1, "{found}");
    }
}

#[test]
fn runs_merge_only_if_they_are_of_one_experiment_and_different_seeds() {
    let folder = Folder::new();
    let run = |name: &str, flags: &str| -> Value {
        let result = folder.json(&format!("sim --code none --snr 12 {flags}"));
        folder.write(name, result.to_string());
        result["points"][0].clone()
    };
    let a = run("a", "--modem qam16 --seed 1");
    let b = run("b", "--modem qam16 --seed 2");
    let pooled = &folder.json("sim --merge a b")["points"][0];
    for key in ["blocks", "block_errors", "bit_errors"] {
        assert_eq!(number(&pooled[key]), number(&a[key]) + number(&b[key]));
    }
    run("c", "--modem qam64 --seed 3");
    folder.run("sim --merge a c").exits(1).says("its modem_fingerprint is");
    let mut edited = folder.json("sim --merge a");
    edited["points"][0]["block_errors"] = 1_000_000.into();
    folder.write("d", edited.to_string());
    folder.run("sim --merge d").exits(1).says("cannot be right");
    folder.run("sim --merge a b a").exits(1).says("seed 1");
}

#[test]
fn a_name_stays_text_in_a_table_and_a_plot() {
    let folder = Folder::new();
    folder.write("=a<b>&,c", include_bytes!("../../models/learned3.safetensors"));
    folder.json("sim --modem =a<b>&,c --code none --snr 5,6 --csv t.csv --plot p.svg");
    let table = text(&folder, "t.csv");
    let plot = text(&folder, "p.svg");
    assert!(table.lines().nth(2).unwrap().starts_with("\"'=a<b>&,c\","), "{table}");
    assert!(plot.contains("=a&lt;b&gt;&amp;,c"));
}

#[test]
fn the_area_under_the_rsc_curve_is_one_less_its_rate_and_decoding_needs_a_tunnel() {
    let folder = Folder::new();
    let [closed, open] = [2, 7].map(|snr| {
        folder.json(&format!(
            "analyze exit --modem psk8 --code rsc-urc-960 --snr {snr} --csv c --plot p.svg"
        ))
    });
    let reached =
        |chart: &Value| number(&chart["trajectory"].as_array().unwrap().last().unwrap()[1]);
    assert!(reached(&closed) < 0.3 && reached(&open) > 0.99);
    // Exact on the erasure channel (Ashikhmin et al., 2004), and nearly so for Gaussian priors.
    let curve = open["curves"]["rsc"].as_array().unwrap();
    let area = curve.iter().map(|point| number(&point[1])).sum::<f64>() / curve.len() as f64;
    assert!((area - 0.5).abs() < 0.02, "{area}");
    assert!(text(&folder, "c").contains("urc") && text(&folder, "p.svg").contains("trajectory"));
}

#[test]
fn capacities_on_rayleigh_are_ordered_and_the_first_matches_its_closed_form() {
    // log₂e · e^(1/γ) E₁(1/γ) at γ = 10.
    let result = Folder::new().json("analyze capacity --modem qam16 --channel rayleigh --snr 10");
    let [ccmc, dcmc, bmi] = ["ccmc", "dcmc", "bmi"].map(|key| number(&result["points"][0][key]));
    assert!((ccmc - 2.9065).abs() < 0.005 && ccmc > dcmc && dcmc > bmi, "{result}");
}
