//! Probabilistically shaped models: training, describing and refusing them.

use serde_json::Value;

use crate::support::{Folder, number};
use crate::virtual_air::Air;

const SHAPED_2: &[u8] = include_bytes!("../../models/shaped2.safetensors");

/// A model file with other values in one tensor, which may become shorter or longer.
fn with_tensor(file: &[u8], name: &str, values: &[f32]) -> Vec<u8> {
    let (length, rest) = file.split_first_chunk().unwrap();
    let (header, old) = rest.split_at(u64::from_le_bytes(*length) as usize);
    let mut header: Value = serde_json::from_slice(header).unwrap();
    let mut data = Vec::new();
    for (key, tensor) in
        header.as_object_mut().unwrap().iter_mut().filter(|(key, _)| *key != "__metadata__")
    {
        let start = data.len();
        if key == name {
            data.extend(values.iter().flat_map(|value| value.to_le_bytes()));
            tensor["shape"] = [values.len()].into();
        } else {
            let [from, to] = [0, 1].map(|i| number(&tensor["data_offsets"][i]) as usize);
            data.extend(&old[from..to]);
        }
        tensor["data_offsets"] = [start, data.len()].into();
    }
    let header = header.to_string();
    [&(header.len() as u64).to_le_bytes(), header.as_bytes(), &data].concat()
}

/// How far from Shannon's limit a model's amplitudes are, in dB: with the exact demapper, and with its own.
fn gaps_db(folder: &Folder, model: &str) -> [f64; 2] {
    let shown = folder.json(&format!("models show {model}"));
    ["bmi_limit_ebn0_db", "bmi_limit_compiled_ebn0_db"]
        .map(|key| number(&shown[key]) - number(&shown["shannon_limit_ebn0_db"]))
}

#[test]
fn a_trained_model_nears_capacity_repeats_and_carries_a_file() {
    let folder = Folder::new();
    folder.json("train shape --efficiency 2.5 --steps 4k --seed 2 --out a");
    let shown = folder.json("models show a");
    let command = shown["command"].as_str().unwrap().trim_start_matches("mynah ");
    folder.json(&format!("{command} --out b"));
    assert!(folder.read("a") == folder.read("b") && shown["efficiency"] == 2.5);
    // The best Gray QAM is some 0.7 dB away.
    let [exact, compiled] = gaps_db(&folder, "a");
    assert!(0.0 < exact && compiled < 0.15, "{exact} and {compiled} dB");

    let sent = folder.random("in", 5000);
    folder.json("tx --radio file:a.cf32 --modem a --input in");
    folder.json("rx --radio file:a.cf32 --modem a --output out");
    assert!(folder.read("out") == sent);
}

#[test]
fn malformed_probabilities_are_refused() {
    let folder = Folder::new();
    let cases: [(&str, &[f32], &str); 6] = [
        ("probabilities", &[0.8, 0.2, 0.0, 0.0], "a probability is 0"),
        ("probabilities", &[0.8, 0.2, f32::NAN, 0.0], "tensor 'mapper.probabilities'"),
        ("probabilities", &[0.8, 0.1, 0.1], "4 amplitudes and 3 probabilities"),
        ("probabilities", &[0.8, 0.2, 0.2, 0.1], "sum to 1.3"),
        ("probabilities", &[0.25; 4], "entropy is 2.000 bit, and efficiency 2 needs"),
        ("amplitudes", &[1.0, 5.0, 3.0, 7.0], "not positive and rising"),
    ];
    for (tensor, values, complaint) in cases {
        folder.write("bad", with_tensor(SHAPED_2, &format!("mapper.{tensor}"), values));
        folder.run("models show bad").exits(1).says("bad: ").says(complaint);
    }
}

#[test]
fn commands_that_do_not_suit_a_shaped_model_say_so() {
    let folder = Folder::new();
    for (line, complaint) in [
        ("train shape --efficiency 1 --out m", "plain QPSK"),
        ("train shape --efficiency 4.1 --out m", "steps of 0.25"),
        ("train shape --efficiency 4 --idd --out m", "cannot be used with"),
        ("train shape --bits 8 --start shaped4 --out m", "equally likely"),
        ("train air --role both --efficiency 0.5 --out m", "plain QPSK"),
        ("train air --role both --modem shaped4 --code-rate 1/2 --out m", "leave out --code-rate"),
        ("analyze packing --modem shaped4", "equally likely"),
        ("sim --two-way --modem shaped4 --snr 10", "equally likely"),
        ("models export shaped4 --out points.npy", "end the name in .csv"),
    ] {
        folder.run(line).exits(2).says(complaint);
    }
    folder.json("models export shaped4 --out points.csv");
    folder.run("models show points.csv").exits(1).says("these have probabilities");
}

#[test]
fn the_list_folds_them_and_their_capacity_is_near_shannon_s() {
    let folder = Folder::new();
    let list = String::from_utf8(folder.run("models list").exits(0).stdout).unwrap();
    assert_eq!(list.lines().filter(|line| line.starts_with("shaped")).count(), 1);
    // At 4 bits Shannon's limit is Eb/N0 = 15/4, or 5.74 dB.
    let result = folder.json("analyze capacity --modem shaped4 --snr 12");
    let [ccmc, dcmc, bmi] =
        ["ccmc", "dcmc", "bmi"].map(|key| number(&result["limits_ebn0_db"][key]));
    assert!((ccmc - 5.74).abs() < 0.01 && ccmc <= dcmc && dcmc <= bmi && bmi < 5.85, "{result}");
}

/// `shaped2` with its amplitudes out of place, and its second and third probabilities exchanged.
fn poor_start(folder: &Folder) -> Vec<u8> {
    let shown = folder.json("models show shaped2");
    let probabilities = [0, 2, 1, 3].map(|i| number(&shown["probabilities"][i]) as f32);
    let moved = with_tensor(SHAPED_2, "mapper.amplitudes", &[1.0, 3.5, 6.0, 9.0]);
    with_tensor(&moved, "mapper.probabilities", &probabilities)
}

#[test]
fn training_on_radios_mends_places_probabilities_and_demapper_across_a_restart() {
    let air = Air::new("--wait-for 2");
    air.folder.write("poor", poor_start(&air.folder));
    let rx = air
        .start("rx", "b210", "train air --role rx --out rx.model --feedback 127.0.0.1:0")
        .once_it_says("Feedback on ");
    let address = rx.after("Feedback on ");
    let line = format!(
        "train air --role tx --out tx.model --feedback {address} --modem poor --steps 100 --resume"
    );
    let tx = air.start("tx", "b210", &line);
    let logged = || std::fs::read_to_string(air.folder.path("tx.model.tx.log")).unwrap_or_default();
    assert!((0..6000).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(20));
        logged().contains("\"batch\":30,")
    }));
    tx.signal("INT").finish();
    let tx = air.start("tx", "b210", &line).once_it_says("Resuming at batch");
    let result = tx.finish().exits(0).json();
    rx.finish().exits(0);
    assert!(air.folder.read("tx.model") == air.folder.read("rx.model"));
    assert!(number(&result["bmi_after"]) > number(&result["bmi_before"]) + 0.1, "{result}");

    // The exact demapper shows what the mapper alone has gained.
    let start = air.folder.json("models show poor");
    let before = number(&start["bmi_limit_ebn0_db"]) - number(&start["shannon_limit_ebn0_db"]);
    let [exact, compiled] = gaps_db(&air.folder, "tx.model");
    assert!(
        before > 1.0 && exact < 0.15 && compiled < 0.2,
        "{before}, then {exact} and {compiled} dB"
    );

    let sent = air.folder.random("in", 5000);
    air.folder.json("tx --radio file:a.cf32 --modem tx.model --input in");
    air.folder.json("rx --radio file:a.cf32 --modem rx.model --output out");
    assert!(air.folder.read("out") == sent);
}

#[test]
fn a_receiver_adapts_the_demapper_of_version_2_frames() {
    let folder = Folder::new();
    // The sender's amplitudes, with a demapper that has hardly been trained.
    folder.json("train shape --efficiency 3 --steps 25 --out rough");
    for seed in [1, 2] {
        folder.json(&format!("loopback --modem rough --demapper exact --snr 13 --frames 100 --seed {seed} --record {seed}.cs16"));
    }
    let adapted = folder.json("rx --radio file:1.cs16 --modem rough --adapt --adapt-out adapted");
    assert!(number(&adapted["swaps"]) >= 1.0 && adapted["frames_delivered"] == 100, "{adapted}");
    let [before, after] = ["rough", "adapted"].map(|modem| {
        let line = format!("train demapper --recording 2.cs16 --modem {modem} --steps 1 --out m");
        number(&folder.json(&line)["bmi_before"])
    });
    assert!(after > before + 0.1, "{before} bit, then {after}");
}

#[test]
fn a_shaped_model_trains_with_feedback_over_the_air() {
    let air = Air::new("--wait-for 2");
    air.folder.write("poor", poor_start(&air.folder));
    let line = "train air --feedback air --rate 2M --modem poor --steps 15";
    let rx = air.start("b", "b210", &format!("{line} --role rx --out rx.model"));
    let tx = air.start("a", "b210", &format!("{line} --role tx --out tx.model"));
    let result = tx.finish().exits(0).json();
    rx.finish().exits(0);
    assert!(air.folder.read("tx.model") == air.folder.read("rx.model"));
    assert!(result["kept"] == "trained" && number(&result["frames_lost"]) < 50.0, "{result}");
}
