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
