//! Runs of cells that follow each other on one subcarrier, and so share a channel gain.

use super::Numerology;
use super::layout::Layout;

/// Cuts each subcarrier's data cells in the `symbols` into runs of `length`, stepping over pilots,
/// until there are `most` runs. Returns the cells of each run in the order that the runs end,
/// counted from the first cell of the first symbol.
pub(crate) fn runs(
    numerology: Numerology,
    symbols: std::ops::Range<usize>,
    length: usize,
    most: usize,
) -> Vec<usize> {
    let layout = Layout::new(numerology);
    let subcarriers = Vec::from_iter(0..numerology.active());
    let mut open = vec![Vec::new(); numerology.active()];
    let mut cells = Vec::new();
    let mut row = Vec::new();
    for (i, symbol) in symbols.enumerate() {
        row.clear();
        layout.gather(symbol, &subcarriers, &mut row);
        for (cell, &subcarrier) in (i * numerology.data..).zip(&row) {
            if cells.len() / length == most {
                return cells;
            }
            open[subcarrier].push(cell);
            if open[subcarrier].len() == length {
                cells.append(&mut open[subcarrier]);
            }
        }
    }
    cells
}
