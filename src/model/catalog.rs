//! The models that are built into the program.

use super::Model;

macro_rules! embed {
    ($($name:literal),*) => {
        &[$(($name, include_bytes!(concat!("../../models/", $name, ".safetensors")))),*]
    };
}

/// Recordings name these by fingerprint, so a released one may be renamed but never removed.
const SHIPPED: &[(&str, &[u8])] = embed![
    "learned3", "learned4", "learned5", "learned6", "learned8", "idd4", "idd6", "idd8", "urc3",
    "urc4", "urc5"
];

pub(crate) fn shipped_names() -> impl Iterator<Item = &'static str> {
    SHIPPED.iter().map(|(name, _)| *name)
}

pub(crate) fn shipped(name: &str) -> Option<Model> {
    let (_, bytes) = SHIPPED.iter().find(|(known, _)| *known == name)?;
    Model::from_bytes(bytes).ok()
}
