//! Runs the tutorial's commands, and holds it to what they print.

use std::process::{Command, Stdio};

use crate::support::{Folder, Outcome};

/// What the tutorial leaves to the reader: the path, and a `make` that builds nothing. `timeout` ends a
/// block's background jobs with it.
const PRELUDE: &str = r#"
    export PATH="$(dirname "$MYNAH"):$PATH" F="$ROOT/flowgraphs" MYNAH_AIR="$PWD/air"
    make() { command make -s -C "$ROOT" -o build MYNAH="$MYNAH" TARGET="$PWD/target" "$@" | sed "s|$PWD/||"; }
    trap 'kill $(jobs -p) 2> /dev/null || true' EXIT
    set -e
"#;

/// A line with its figures, signs, SI prefixes and fingerprint taken out.
fn wording(line: &str) -> String {
    let line = line.split("(fingerprint").next().unwrap();
    let words =
        line.split_whitespace().map(|word| word.replace(|c: char| "0123456789.-+".contains(c), ""));
    words
        .map(|word| word.replace("kHz", "Hz"))
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn every_step_prints_what_the_tutorial_shows() {
    let folder = Folder::new();
    let blocks = include_str!("../../docs/tutorial.md").split("```console\n").skip(1);
    let blocks: Vec<_> = blocks.map(|rest| rest.split_once("```").unwrap().0).collect();
    assert!(blocks.len() >= 7);
    for block in blocks {
        let (typed, shown): (Vec<_>, Vec<_>) =
            block.lines().partition(|line| line.starts_with("$ "));
        let mut script = typed.iter().map(|line| &line[2..]).collect::<Vec<_>>().join("\n");
        if script.contains("driver=uhd") {
            script = format!("mynah air --clock wall &\n{script}")
                .replace("driver=uhd,serial=", "driver=mynah,node=")
                .replace("--freq", "--rate 2M --freq");
        }
        let mut shell = Command::new("timeout");
        shell
            .args(["300", "bash", "-c", &format!("{PRELUDE}{script}")])
            .current_dir(folder.path(""));
        shell.env("MYNAH", env!("CARGO_BIN_EXE_mynah")).env("ROOT", env!("CARGO_MANIFEST_DIR"));
        let outcome = Outcome::from(shell.stdin(Stdio::null()).output().unwrap()).exits(0);
        let printed = format!("{}{}", String::from_utf8_lossy(&outcome.stdout), outcome.stderr);
        for line in shown {
            assert!(
                printed.lines().any(|own| wording(own) == wording(line)),
                "no '{line}' in:\n{printed}"
            );
        }
    }
}
