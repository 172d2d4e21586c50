//! Finds the light codewords that a protograph has however it is lifted. They set its error floor.
//!
//! Any r + 1 columns that lie within r rows make a codeword. Its weight in each of them is the permanent
//! of the others (Smarandache and Vontobel, 2012).

use super::base::{BaseShape, CORE_ROWS, ones};

/// Codewords through more rows than this are heavy enough.
const MOST_ROWS: u32 = 5;
/// Of the columns within some rows, this many more than the rows are tried, lightest first.
const SPARE_COLUMNS: usize = 3;
/// A codeword's distance D is the sum of its bits' mean LLRs, and it is taken for the one sent with
/// probability Q(√(D/2)). At this distance that is 10⁻¹⁴, which leaves room for its many rotations.
const SAFE_DISTANCE: f32 = 120.0;

/// The sum of the shares by which codewords fall short of the safe distance. `channel` has each column's
/// mean LLR. There must be at most 16 rows up to the end of the core.
pub(super) fn shortfall(shape: BaseShape, rows: &[u64], channel: &[f32; 64]) -> f64 {
    let (inner, extension) = rows.split_at(shape.core + CORE_ROWS);
    let columns = (0..shape.systematic + inner.len()).map(|column| {
        let checks = (0..inner.len())
            .fold(0, |checks, row| checks | ((inner[row] >> column & 1) as u16) << row);
        // Each check of the extension flips its own parity bit too.
        let followers = extension.iter().filter(|&row| row >> column & 1 == 1).count();
        (checks, channel[column] + followers as f32 * channel[shape.columns() - 1])
    });
    let mut columns =
        Vec::from_iter(columns.filter(|(checks, _)| checks.count_ones() <= MOST_ROWS));
    let weight = |&(checks, mean): &(u16, f32)| checks.count_ones() as f32 * mean;
    columns.sort_by(|a, b| weight(a).total_cmp(&weight(b)));
    let checks = Vec::from_iter(columns.iter().map(|column| column.0));

    let mut shortfall = 0.0;
    for chosen in
        (1..=u16::MAX >> (16 - inner.len())).filter(|chosen| chosen.count_ones() <= MOST_ROWS)
    {
        let size = chosen.count_ones() as usize;
        if checks.iter().filter(|&checks| checks & !chosen == 0).count() > size {
            let within = columns.iter().copied().filter(|column| column.0 & !chosen == 0);
            let distance =
                least_distance(chosen, &Vec::from_iter(within.take(size + SPARE_COLUMNS)));
            shortfall += f64::from(1.0 - distance / SAFE_DISTANCE).max(0.0);
        }
    }
    shortfall
}

/// Over the codewords on those `columns`, each given by its rows and its mean LLR, within the `chosen` rows.
fn least_distance(chosen: u16, columns: &[(u16, f32)]) -> f32 {
    let rows = Vec::from_iter(ones(chosen.into()));
    // For each set of columns, its permanent on as many of the first rows.
    let mut permanents = [0u16; 1 << (MOST_ROWS as usize + SPARE_COLUMNS)];
    permanents[0] = 1;
    let mut least = f32::INFINITY;
    for set in 1..1usize << columns.len() {
        let minors = ones(set as u64).map(|i| (columns[i], permanents[set ^ 1 << i]));
        let size = set.count_ones() as usize;
        if let Some(row) = rows.get(size - 1) {
            permanents[set] = minors.map(|((checks, _), minor)| (checks >> row & 1) * minor).sum();
        } else if size == rows.len() + 1 {
            let distance: f32 = minors.map(|((_, mean), minor)| mean * f32::from(minor)).sum();
            least = if distance > 0.0 { least.min(distance) } else { least };
        }
    }
    least
}

#[cfg(test)]
mod tests {
    use super::*;

    /// MacKay and Davey (2001): with J full rows of circulants, the minimum distance is at most (J + 1)!.
    #[test]
    fn full_rows_have_the_factorial_bound() {
        assert_eq!(least_distance(0b111, &[(0b111, 1.0); 6]), 24.0);
        assert_eq!(least_distance(0b1111, &[(0b1111, 1.0); 5]), 120.0);
    }
}
