//! The errors of a burst's known cells after equalising: its training, header and pilots.

use num_complex::Complex32;

use super::track::Tracker;
use crate::base::buffers::Refill;

#[derive(Clone, Copy, Debug)]
pub(super) struct Residual {
    /// Among the active ones.
    pub subcarrier: usize,
    /// With what was sent divided out.
    pub error: Complex32,
    /// The inverse of the variance that the equaliser gives the cell.
    pub precision: f32,
}

/// Their order depends only on the burst's shape, so two antennas' lists match.
#[derive(Debug, Default)]
pub(super) struct Residuals {
    pub cells: Vec<Residual>,
    /// Where each row's cells begin.
    starts: Vec<usize>,
    /// Each subcarrier's weight and precision.
    weights: Vec<(Complex32, f32)>,
}

impl Residuals {
    /// Under the `tracker`'s still channel.
    #[inline(always)]
    pub fn measure(&mut self, tracker: &Tracker) {
        let Self { cells, starts, weights } = self;
        let channel = tracker.response.iter().zip(&tracker.noise);
        weights.refill(
            channel.map(|(&h, &n0)| unbiased(h, n0)).map(|(weight, noise)| (weight, noise.recip())),
        );
        cells.clear();
        starts.clear();
        for (row, (_, places, aligned)) in tracker.fitted(0..tracker.rows()).enumerate() {
            starts.push(cells.len());
            cells.extend(places.iter().zip(aligned).map(|(&subcarrier, z)| {
                let (weight, precision) = weights[subcarrier];
                Residual { subcarrier, error: z * weight - 1.0, precision }
            }));
            // A row that a burst has hit tells nothing until its noise is known.
            if tracker.is_set_aside(row) {
                let unknown = |(subcarrier, _)| Residual {
                    subcarrier,
                    error: Complex32::ZERO,
                    precision: 1e-6,
                };
                cells.extend(tracker.known(row).map(unknown));
            }
        }
    }

    /// Replaces those of one `row`, from a better estimate of its `cells` and their `variances`.
    pub fn rewrite(
        &mut self,
        tracker: &Tracker,
        row: usize,
        cells: &[Complex32],
        variances: &[f32],
    ) {
        for (old, (subcarrier, sent)) in
            self.cells[self.starts[row]..].iter_mut().zip(tracker.known(row))
        {
            old.error = cells[subcarrier] * sent.conj() - 1.0;
            old.precision = variances[subcarrier].recip();
        }
    }
}

/// The equaliser's weight for a channel `h` in noise `n0`, and the noise variance behind it.
///
/// The MMSE estimate H*y/(|H|² + N0) shrinks a symbol by |H|²/(|H|² + N0), which would mislead the
/// demapper. With that bias removed it is H*y/|H|², and its noise variance is N0/|H|².
#[inline(always)]
pub(super) fn unbiased(h: Complex32, n0: f32) -> (Complex32, f32) {
    let power = h.norm_sqr().max(1e-6 * n0);
    (h.conj() / power, n0 / power)
}
