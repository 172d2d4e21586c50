//! Which bit level of the symbols each column of a protograph is sent on.

use std::ops::Range;

use crate::fec::protograph::BaseShape;
use crate::shaping::Efficiency;

/// The columns that are sent on QPSK's only bit level.
const QPSK_COLUMNS: usize = 48;

/// The systematic columns are those that are punctured, then those of each amplitude bit, and then
/// those that are sent as signs. The parity columns are sent as signs too.
pub(super) fn base_shape(efficiency: Efficiency) -> BaseShape {
    if efficiency.axis_bits() == 1 {
        let systematic = QPSK_COLUMNS * usize::from(efficiency.eighths()) / 16;
        let punctured = systematic.div_ceil(9);
        return BaseShape {
            systematic,
            rows: QPSK_COLUMNS + punctured - systematic,
            punctured,
            core: (systematic / 4).max(2),
        };
    }
    let rows = efficiency.level_columns() - efficiency.data_signs();
    BaseShape {
        systematic: efficiency.axis_bits() * efficiency.level_columns() - rows,
        rows,
        punctured: 0,
        core: rows - 3,
    }
}

/// The columns of an amplitude's `bit`, where 1 is the bit that follows the sign.
pub(super) fn amplitude_columns(
    shape: BaseShape,
    efficiency: Efficiency,
    bit: usize,
) -> Range<usize> {
    let start = shape.punctured + (bit - 1) * efficiency.level_columns();
    start..start + efficiency.level_columns()
}

/// The systematic columns that are sent as signs.
pub(super) fn sign_columns(shape: BaseShape, efficiency: Efficiency) -> Range<usize> {
    amplitude_columns(shape, efficiency, efficiency.axis_bits()).start..shape.systematic
}

/// Whether a protograph has the columns that an efficiency needs. Its core may lie anywhere.
pub(super) fn suits(shape: BaseShape, efficiency: Efficiency) -> bool {
    let usual = base_shape(efficiency);
    shape.systematic == usual.systematic
        && shape.rows + usual.punctured == usual.rows + shape.punctured
        && (efficiency.axis_bits() == 1 || shape.punctured == 0)
}
