//! The cells that tell of the channel: training, pilots, and what a decoder has learnt of the others.

use num_complex::Complex32;

use super::rows::Rows;
use crate::base::math::cis;

/// The cells whose phases are worked out side by side.
const LANES: usize = 8;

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
        let cell = |(place, (x, mirror)): (usize, (&Complex32, &Complex32))| Known {
            row,
            place,
            sent: x + (image + slope * offsets[place]) * mirror.conj(),
            ..Known::default()
        };
        let values =
            if row == 0 { &numerology.tables().training } else { numerology.pilot_values(row) };
        let pairs = values.iter().zip(values.iter().rev());
        match row {
            0 => known.extend(pairs.enumerate().map(cell)),
            _ => known.extend(numerology.pilot_places(row).zip(pairs).map(cell)),
        }
    }
}

/// Takes each cell as it was heard, under the timing as it now stands.
#[inline(always)]
pub(super) fn align(rows: &Rows, known: &mut [Known]) {
    let offsets = &rows.numerology.tables().offsets;
    for cells in known.chunk_by_mut(|a, b| a.row == b.row) {
        let (heard, slope) = (rows.cells(cells[0].row), rows.slope(cells[0].row));
        for cells in cells.chunks_mut(LANES) {
            let [mut turns, mut re, mut im] = [[0.0; LANES]; 3];
            turns.iter_mut().zip(&*cells).for_each(|(turns, cell)| *turns = offsets[cell.place]);
            for i in 0..LANES {
                Complex32 { re: re[i], im: im[i] } = cis(slope * turns[i]);
            }
            for (cell, (re, im)) in cells.iter_mut().zip(re.into_iter().zip(im)) {
                cell.heard = heard[cell.place] * Complex32::new(re, im);
            }
        }
    }
}
