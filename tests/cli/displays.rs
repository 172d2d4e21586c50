//! `--ui`, `--screenshot`, `--report` and completions.

use std::process::Command;

use serde_json::Value;

use crate::support::{Folder, number};

fn text(folder: &Folder, name: &str) -> String {
    String::from_utf8(folder.read(name)).unwrap()
}

#[test]
fn without_a_terminal_the_ui_is_lines_or_json() {
    let folder = Folder::new();
    let run = "loopback --frames 300 --snr 18 --cfo 40k --ui";
    assert!(!folder.run(run).exits(0).says("Frames delivered 300").stderr.contains('\x1b'));
    let outcome = folder.run(&format!("{run} --json")).exits(0);
    let lines: Vec<Value> =
        outcome.stderr.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let last = lines.last().unwrap();
    assert_eq!(
        (&last["frames_valid"], &outcome.json()["frames_delivered"]),
        (&300.into(), &300.into())
    );
    assert!(
        (number(&last["snr_db"]) - 18.0).abs() < 1.5
            && (number(&last["cfo_hz"]) - 40e3).abs() < 2e3
    );
}

#[test]
fn on_a_terminal_the_dashboard_comes_and_goes() {
    let line = format!(
        "stty cols 100 rows 30; {} loopback --frames 300 --ui",
        env!("CARGO_BIN_EXE_mynah")
    );
    let output = Command::new("script")
        .args(["-qec", &line, "/dev/null"])
        .env("TERM", "xterm")
        .output()
        .unwrap();
    let shown = String::from_utf8_lossy(&output.stdout);
    let (during, after) = shown.split_once("\x1b[?1049l").expect("it leaves the alternate screen");
    assert!(during.contains("Constellation") && during.contains("headroom"));
    assert!(output.status.success() && after.contains("complete and checked"));
}

#[test]
fn a_report_holds_plots_results_and_settings_and_users_text_stays_text() {
    let folder = Folder::new();
    folder.write("<b>.csv", "1,0\n-1,0");
    folder.write("a.json", folder.run("sim --modem qpsk --snr 0,1 --errors 5 --json").stdout);
    for (line, plots, said) in [
        ("loopback --frames 30 --modem <b>.csv --screenshot s.svg", 3, "30 frames detected"),
        ("sim --modem <b>.csv --snr -3,-2 --errors 5", 1, "BLER"),
        ("sim --two-way --modem qpsk --snr 5 --max-blocks 10", 2, "sum rate"),
        ("analyze capacity --modem qpsk --snr 0,5", 1, "CCMC"),
        ("analyze packing --modem hamming8-bpsk --snr 0", 2, "minimum distance"),
        ("analyze curves a.json --title <b>", 1, "bler"),
        ("train shape --bits 2 --steps 50 --out <b>", 2, "Wrote &lt;b&gt;"),
        ("train air --role both --modem learned3 --steps 2 --out air", 5, "BMI"),
    ] {
        folder.json(&format!("{line} --report r.html"));
        let page = text(&folder, "r.html");
        assert_eq!(page.matches("<svg").count(), plots, "{line}");
        assert!(page.contains(said) && page.contains("<td>--report</td><td>r.html</td>"), "{line}");
        assert!(
            ["<b>", "<script", "src=", "href=", "NaN"].iter().all(|bad| !page.contains(bad)),
            "{line}"
        );
    }
    assert!(text(&folder, "s.svg").contains("Framesdelivered30"));
    // A failed run is worth a page, but one that never started must not replace it.
    folder.run("loopback --frames 9 --snr 0 --report r.html").exits(1);
    folder.run("loopback --payload 0 --report r.html").exits(2);
    assert!(text(&folder, "r.html").contains("SNR is too low"));
    folder.run("sim --snr 1 --report r.txt").exits(2).says("end the name in .html");
}

#[test]
fn bash_completes_commands_and_flags() {
    let folder = Folder::new();
    folder.write("script", folder.run("completions bash").exits(0).stdout);
    let ask = "source ./script; COMP_WORDS=(mynah train shape --rep); COMP_CWORD=3; _mynah mynah --rep shape; echo $COMPREPLY";
    let output =
        Command::new("bash").args(["-c", ask]).current_dir(folder.path("")).output().unwrap();
    assert_eq!(output.stdout, b"--report\n");
}
