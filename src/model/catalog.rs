//! The names of the built-in modems, and the files of the shipped models.

use crate::modem::{block_codes, textbook};

/// The name and content of each file.
type Files = &'static [(&'static str, &'static [u8])];

macro_rules! embed {
    ($($name:literal),*) => {
        &[$(($name, include_bytes!(concat!("../../models/", $name, ".safetensors")))),*]
    };
}

/// Recordings name these by fingerprint, so a released one may be renamed but never removed.
static SHIPPED: Files = embed![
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
/// One for each efficiency above 1 bit. Version 2 frames rest on their amplitudes and probabilities.
static SHAPED: Files = embed![
    "shaped1.25",
    "shaped1.5",
    "shaped1.75",
    "shaped2",
    "shaped2.25",
    "shaped2.5",
    "shaped2.75",
    "shaped3",
    "shaped3.25",
    "shaped3.5",
    "shaped3.75",
    "shaped4",
    "shaped4.25",
    "shaped4.5",
    "shaped4.75",
    "shaped5",
    "shaped5.25",
    "shaped5.5",
    "shaped5.75",
    "shaped6",
    "shaped6.25",
    "shaped6.5",
    "shaped6.75",
    "shaped7"
];
static TWO_WAY: Files = embed!["two-way2", "two-way4"];

pub(super) fn shipped_names() -> impl Iterator<Item = &'static str> {
    SHIPPED.iter().map(|(name, _)| *name)
}

pub(super) fn shipped_file(name: &str) -> Option<&'static [u8]> {
    SHIPPED.iter().chain(SHAPED).find(|(known, _)| *known == name).map(|(_, bytes)| *bytes)
}

pub(super) fn shaped_names() -> impl Iterator<Item = &'static str> {
    SHAPED.iter().map(|(name, _)| *name)
}

/// What a version 1 frame may name: textbook modems, block codes and shipped models. Two-way models are not modems.
pub(super) fn modem_names() -> impl Iterator<Item = &'static str> {
    let codes = block_codes::CODES.iter().map(|code| code.name);
    textbook::NAMES.into_iter().chain(codes).chain(shipped_names())
}

pub(crate) fn two_way_names() -> impl Iterator<Item = &'static str> {
    TWO_WAY.iter().map(|(name, _)| *name)
}

/// The name may be in any letter case.
pub(super) fn two_way_file(name: &str) -> Option<&'static [u8]> {
    TWO_WAY.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, bytes)| *bytes)
}
