//! The models that are built into the program.

use super::Learned;

type Shelf = &'static [(&'static str, &'static [u8])];

macro_rules! embed {
    ($($name:literal),*) => {
        &[$(($name, include_bytes!(concat!("../../models/", $name, ".safetensors")))),*]
    };
}

/// Recordings name these by fingerprint, so a released one may be renamed but never removed.
static SHIPPED: Shelf = embed![
    "learned3",
    "learned4",
    "learned5",
    "learned6",
    "learned8",
    "idd4",
    "idd6",
    "idd8",
    "urc3",
    "urc4",
    "urc5",
    "learned5-23",
    "learned6-23",
    "learned6-34",
    "learned8-23",
    "learned8-34",
    "learned8-56",
    "relay-7-8",
    "relay-7-8-blind",
    "multirate4",
    "multirate7",
    "multirate8"
];
pub(super) static TWO_WAY: Shelf = embed!["two-way2", "two-way4"];

pub(crate) fn shipped_names() -> impl Iterator<Item = &'static str> {
    SHIPPED.iter().map(|(name, _)| *name)
}

pub(crate) fn shipped(name: &str) -> Option<Learned> {
    let (_, bytes) = SHIPPED.iter().find(|(known, _)| *known == name)?;
    Learned::from_bytes(bytes).ok()
}
