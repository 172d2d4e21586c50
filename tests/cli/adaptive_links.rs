//! What `link` makes of a channel: its efficiencies, repeats, the user's models, and learning.

use serde_json::Value;

use crate::support::{Folder, number};
use crate::virtual_air::Air;

fn simulate(folder: &Folder, flags: &str) -> Value {
    folder.json(&format!("link --simulate --rate 4M {flags}"))
}

fn last(result: &Value) -> &Value {
    result["points"].as_array().unwrap().last().unwrap()
}

fn goodput(result: &Value) -> f64 {
    number(&last(result)["goodput_bps"])
}

#[test]
fn it_carries_over_half_of_shannons_limit_and_still_works_at_minus_6_db() {
    let result = simulate(&Folder::new(), "--snr 5,5,12,20,-3,-6,-6,-6,-6,-6,-6 --dwell 0.4");
    let share = |i: usize| {
        let point = &result["points"][i];
        let limit = 4e6 * 54.0 / 64.0 * (1.0 + 10f64.powf(number(&point["snr_db"]) / 10.0)).log2();
        assert!((number(&point["shannon_bps"]) / limit - 1.0).abs() < 1e-9);
        number(&point["goodput_bps"]) / limit
    };
    // At −6 dB an interval holds only a few turns.
    let weakest = (6..11).map(share).sum::<f64>() / 5.0;
    for (share, least) in [(share(1), 0.5), (share(2), 0.55), (share(3), 0.55), (weakest, 0.25)] {
        assert!((least..1.0).contains(&share), "{result}");
    }
}

/// No frame of 4 bits arrives at 11.5 dB, which is under Shannon's limit. Half a frame more completes each.
#[test]
fn repeats_add_to_frames_that_cannot_arrive_alone() {
    let folder = Folder::new();
    let [clear, short] = [14.0, 11.5]
        .map(|db| simulate(&folder, &format!("--efficiency 4 --snr {db},{db} --dwell 0.6")));
    assert!(clear["frames_repeated"] == 0 && number(&short["frames_repeated"]) > 50.0, "{short}");
    assert!((0.55..0.75).contains(&(goodput(&short) / goodput(&clear))), "{short} {clear}");
}

#[test]
fn a_model_file_is_chosen_at_its_own_rate_only_and_a_code_beside_it_fixes_it() {
    let folder = Folder::new();
    folder.json("train shape --efficiency 3 --steps 6k --out mine");
    let result = simulate(&folder, "--modem mine --snr 9.3,9.3,20,2 --dwell 0.3");
    let schemes =
        [1, 2, 3].map(|i| result["points"][i]["scheme"].as_str().unwrap().contains("mine"));
    assert_eq!(schemes, [true, false, false], "{result}");

    folder.write("old", include_bytes!("../../models/learned6.safetensors"));
    let [offered, fixed] = ["", "--code wifi-1944-12"]
        .map(|code| simulate(&folder, &format!("--modem old {code} --snr 20,20 --dwell 0.3")));
    assert!(
        last(&fixed)["scheme"] == "old with wifi-1944-12"
            && goodput(&offered) > 1.7 * goodput(&fixed),
        "{offered}"
    );
}

#[test]
fn a_model_that_only_one_end_has_is_not_used() {
    let air = Air::new("--wait-for 2");
    let sent = air.folder.random("in", 300_000);
    air.folder.json("train shape --efficiency 7 --steps 3k --out mine");
    let ends = [("a", "--input in --modem mine --frame-version 2"), ("b", "--output out")];
    let [a, _] = ends
        .map(|(end, flags)| air.start(end, "b210", &format!("link --rate 2M {flags}")))
        .map(|end| end.finish().exits(0).json());
    assert!(
        air.folder.read("out") == sent
            && a["frames_lost"] == 0
            && a["scheme"] == "efficiency 7 (shaped7)",
        "{a}"
    );
}

#[test]
fn it_learns_to_back_off_from_an_amplifier_that_compresses() {
    let folder = Folder::new();
    folder.write("amplifier.toml", "saturation_dbfs = -9");
    let [plain, learning] = ["", "--learn"].map(|flag| {
        simulate(&folder, &format!("--channel amplifier.toml --snr 28,28,28 --dwell 0.6 {flag}"))
    });
    assert!(
        goodput(&learning) > 1.1 * goodput(&plain) && number(&learning["extra_back_off_db"]) >= 2.0,
        "{learning} {plain}"
    );
}

#[test]
fn both_ends_move_to_a_learned_model_and_no_byte_is_lost() {
    let folder = Folder::new();
    folder.write("noisy.toml", "linewidth_hz = 1000");
    let sent = folder.random("in", 2_500_000);
    let result = simulate(
        &folder,
        "--channel noisy.toml --snr 26 --efficiency 5 --learn --input in --output out",
    );
    assert!(folder.read("out") == sent);
    assert!(
        number(&result["models_kept"]) >= 1.0
            && last(&result)["scheme"] == "efficiency 5 (learned on the link)",
        "{result}"
    );
}
