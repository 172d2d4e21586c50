//! Holds the source to the layers in docs/architecture.md.

use std::fs;
use std::path::Path;

use crate::imports::Crate;

/// From the bottom up. A module may use only those of lower rows.
const ROWS: [&[&str]; 8] = [
    &["base"],
    &["fec", "modem", "shaping", "ofdm", "channel", "waveform"],
    &["model"],
    &["phy", "radio"],
    &["link", "learn"],
    &["blocks", "report"],
    &["node", "experiment", "sim"],
    &["cli"],
];
const CONFINED: [(&str, &[&str]); 6] = [
    ("burn", &["learn"]),
    ("futuresdr", &["blocks", "node"]),
    ("soapysdr", &["radio"]),
    ("seify", &["radio"]),
    ("clap", &["cli"]),
    ("ratatui", &["cli"]),
];

fn code_under(path: &Path) -> String {
    if path.is_dir() {
        return fs::read_dir(path)
            .unwrap()
            .map(|entry| code_under(&entry.unwrap().path()))
            .collect();
    }
    fs::read_to_string(path)
        .unwrap()
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"))
        .collect()
}

#[test]
fn no_module_imports_from_above() {
    for (row, module) in ROWS
        .iter()
        .enumerate()
        .flat_map(|(row, modules)| modules.iter().map(move |module| (row, module)))
    {
        let code = code_under(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(module));
        for higher in ROWS[row..].concat().iter().filter(|other| *other != module) {
            let uses = |end: &str| code.contains(&format!("crate::{higher}{end}"));
            assert!(!uses("::") && !uses(";"), "{module} uses {higher}");
        }
        for (library, homes) in CONFINED {
            assert!(
                homes.contains(module) || !code.contains(&format!("use {library}::")),
                "{module} uses {library}"
            );
        }
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let circles = Crate::read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src")).circles();
    assert!(circles.is_empty(), "these uses form circles:\n{}", circles.join("\n"));
}

#[test]
fn circles_are_found_through_re_exports_but_not_in_tests_or_text() {
    let circles = |b: &str| {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join("m")).unwrap();
        for (name, text) in [
            ("lib.rs", "mod m;"),
            ("m/mod.rs", "mod a; mod b; pub use a::A; pub(crate) use b::{B, C as D}; struct M;"),
            ("m/a.rs", "use super::D; pub struct A(D);"),
            ("m/b.rs", b),
        ] {
            fs::write(folder.path().join(name), text).unwrap();
        }
        Crate::read(folder.path()).circles()
    };
    for b in [
        "use super::A;",
        "use crate::m::{M, a::{self, A}};",
        "fn f(c: char) { c == '\"'; crate::m::A::new(); }",
        "use super::a; fn f() -> a::A {}",
        "#[cfg(test)] fn f() {} use super::A;",
    ] {
        assert_eq!(circles(b), ["m::a -> m::b", "m::b -> m::a"], "{b}");
    }
    for b in [
        "use super::M;",
        "#[cfg(test)] mod tests { fn f() {} use crate::m::A; }",
        "// use super::A;\nconst S: &str = \"\\\" super::A\";",
    ] {
        assert_eq!(circles(b), [""; 0], "{b}");
    }
}
