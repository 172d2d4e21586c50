//! Files through `loopback`, and through `tx` and `rx` on recordings.

use std::fs::File;

use crate::support::{Folder, Outcome, number};

#[test]
fn the_demo_moves_a_file_intact() {
    let folder = Folder::new();
    let sent = folder.random("in", 300_001);
    folder.write("demo.toml", include_str!("../../flowgraphs/loopback.toml"));
    let result = folder.json("loopback --config demo.toml --input in --output out");
    assert!(folder.read("out") == sent);
    for key in ["frames_sent", "frames_detected", "frames_delivered"] {
        assert_eq!(result[key], 50, "{key}");
    }
    assert_eq!((&result["bytes_delivered"], &result["overflows"]), (&300_001.into(), &0.into()));
    assert!((number(&result["snr_db"]) - 17.0).abs() < 0.4);
}

#[test]
fn a_seed_repeats_exactly_and_a_flag_overrides_the_file() {
    let folder = Folder::new();
    folder.write(
        "run.toml",
        "\u{feff}# settings\r\nsnr = -40\r\nframes = 5\r\nchannel = \"multipath\"\r\n",
    );
    for (seed, name) in [(1, "a"), (1, "b"), (2, "c")] {
        let result = folder.json(&format!(
            "loopback --config run.toml --ebn0 20 --seed {seed} --record {name}.cf32"
        ));
        assert_eq!(result["frames_delivered"], 5);
    }
    assert!(
        folder.read("a.cf32") == folder.read("b.cf32")
            && folder.read("a.cf32") != folder.read("c.cf32")
    );
}

#[test]
fn every_file_format_carries_any_length() {
    let folder = Folder::new();
    for (name, length) in [("a.cf32", 0), ("b.cs16", 1), ("c.cs8", 3000), ("d.sigmf-meta", 50_001)]
    {
        let sent = folder.random("in", length);
        let tx = folder.json(&format!(
            "tx --radio file:{name} --modem learned6 --rate 8M --freq 2.35G --input in"
        ));
        let rx = folder.json(&format!("rx --radio file:{name} --output out"));
        assert!(folder.read("out") == sent, "{name}");
        assert_eq!((&rx["frames_delivered"], &rx["samples"]), (&tx["frames_sent"], &tx["samples"]));
    }
    let meta: serde_json::Value = serde_json::from_slice(&folder.read("d.sigmf-meta")).unwrap();
    assert_eq!(
        (&meta["global"]["core:sample_rate"], &meta["captures"][0]["core:frequency"]),
        (&8e6.into(), &2.35e9.into())
    );
}

#[test]
fn pipes_work_at_both_ends() {
    let folder = Folder::new();
    let sent = folder.random("in", 100_000);
    let mut tx = folder
        .command("tx --radio file:-")
        .stdin(File::open(folder.path("in")).unwrap())
        .spawn()
        .unwrap();
    let rx = folder
        .command("rx --radio file:- --output -")
        .stdin(tx.stdout.take().unwrap())
        .output()
        .unwrap();
    assert!(tx.wait().unwrap().success());
    assert!(Outcome::from(rx).exits(0).says("complete and checked").stdout == sent);
}

#[test]
fn missing_bytes_are_named_and_a_second_pass_fills_them() {
    let folder = Folder::new();
    let sent = folder.random("in", 10_000);
    folder.json("tx --radio file:whole.cs16 --payload 1000 --input in");
    let whole = folder.read("whole.cs16");
    let mut damaged = whole[..whole.len() * 95 / 100].to_vec();
    damaged[whole.len() * 32 / 100..whole.len() * 38 / 100].fill(0);
    folder.write("damaged.cs16", &damaged);
    folder.write("out", "earlier");

    let outcome = folder
        .run("rx --radio file:damaged.cs16 --output out --json")
        .exits(1)
        .says("3000-3999, 9000-9999");
    assert_eq!(outcome.json()["missing"], serde_json::json!([[3000, 4000], [9000, 10_000]]));
    assert_eq!(folder.read("out"), b"earlier");
    assert!(folder.read("out.partial")[4000..] == sent[4000..9000]);

    folder.write("twice.cs16", [&damaged[..damaged.len() / 4 * 4], &whole].concat());
    assert_eq!(folder.json("rx --radio file:twice.cs16 --output out")["frames_duplicate"], 8);
    assert!(folder.read("out") == sent);
}

#[test]
fn an_alist_code_must_be_given_to_the_receiver() {
    // The Hamming (7, 4) code, with a fourth check that is the sum of two others.
    let folder = Folder::new();
    let lists = "1 4\n2 4\n1 2\n3\n1 3 4\n2 3 4\n1 2 3\n1 3 5 7\n2 3 6 7\n4 5 6 7\n1 2 5 6\n";
    folder.write("h.alist", format!("7 4\n3 4\n2 2 2 1 3 3 3\n4 4 4 4\n{lists}"));
    let sent = folder.random("in", 2000);
    folder.json("tx --radio file:a.cf32 --modem qpsk --code h.alist --input in");
    folder
        .run("rx --radio file:a.cf32 --output out")
        .exits(1)
        .says("give its alist file with --code");
    folder.json("rx --radio file:a.cf32 --output out --code h.alist");
    assert!(folder.read("out") == sent);
    let point =
        &folder.json("sim --modem bpsk --code h.alist --ebn0 0 --max-blocks 1")["points"][0];
    assert!((number(&point["snr_db"]) - 10.0 * (4f64 / 7.0).log10()).abs() < 1e-6);
}
