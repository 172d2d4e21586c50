//! The protograph of each efficiency. They are part of the frame format, and never change.

use crate::fec::Protograph;
use crate::shaping::Efficiency;

macro_rules! embed {
    ($($tag:literal),*) => {
        &[$(($tag, include_str!(concat!("../../../../models/frame", $tag, ".proto")))),*]
    };
}

/// The shipped codes of version 2, and then those that only version 3 has.
const FILES: &[(&str, &str)] = embed![
    "0.25", "0.5", "0.75", "1", "1.25", "1.5", "1.75", "2", "2.25", "2.5", "2.75", "3", "3.25",
    "3.5", "3.75", "4", "4.25", "4.5", "4.75", "5", "5.25", "5.5", "5.75", "6", "6.25", "6.5",
    "6.75", "7", "0.375", "0.625", "0.875", "1.125", "1.375", "1.625", "1.875", "2.125", "2.375",
    "2.625", "2.875", "3.125", "3.375", "3.625", "3.875", "4.125", "4.375", "4.625", "4.875",
    "5.125", "5.375", "5.625", "5.875", "6.125", "6.25w", "6.375", "6.5w", "6.625", "6.75w",
    "6.875", "7w", "7.125", "7.25", "7.375", "7.5", "7.625", "7.75", "7.875", "8", "8.125", "8.25",
    "8.375", "8.5", "8.625", "8.75", "8.875", "9", "9.125", "9.25", "9.375", "9.5", "9.625",
    "9.75", "9.875", "10"
];

pub(crate) fn shipped_protograph(efficiency: Efficiency) -> Protograph {
    let tag = efficiency.tag();
    let file = FILES
        .iter()
        .find(|(own, _)| *own == tag)
        .and_then(|(_, text)| Protograph::parse(text).ok());
    file.expect("a test opens every shipped file")
}
