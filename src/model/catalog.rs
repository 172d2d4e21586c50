//! The names of the built-in modems, and the files of the shipped models.

use crate::modem::{block_codes, textbook};

/// The name and content of each file.
type Files = &'static [(&'static str, &'static [u8])];

macro_rules! embed {
    ($($name:literal),*) => {
        &[$(($name, include_bytes!(concat!("../../models/", $name, ".safetensors")))),*]
    };
    ($stem:literal + $($tag:literal),*) => {
        &[$((concat!($stem, $tag), include_bytes!(concat!("../../models/", $stem, $tag, ".safetensors")))),*]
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
/// One for each efficiency above 1 bit. Version 2 and 3 frames rest on their amplitudes and probabilities.
static SHAPED: Files = embed![
    "shaped" + "1.125",
    "1.25",
    "1.375",
    "1.5",
    "1.625",
    "1.75",
    "1.875",
    "2",
    "2.125",
    "2.25",
    "2.375",
    "2.5",
    "2.625",
    "2.75",
    "2.875",
    "3",
    "3.125",
    "3.25",
    "3.375",
    "3.5",
    "3.625",
    "3.75",
    "3.875",
    "4",
    "4.125",
    "4.25",
    "4.375",
    "4.5",
    "4.625",
    "4.75",
    "4.875",
    "5",
    "5.125",
    "5.25",
    "5.375",
    "5.5",
    "5.625",
    "5.75",
    "5.875",
    "6",
    "6.125",
    "6.25",
    "6.25w",
    "6.375",
    "6.5",
    "6.5w",
    "6.625",
    "6.75",
    "6.75w",
    "6.875",
    "7",
    "7w",
    "7.125",
    "7.25",
    "7.375",
    "7.5",
    "7.625",
    "7.75",
    "7.875",
    "8",
    "8.125",
    "8.25",
    "8.375",
    "8.5",
    "8.625",
    "8.75",
    "8.875",
    "9",
    "9.125",
    "9.25",
    "9.375",
    "9.5",
    "9.625",
    "9.75",
    "9.875",
    "10"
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
