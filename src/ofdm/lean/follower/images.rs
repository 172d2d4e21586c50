//! Both ends' IQ images in one antenna's rows.

use super::{Follower, Source};
use crate::base::buffers::Refill;
use crate::base::math::cis;
use crate::base::simd::{Level, vectorized};
use crate::ofdm::imbalance::{ImageFit, Imbalance};

/// The most rows that IQ imbalance is measured on.
const IMAGE_ROWS: usize = 48;

impl Follower {
    /// Measures what is left of both ends' IQ images, and returns whether there is any. The training symbol shows
    /// that there is one. Whose it is shows only as the carrier offset turns the receiver's, over many rows.
    pub(super) fn find_images(&mut self, level: Level, source: Source) -> bool {
        let Self { rows, known, channel, regressors: [errors, receiver, sender], .. } = self;
        let offsets = &rows.numerology.tables().offsets;
        let mut fit = ImageFit::default();
        vectorized!(level, simd => {
            for cells in known.chunk_by(|a, b| a.row == b.row).take(IMAGE_ROWS) {
                let row = cells[0].row;
                rows.read_image(simd, source, row, channel);
                let (undo, slope) = (rows.all[row].gain.inv(), rows.slope(row));
                let image = |k: usize| channel[k] * undo * cis(slope * offsets[k]);
                errors.refill(cells.iter().map(|own| own.error(rows) * own.weight.sqrt()));
                receiver.refill(cells.iter().map(|own| image(own.place) * own.weight.sqrt()));
                let pairs = cells.iter().zip(cells.iter().rev());
                sender.refill(pairs.map(|(own, m)| own.channel * m.sent.conj() * own.weight.sqrt()));
                fit.add(simd, errors, [receiver, sender]);
                if row == 0 && self.images == Imbalance::default() && fit.solve() == self.images {
                    break;
                }
            }
        });
        let found = fit.solve();
        self.images.receiver += found.receiver;
        self.images.sender += found.sender;
        found != Imbalance::default()
    }
}
