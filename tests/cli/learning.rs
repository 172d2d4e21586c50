//! `train shape`, `models`, and training from the library.

use std::ops::ControlFlow;

use mynah::Error;
use mynah::learn::{ShapingConfig, train_shaping};
use mynah::model::Modem;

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
    for trainer in [
        "shape --bits 2 --steps 30 --start qpsk --snr-dependent",
        "shape --bits 2 --steps 30 --symbol-wise --labels random",
        "urc --bits 2 --steps 30 --channel rayleigh",
        "relay --bits 3 --length 2 --steps 3 --blind --rtn --symbol-wise --labels switched",
        "two-way --channel awgn,rayleigh --snr 5 --hidden 8 --steps 3",
        "multirate --bits 2 --lengths 3,2 --steps 3 --no-averaging",
    ] {
        folder.json(&format!("train {trainer} --seed 5 --out first"));
        let command =
            folder.json("models show first")["command"].as_str().unwrap().replace("mynah ", "");
        folder.json(&format!("{command} --out second"));
        assert!(folder.read("first") == folder.read("second"), "{command}");
    }
}

#[test]
fn the_library_trains_the_model_that_the_command_does() {
    let folder = Folder::new();
    folder.json("train shape --bits 3 --steps 50 --idd --out command");
    let mut config = ShapingConfig::new(3);
    config.steps = 50;
    config.iterative = true;
    let mut finished = Vec::new();
    let modem = train_shaping(&config, |progress| {
        if progress.step == progress.steps {
            finished.push(progress.stage.to_owned());
        }
        ControlFlow::Continue(())
    });
    modem.unwrap().save(folder.path("library")).unwrap();
    assert_eq!(finished, ["search", "autoencoder", "demapper"]);
    assert!(folder.read("library") == folder.read("command"));
}

#[test]
fn the_library_stops_when_told_and_refuses_what_cannot_work() {
    let mut calls = 0;
    let stopped = train_shaping(&ShapingConfig::new(4), |_| {
        calls += 1;
        ControlFlow::Break(())
    });
    assert!(matches!(stopped, Err(Error::Run(_))) && calls == 1);

    let changes: [fn(&mut ShapingConfig); 5] = [
        |config| config.bits = 0,
        |config| config.bits = usize::MAX,
        |config| config.steps = 0,
        |config| config.code_rate = f64::NAN,
        |config| config.snr_db = Some(99.0),
    ];
    for change in changes {
        let mut config = ShapingConfig::new(4);
        change(&mut config);
        let refused = train_shaping(&config, |_| ControlFlow::Break(()));
        assert!(matches!(refused, Err(Error::Setting { .. })), "{config:?}");
    }

    let folder = Folder::new();
    let qpsk = Modem::open("qpsk").unwrap();
    assert!(qpsk.save(folder.path("m")).is_err() && !folder.path("m").exists());
    assert!([0.0, 1.5, f64::NAN].iter().all(|&rate| qpsk.bmi_limit_db(rate).is_none()));
    assert_eq!(Modem::open("multirate4").unwrap().bmi_limit_db(0.5), None);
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
        let probability = |label: usize| {
            exported["probabilities"][label].as_f64().unwrap_or(1.0 / words.len() as f64)
        };
        let energy =
            |word: &Vec<f64>| word.iter().map(|x| x * x).sum::<f64>() / (word.len() / 2) as f64;
        let mean: f64 =
            words.iter().enumerate().map(|(label, word)| probability(label) * energy(word)).sum();
        assert!((mean - 1.0).abs() < 1e-4, "{model}");
    }
}
