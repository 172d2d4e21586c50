//! Text files as editors and spreadsheets save them, and constellations from other tools.

use crate::support::{Folder, number};

fn as_saved(text: &str) -> Vec<Vec<u8>> {
    let windows = format!("\u{feff}# a comment\n{text}\n\n").replace('\n', "\r\n");
    let utf16 = |bytes: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(bytes).collect();
    vec![
        windows.clone().into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        text.to_uppercase().into(),
        text.replace('\n', "\r").into(),
    ]
}

#[test]
fn every_text_format_gives_the_clean_files_result() {
    let folder = Folder::new();
    let unpadded = "6 3\n2 3\n1 2 1 2 1 1\n3 2 3\n1\n1 2\n3\n2 3\n1\n3\n1 2 5\n2 4\n3 4 6";
    let padded = "6 3\n2 3\n1 2 1 2 1 1\n3 2 3\n1 0\n1 2\n3 0\n2 3\n1 0\n3 0\n1 2 5\n2 4 0\n3 4 6";
    for (flag, texts) in [
        ("--config a.toml", &["modem = \"qam16\"\nsnr = 25\ndemapper = \"exact\""][..]),
        (
            "--channel a.toml",
            &[
                "cfo_hz = 5e3\nechoes = [{ delay = 0 }, { delay = 2, gain_db = -9 }]\nfading = \"none\"",
            ],
        ),
        ("--code a.alist", &[unpadded, padded]),
        (
            "--modem a.csv",
            &["label,re,im\n0,1,0\n1,0,1\n2,0,-1\n3,-1,0.5", "1+0j\n0+1j\n0-1j\n-1+0.5j"],
        ),
    ] {
        let result = |bytes: &[u8]| {
            folder.write(flag.split_once(' ').unwrap().1, bytes);
            folder.json(&format!("loopback --frames 2 --payload 50 --record a.cf32 {flag}"));
            folder.read("a.cf32")
        };
        let clean = result(texts[0].as_bytes());
        assert!(
            texts.iter().flat_map(|text| as_saved(text)).all(|bytes| result(&bytes) == clean),
            "{flag}"
        );
    }
}

#[test]
fn an_exported_constellation_comes_back_as_it_went() {
    let folder = Folder::new();
    for (modem, file) in [
        ("learned4", "a.csv"),
        ("learned4", "a.NPY"),
        ("multirate4:8", "b.csv"),
        ("multirate4:8", "b.npy"),
    ] {
        let out = folder.json(&format!("models export {modem} --out {file} --plot a.svg"));
        let back = folder.json(&format!("models export {file}"));
        let values = |export: &serde_json::Value| -> Vec<f64> {
            export["codewords"]
                .as_array()
                .unwrap()
                .iter()
                .flat_map(|word| word.as_array().unwrap())
                .map(number)
                .collect()
        };
        assert_eq!((&out["bits"], &out["length"]), (&back["bits"], &back["length"]));
        assert!(values(&out).iter().zip(values(&back)).all(|(a, b)| (a - b).abs() < 1e-6));
        assert_eq!(folder.json(&format!("loopback --frames 3 --modem {file}"))["complete"], true);
    }
    folder.write("three.csv", "1,0\n0,1\n-1,0");
    folder.run("loopback --modem three.csv").exits(1).says("three.csv: it has 3 rows");
    folder.run("models export qpsk --out a.txt").exits(2).says(".csv or .npy");
}

#[test]
fn a_table_is_told_as_it_was_read_or_refused() {
    let folder = Folder::new();
    folder.write("a.mod", "# QPSK\n# 00\n1 1\n1 -1\n-1 1\n1 1\n");
    folder
        .run("models export a.mod")
        .exits(0)
        .says("4 points of 1 symbol")
        .says("labels 0 and 3 have the same point");
    folder.write("a.txt", "1 1\n1 1\n");
    folder.run("models export a.txt").exits(1).says("a.txt: all its 2 points are the same");
    folder.write("model.txt", include_bytes!("../../models/learned3.safetensors"));
    assert_eq!(folder.json("models export model.txt")["bits"], 3);
}

#[test]
fn the_first_bit_of_a_mod_file_is_its_lowest() {
    let folder = Folder::new();
    let lines = "2 0\n1 1\n0 2\n-1 1\n-2 0\n-1 -1\n0 -2\n1 -1\n";
    let labelled: String =
        lines.lines().zip(0..).map(|(line, i)| format!("{i} {line}\n")).collect();
    folder.write("a.mod", format!("#Symbol I Q\n{lines}"));
    folder.write("a.txt", lines);
    folder.write("labelled.mod", format!("label re im\n{labelled}"));
    let points = |name: &str| folder.json(&format!("models export {name}"))["codewords"].clone();
    let (ours, theirs) = (points("a.txt"), points("a.mod"));
    for (label, line) in [0, 4, 2, 6, 1, 5, 3, 7].into_iter().enumerate() {
        assert_eq!(theirs[label], ours[line]);
    }
    assert_eq!(points("labelled.mod"), ours);
    // Earlier releases sent a .mod file as they did a .txt file, and are still understood.
    folder.random("in", 3000);
    for name in ["a.mod", "a.txt"] {
        folder.json(&format!("tx --modem {name} --input in --radio file:a.cf32"));
        assert_eq!(folder.json("rx --modem a.mod --radio file:a.cf32")["complete"], true);
    }
}

#[test]
fn a_protograph_is_no_matrix_under_any_name() {
    let folder = Folder::new();
    folder.write("h.txt", include_bytes!("../../models/frame4.proto"));
    folder.run("sim --code h.txt --snr 3").exits(2).says("a protograph is for version 2");
}

#[test]
fn a_punctured_code_sends_fewer_bits_and_still_corrects() {
    let folder = Folder::new();
    // An accumulator with its first block column punctured, for a rate of 2/5 in place of 1/3.
    let shifts = "6 4 64\n3 9 0 -1 -1 -1\n20 41 0 0 -1 -1\n7 -1 -1 0 0 -1\n-1 30 -1 -1 0 0\n";
    folder.write("whole.qc", shifts);
    folder.write("a.qc", format!("{shifts}\n0 1 1 1 1 1\n"));
    for decoder in ["fast", "reference", "fast --idd"] {
        let result = folder.json(&format!(
            "sim --modem qpsk --code a.qc --snr 7 --max-blocks 200 --decoder {decoder}"
        ));
        assert_eq!(
            (&result["n"], &result["k"], &result["code_rate"]),
            (&320.into(), &128.into(), &0.4.into())
        );
        // Uncoded, a block of 128 bits would fail four times in five.
        assert!(number(&result["points"][0]["bler"]) < 0.05, "{result}");
    }
    let sent = folder.random("in", 3000);
    folder.json("tx --modem qam16 --code a.qc --input in --radio file:a.cf32");
    folder.run("rx --radio file:a.cf32 --code whole.qc").exits(1).says("fingerprint");
    folder.json("rx --radio file:a.cf32 --code a.qc --output out");
    assert!(folder.read("out") == sent);
    folder.run("analyze exit --code a.qc --snr 3").exits(2).says("punctured");
}

#[test]
fn an_odd_matrix_is_noticed() {
    let folder = Folder::new();
    let sim = "sim --modem bpsk --code h.txt --snr 3 --max-blocks 1";
    // The Hamming (7, 4) code with a redundant check, transposed.
    folder.write("h.txt", "1001\n0101\n1100\n0010\n1011\n0111\n1110\n");
    folder.run(sim).exits(1).says("looks transposed");
    folder.write("h.txt", "1 1 0 0\n0 1 0 1\n");
    let outcome = folder.run(sim).exits(0).says("column 3 is in no check");
    assert!(String::from_utf8_lossy(&outcome.stdout).contains("n = 4, k = 2, rate 0.5000"));
}
