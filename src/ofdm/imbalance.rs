//! IQ imbalance at either end, measured on rows whose cells are all known.
//!
//! A mixer whose branches differ adds to its signal a share of the signal's conjugate: an image. The
//! sender's puts each subcarrier on its mirror, and goes through the channel. The receiver's mirrors
//! all that it hears, carrier offset included. With no offset and a flat channel the two are the same,
//! and either serves.

use fearless_simd::Simd;
use num_complex::Complex32;

use super::layout::Layout;
use super::track::Tracker;
use crate::base::vectors::{correlation, energy};

/// What an image must gain, in nats. Noise passes it in 1 frame of 3,000, and an image that does not
/// costs at most 0.13 dB.
const THRESHOLD: f32 = 8.0;

/// Each image over its signal.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Imbalance {
    pub receiver: Complex32,
    pub sender: Complex32,
}

impl Imbalance {
    /// From the first rows of a `grid`, which the `tracker` has started from. `images` holds
    /// those rows as the conjugates of the samples give them.
    #[inline(always)]
    pub fn measure<S: Simd>(
        simd: S,
        tracker: &Tracker,
        grid: &[Complex32],
        images: &[Complex32],
        scratch: &mut Vec<Complex32>,
    ) -> Self {
        let active = tracker.response.len();
        scratch.resize(3 * active, Complex32::ZERO);
        let (residuals, rest) = scratch.split_at_mut(active);
        let (receiver, sender) = rest.split_at_mut(active);
        let (response, noise) = (&tracker.response[..active], &tracker.noise[..active]);
        let mut fit = ImageFit::default();
        let rows = grid.chunks_exact(active).zip(images.chunks_exact(active)).enumerate();
        for (row, (heard, images)) in rows.filter(|(row, _)| !tracker.is_set_aside(*row)) {
            let sent = &tracker.sent(row)[..active];
            // All three are in units of the noise's deviation.
            for a in 0..active {
                let scale = noise[a].sqrt().recip();
                residuals[a] = (heard[a] - response[a] * sent[a]) * scale;
                receiver[a] = images[a] * scale;
                sender[a] = response[a] * sent[active - 1 - a].conj() * scale;
            }
            fit.add(simd, residuals, [receiver, sender]);
        }
        fit.solve()
    }

    /// Takes the sender's image out of each row, with this much more for each subcarrier of the `layout` from DC. What was sent on the mirror is not known, so its MMSE
    /// estimate stands in.
    #[inline(always)]
    pub fn undo_sender(
        self,
        (layout, slope): (&Layout, Complex32),
        tracker: &Tracker,
        grid: &mut [Complex32],
        shares: &mut [Complex32],
    ) {
        let Tracker { response, noise, phasors, .. } = tracker;
        let mirrors = response.iter().zip(noise).rev();
        let images = layout.offsets.iter().map(|k| self.sender + slope * k);
        for (((share, own), (mirror, noise)), image) in
            shares.iter_mut().zip(response).zip(mirrors).zip(images)
        {
            *share = image * own * mirror / (mirror.norm_sqr() + noise);
        }
        let (below, above) = shares[..response.len()].split_at(response.len() / 2);
        for (row, phasor) in grid.chunks_mut(response.len()).zip(phasors) {
            // The window's lateness turns a subcarrier and its mirror opposite ways, and drops out.
            let turn = phasor * phasor;
            let (low, high) = row.split_at_mut(below.len());
            let highs = high.iter_mut().zip(above).rev();
            for ((low, low_share), (high, high_share)) in low.iter_mut().zip(below).zip(highs) {
                (*low, *high) =
                    (*low - low_share * turn * high.conj(), *high - high_share * turn * low.conj());
            }
        }
    }
}

/// The normal equations of a least-squares fit of both images.
#[derive(Debug, Default)]
pub(super) struct ImageFit {
    energies: [f32; 2],
    overlap: Complex32,
    correlations: [Complex32; 2],
}

impl ImageFit {
    /// Takes a row's `residuals`, and the receiver's and the sender's image on it at full size.
    #[inline(always)]
    pub fn add<S: Simd>(&mut self, simd: S, residuals: &[Complex32], images: [&[Complex32]; 2]) {
        for (i, image) in images.into_iter().enumerate() {
            self.energies[i] += energy(simd, image);
            self.correlations[i] += correlation(simd, residuals, image);
        }
        self.overlap += correlation(simd, images[1], images[0]);
    }

    /// The image that explains more, and the other too if it explains enough of what is left.
    pub fn solve(&self) -> Imbalance {
        let Self { energies, correlations, .. } = *self;
        let gained = |i: usize| correlations[i].norm_sqr() / energies[i];
        let (first, second) = if gained(0) >= gained(1) { (0, 1) } else { (1, 0) };
        let mut shares = [Complex32::ZERO; 2];
        if gained(first) > THRESHOLD {
            let overlap = if first == 0 { self.overlap } else { self.overlap.conj() };
            let energy = energies[second] - overlap.norm_sqr() / energies[first];
            let left =
                correlations[second] - overlap.conj() * correlations[first] / energies[first];
            if energy > 1e-3 * energies[second] && left.norm_sqr() > THRESHOLD * energy {
                shares[second] = left / energy;
            }
            shares[first] = (correlations[first] - overlap * shares[second]) / energies[first];
        }
        // No radio's image is within 6 dB of its signal.
        let [receiver, sender] =
            shares.map(|share| if share.norm() < 0.5 { share } else { Complex32::ZERO });
        Imbalance { receiver, sender }
    }
}

/// Takes a sender's `image` out of a row. What was sent on the mirror is not known, so its MMSE estimate stands in.
#[inline(always)]
pub(super) fn undo_image(
    [image, skew]: [Complex32; 2],
    symbols: &mut [Complex32],
    variances: &[f32],
) {
    let (low, high) = symbols.split_at_mut(variances.len() / 2);
    let noises = variances.iter().zip(variances.iter().rev()).zip((1..=low.len()).rev());
    for ((low, high), ((v, w), k)) in low.iter_mut().zip(high.iter_mut().rev()).zip(noises) {
        let [below, above] = [image - skew * k as f32, image + skew * k as f32];
        (*low, *high) =
            (*low - below * high.conj() / (1.0 + w), *high - above * low.conj() / (1.0 + v));
    }
}
