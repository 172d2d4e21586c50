//! `train shape` and `models`.

use crate::support::{Folder, number};

#[test]
fn a_short_training_beats_qam_and_its_model_carries_a_file() {
    let folder = Folder::new();
    let trained = folder.json("train shape --bits 6 --steps 2500 --out own.safetensors");
    assert_eq!(trained["steps"], 2500);
    let shown = folder.json("models show own.safetensors");
    assert!(
        number(&shown["bmi_limit_compiled_ebn0_db"]) < 4.4,
        "Gray 64-QAM needs 4.67 dB: {shown}"
    );

    let sent = folder.random("in", 5000);
    folder.json("tx --radio file:a.cf32 --modem own.safetensors --input in");
    folder
        .run("rx --radio file:a.cf32 --output out")
        .exits(1)
        .says(trained["fingerprint"].as_str().unwrap());
    folder.json("rx --radio file:a.cf32 --output out --modem own.safetensors");
    assert!(folder.read("out") == sent);
}

#[test]
fn the_recorded_command_gives_the_same_bytes() {
    let folder = Folder::new();
    folder.json("train shape --bits 2 --steps 30 --seed 5 --out first");
    let command =
        folder.json("models show first")["command"].as_str().unwrap().replace("mynah ", "");
    folder.json(&format!("{command} --out second"));
    assert!(folder.read("first") == folder.read("second"));
}

#[test]
fn symbol_wise_points_need_good_labels() {
    let bmi = |labels: &str| {
        let line =
            format!("train shape --bits 4 --steps 2000 --symbol-wise --labels {labels} --out m");
        number(&Folder::new().json(&line)["bmi"])
    };
    assert!(bmi("heuristic") > bmi("random") + 0.3);
}

#[test]
fn only_an_snr_dependent_mapper_moves_its_points() {
    let folder = Folder::new();
    folder.json("train shape --bits 3 --steps 500 --snr-dependent --out moving");
    let points = |name: &str, snr: i32| {
        folder.json(&format!("models export {name} --snr {snr}"))["codewords"].clone()
    };
    assert_ne!(points("moving", -3), points("moving", 8));
    assert_eq!(points("learned3", -3), points("learned3", 8));
    assert_eq!(
        folder.json("sim --modem moving --snr 9 --max-blocks 50")["points"][0]["block_errors"],
        0
    );
}

#[test]
fn every_listed_modem_exports_unit_energy() {
    let folder = Folder::new();
    for model in folder.json("models list")["models"].as_array().unwrap() {
        let exported = folder.json(&format!("models export {}", model["name"].as_str().unwrap()));
        let words: Vec<Vec<f64>> = serde_json::from_value(exported["codewords"].clone()).unwrap();
        assert_eq!(words.len(), 1 << model["bits"].as_u64().unwrap());
        assert!(
            (words.concat().iter().map(|x| x * x).sum::<f64>()
                / (words.len() * words[0].len() / 2) as f64
                - 1.0)
                .abs()
                < 1e-4
        );
    }
}
