//! Channels that move and interfere, in `sim`, `loopback` and the virtual air.

use crate::radios::transfer;
use crate::support::{Folder, number, q};
use crate::virtual_air::Air;

#[test]
fn sim_knows_each_cell_of_an_ofdm_channel() {
    let folder = Folder::new();
    let ber = |file: &str| {
        folder.write("c.toml", file);
        let line =
            "sim --modem qpsk --code none --snr 10 --channel c.toml --errors 1M --max-blocks 20k";
        number(&folder.json(line)["points"][0]["ber"])
    };
    // Each subcarrier of a tapped delay line fades by Rayleigh's law: ½(1 − √(γ/(1 + γ))) at Eb/N0 γ = 5.
    let faded = ber("tdl = { profile = 'a', delay_spread_ns = 100, speed_kmh = 30 }");
    assert!((faded / 0.04356 - 1.0).abs() < 0.05, "{faded}");
    // Noise as strong as the sender fills 64 bins, where the sender fills 54.
    let jammed = ber("interferers = [{ level_dbfs = -12 }]");
    assert!((jammed / q((0.1f64 + 54.0 / 64.0).powf(-0.5)) - 1.0).abs() < 0.04, "{jammed}");
}

#[test]
fn a_file_crosses_each_room() {
    let folder = Folder::new();
    let sent = folder.random("in", 300_000);
    for room in ["office", "walking", "crowded"] {
        folder.json(&format!(
            "loopback --efficiency 2 --channel {room} --snr 22 --input in --output {room}"
        ));
        assert!(folder.read(room) == sent, "{room}");
    }
}

#[test]
fn a_recording_interferes_from_beside_its_channel_file() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("Lab")).unwrap();
    folder.random("Lab/Wi-Fi.DAT", 8000);
    folder.write(
        "Lab/room.toml",
        "[[INTERFERERS]]\nKind = 'Recording'\nFile = 'Wi-Fi.DAT'\nformat = 'CS16'\n\
         file_rate_hz = 20e6\nlevel_dbfs = -22\nperiod_us = 200",
    );
    let result =
        folder.json("loopback --efficiency 1 --channel Lab/room.toml --snr 40 --frames 50");
    // It is 10 dB down and on for half of the time, and 54 of 64 bins hold the signal.
    assert!((number(&result["snr_db"]) - 13.7).abs() < 0.4, "{result}");
}

#[test]
fn a_virtual_radio_has_a_channel_of_its_own() {
    let folder = Folder::new();
    folder.write("a.toml", "tx_iq_gain_db = 1\ntx_iq_phase_deg = 6");
    folder.write(
        "b.toml",
        "tdl = { profile = 'a', delay_spread_ns = 30 }\n\
         echoes = [{ gain_db = 10, doppler_hz = 300 }]\n\
         interferers = [{ level_dbfs = -45, bandwidth_hz = 1e6 }]",
    );
    let sent = folder.random("in", 100_000);
    let air = Air::in_folder(
        folder,
        "--wait-for 2 --node name=a,channel=a.toml --node name=b,channel=b.toml",
    );
    let snr_db = |air: &Air| {
        number(&transfer(air, ["b210"; 2], "--efficiency 2", "").1.exits(0).json()["snr_db"])
    };
    let rough_db = snr_db(&air);
    assert!(air.folder.read("out") == sent);

    let clean = Air::new("--wait-for 2");
    clean.folder.write("in", sent);
    assert!(snr_db(&clean) > rough_db + 5.0, "{rough_db}");
}

#[test]
fn a_bad_channel_file_is_explained() {
    let folder = Folder::new();
    folder.write("empty.cs8", "");
    let recording =
        |keys| format!("interferers = [{{ kind = 'recording', level_dbfs = 0, {keys} }}]");
    for (text, message) in [
        ("tdl = { profile = 'b', delay_spread_ns = 1 }".into(), "expected"),
        ("tdl = { profile = 'a', delay_spread_ns = 9e4 }".into(), "delay in samples"),
        ("echoes = [{ doppler_hz = 1e6 }]".into(), "from -20000 to 20000"),
        ("taps = [[0, 0]]".into(), "all zero"),
        ("gain_steps = { step_db = 2, period_us = 0 }".into(), "period_us = 0"),
        (
            "interferers = [{ level_dbfs = 0, period_us = 5, duration_us = 6 }]".into(),
            "duration_us = 6",
        ),
        ("interferers = [{ level_dbfs = 0, hop_spam_hz = 5 }]".into(), "did you mean hop_span_hz"),
        ("interferers = [{ level_dbfs = nan }]".into(), "level_dbfs = NaN"),
        (recording("file = 'empty.cs8'"), "file_rate_hz"),
        (recording("file = 'empty.cs8', file_rate_hz = 1e6"), "empty.cs8: it is empty"),
        (recording("file = 'c.toml', file_rate_hz = 1e6"), "gives no format"),
        (recording("file = 'gone.cs8', file_rate_hz = 1e6"), "gone.cs8"),
    ] {
        folder.write("c.toml", &text);
        for command in ["loopback", "sim --snr 5"] {
            assert!(folder.run(&format!("{command} --channel c.toml --json")).says(message).json()["error"].is_string());
        }
    }
}
