//! The protograph of each efficiency. They are part of the frame format, and never change.

use crate::fec::Protograph;
use crate::shaping::Efficiency;

macro_rules! embed {
    ($($bits:literal),*) => {
        [$(include_str!(concat!("../../../../models/frame", $bits, ".proto"))),*]
    };
}

const FILES: [&str; 28] = embed![
    "0.25", "0.5", "0.75", "1", "1.25", "1.5", "1.75", "2", "2.25", "2.5", "2.75", "3", "3.25",
    "3.5", "3.75", "4", "4.25", "4.5", "4.75", "5", "5.25", "5.5", "5.75", "6", "6.25", "6.5",
    "6.75", "7"
];

pub(crate) fn shipped_protograph(efficiency: Efficiency) -> Protograph {
    let index = usize::from(efficiency.quarters()) - 1;
    Protograph::parse(FILES[index]).expect("a test opens every shipped file")
}
