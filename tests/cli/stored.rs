//! What a release stored opens in every later one. Add files to tests/samples; never change them.

use crate::support::Folder;

const TEXT: &[u8] = b"Mynah frame format 1.\n";

#[test]
fn format_1_recordings_decode() {
    let folder = Folder::new();
    folder.write("a.cs8", include_bytes!("../samples/frames-v1.cs8"));
    // The text, once with each textbook modem and each model of release 0.1, under various codes.
    let result = folder.json("rx --radio file:a.cs8 --output out");
    assert_eq!(folder.read("out"), TEXT);
    assert_eq!((&result["frames_delivered"], &result["frames_duplicate"]), (&1.into(), &12.into()));
}

#[test]
fn a_format_1_model_keeps_its_fingerprint_and_works() {
    let folder = Folder::new();
    folder.write("model", include_bytes!("../samples/model-v1.safetensors"));
    let shown = folder.json("models show model");
    assert_eq!(shown["fingerprint"], "c8b1e089");
    assert_eq!((&shown["seed"], &shown["snr_dependent"]), (&9.into(), &true.into()));
    assert_eq!(folder.json("loopback --modem model --snr 6 --frames 3")["frames_delivered"], 3);
}

#[test]
fn a_shaped_model_keeps_its_fingerprint_and_works() {
    let folder = Folder::new();
    folder.write("model", include_bytes!("../samples/model-v1-shaped.safetensors"));
    let shown = folder.json("models show model");
    assert_eq!((&shown["fingerprint"], &shown["efficiency"]), (&"0adb7a87".into(), &1.5.into()));
    assert_eq!(folder.json("loopback --modem model --snr 5 --frames 3")["frames_delivered"], 3);
}

#[test]
fn format_1_recordings_with_matched_and_rsc_codes_decode() {
    let folder = Folder::new();
    folder.write("a.cs8", include_bytes!("../samples/frames-v1-iterative.cs8"));
    // The text, once with each `idd` and `urc` model.
    let result = folder.json("rx --radio file:a.cs8 --output out");
    assert_eq!(folder.read("out"), TEXT);
    assert_eq!((&result["frames_delivered"], &result["frames_duplicate"]), (&1.into(), &5.into()));
}

#[test]
fn format_1_checkpoints_resume() {
    let folder = Folder::new();
    folder.write("m.tx-checkpoint", include_bytes!("../samples/v1.tx-checkpoint"));
    folder.write("m.rx-checkpoint", include_bytes!("../samples/v1.rx-checkpoint"));
    folder.run("train air --role both --resume --out m").exits(0).says("Resuming at batch 36");
    assert_eq!(folder.json("models show m")["bits"], 2);
}

#[test]
fn format_1_recordings_of_block_modems_and_high_rate_shapes_decode() {
    let folder = Folder::new();
    folder.write("a.cs8", include_bytes!("../samples/frames-v1-blocks.cs8"));
    // The text, once with each relay code, binary code, multi-rate code and high-rate shape.
    let result = folder.json("rx --radio file:a.cs8 --output out");
    assert_eq!(folder.read("out"), TEXT);
    assert_eq!((&result["frames_delivered"], &result["frames_duplicate"]), (&1.into(), &31.into()));
}

#[test]
fn a_format_2_model_keeps_its_fingerprint_and_its_network_works() {
    let folder = Folder::new();
    folder.write("model", include_bytes!("../samples/model-v2.safetensors"));
    assert_eq!(folder.json("models show model")["fingerprint"], "88b94df6");
    let run = "loopback --modem model --demapper network --snr 10 --payload 100 --frames 3";
    assert_eq!(folder.json(run)["frames_delivered"], 3);
}

#[test]
fn format_1_recordings_with_5g_nr_codes_decode() {
    let folder = Folder::new();
    folder.write("a.cs8", include_bytes!("../samples/frames-v1-nr.cs8"));
    // The text, with each base graph and with two code blocks, on textbook modems and a learned one.
    let result = folder.json("rx --radio file:a.cs8 --output out");
    assert_eq!(folder.read("out"), TEXT);
    assert_eq!((&result["frames_delivered"], &result["frames_duplicate"]), (&1.into(), &3.into()));
}

#[test]
fn format_2_recordings_decode() {
    let folder = Folder::new();
    folder.write("a.cs8", include_bytes!("../samples/frames-v2.cs8"));
    // The text, once at each efficiency.
    let result = folder.json("rx --radio file:a.cs8 --output out");
    assert_eq!(folder.read("out"), b"Mynah frame format 2.\n");
    assert_eq!((&result["frames_delivered"], &result["frames_duplicate"]), (&1.into(), &27.into()));
}

#[test]
fn format_3_recordings_decode() {
    let folder = Folder::new();
    folder.write("a.cs8", include_bytes!("../samples/frames-v3.cs8"));
    // The text in a burst of two frames, at twelve efficiencies and in four sizes of symbol.
    let result = folder.json("rx --radio file:a.cs8 --output out");
    assert_eq!(folder.read("out"), b"Mynah frame format 3.\n");
    assert_eq!((&result["frames_delivered"], &result["frames_duplicate"]), (&2.into(), &28.into()));
}

#[test]
fn a_format_3_model_keeps_its_fingerprint_and_works() {
    let folder = Folder::new();
    folder.write("model", include_bytes!("../samples/model-v3.safetensors"));
    assert_eq!(folder.json("models show model")["fingerprint"], "4907c5fc");
    assert_eq!(folder.json("loopback --modem model --snr 22 --frames 3")["frames_delivered"], 3);
}

#[test]
fn a_recording_of_two_streams_and_a_call_sign_decodes() {
    let folder = Folder::new();
    folder.write("a.cs8", include_bytes!("../samples/frames-v3-two-streams.cs8"));
    let result = folder.json("rx --radio file:a.cs8 --antennas 2 --output out");
    assert_eq!(folder.read("out"), b"Mynah frame format 3, in two streams.\n".repeat(20));
    assert_eq!(result["call_signs"][0], "N0CALL");
}
