//! Holds the source to the layers in docs/architecture.md.

use std::fs;
use std::path::Path;

/// From the bottom up. A module may use only those of lower rows.
const ROWS: [&[&str]; 7] = [
    &["base"],
    &["fec", "modem", "ofdm", "channel"],
    &["model"],
    &["phy", "radio"],
    &["blocks", "link", "learn"],
    &["node", "sim", "report"],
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
