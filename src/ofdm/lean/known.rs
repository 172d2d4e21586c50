//! The cells that tell of the channel: training, pilots, and what a decoder has learnt of the others.

use num_complex::Complex32;

use super::rows::Rows;
use crate::base::math::cis;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Known {
    pub row: usize,
    /// Among the active subcarriers.
    pub place: usize,
    /// The mean of what was sent, and its variance about that.
    pub sent: Complex32,
    pub doubt: f32,
    /// What was heard, freed of the row's lateness.
    pub heard: Complex32,
    /// The latest estimate of the channel there, without the row's gain.
    pub channel: Complex32,
    /// The inverse of the variance of what is not explained.
    pub weight: f32,
}

impl Known {
    /// What the channel and the row's gain leave unexplained.
    #[inline(always)]
    pub fn error(&self, rows: &Rows) -> Complex32 {
        self.heard * rows.all[self.row].gain.inv() - self.channel * self.sent
    }
}

/// Sets `known` to the training and pilot cells of the rows that are held. A sender adds this `image` of each cell to
/// its mirror, and the `slope` more for each subcarrier from DC.
pub(super) fn list_pilots(rows: &Rows, [image, slope]: [Complex32; 2], known: &mut Vec<Known>) {
    let (numerology, offsets) = (rows.numerology, &rows.numerology.tables().offsets);
    known.clear();
    for row in rows.held() {
        let mut add = |values: &[Complex32], places: &mut dyn Iterator<Item = usize>| {
            let pairs = values.iter().zip(values.iter().rev());
            known.extend(places.zip(pairs).map(|(place, (x, mirror))| Known {
                row,
                place,
                sent: x + (image + slope * offsets[place]) * mirror.conj(),
                ..Known::default()
            }));
        };
        match row {
            0 => add(&numerology.tables().training, &mut (0..)),
            _ => add(numerology.pilot_values(row), &mut numerology.pilot_places(row)),
        }
    }
}

/// Takes each cell as it was heard, under the timing as it now stands.
#[inline(always)]
pub(super) fn align(rows: &Rows, known: &mut [Known]) {
    let offsets = &rows.numerology.tables().offsets;
    for cells in known.chunk_by_mut(|a, b| a.row == b.row) {
        let (heard, slope) = (rows.cells(cells[0].row), rows.slope(cells[0].row));
        for cell in cells {
            cell.heard = heard[cell.place] * cis(slope * offsets[cell.place]);
        }
    }
}
