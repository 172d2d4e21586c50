//! Holds the source to the layers in docs/architecture.md.

use std::fs;
use std::path::Path;

/// From the bottom up. A module may use those of lower rows, and those before it in its own.
const LAYERS: [&str; 14] = [
    "base", "fec", "modem", "ofdm", "channel", "model", "phy", "radio", "link", "learn", "blocks",
    "sim", "node", "cli",
];
const CONFINED: [(&str, &[&str]); 5] = [
    ("burn", &["learn"]),
    ("futuresdr", &["blocks", "node"]),
    ("soapysdr", &["radio"]),
    ("seify", &["radio"]),
    ("clap", &["cli"]),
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
    for (i, module) in LAYERS.iter().enumerate() {
        let code = code_under(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(module));
        for higher in &LAYERS[i + 1..] {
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
