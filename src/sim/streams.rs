//! Two streams on bare symbols, behind the receiver's linear MMSE detector.

use num_complex::Complex32;

use crate::base::rng::Rng;
use crate::channel::SymbolChannel;
use crate::ofdm::{Belief, Gram};

/// For each receiving antenna, its gain from each sending one.
pub(super) type Matrix = [[Complex32; 2]; 2];

/// The matrices of one block on a flat `channel`. Without fading the sending antennas' columns are orthogonal.
pub(super) fn flat_matrices(channel: SymbolChannel, count: usize, rng: &mut Rng) -> Vec<Matrix> {
    let mut draw = || [(); 2].map(|()| [rng.gaussian(), rng.gaussian()]);
    match channel {
        SymbolChannel::Awgn => {
            vec![[[Complex32::ONE; 2], [Complex32::ONE, -Complex32::ONE]]; count]
        }
        SymbolChannel::Rayleigh => (0..count).map(|_| draw()).collect(),
        SymbolChannel::BlockRayleigh => vec![draw(); count],
    }
}

/// Sends each pair of `symbols` through one of the `cells`, which each have a matrix and a noise variance, and detects
/// them. The two share unit power. Returns each one's variance.
pub(super) fn pass(
    symbols: &mut [Complex32],
    cells: impl Iterator<Item = (Matrix, f32)>,
    rng: &mut Rng,
) -> Vec<f32> {
    let mut variances = Vec::with_capacity(symbols.len());
    for (pair, (matrix, n0)) in symbols.chunks_mut(2).zip(cells) {
        let sent = [pair[0], pair.get(1).copied().unwrap_or_else(|| rng.gaussian())];
        let (mut gram, mut matched) = (Gram::default(), [Complex32::ZERO; 2]);
        for row in matrix.map(|row| row.map(|gain| gain * 0.5f32.sqrt())) {
            let heard = row[0] * sent[0] + row[1] * sent[1] + rng.gaussian() * n0.sqrt();
            gram = gram.plus(Gram::of(row, n0.recip()));
            matched = [0, 1].map(|stream| matched[stream] + row[stream].conj() * heard / n0);
        }
        let orders = [(gram, matched), (gram.swapped(), [matched[1], matched[0]])];
        for (symbol, (gram, matched)) in pair.iter_mut().zip(orders) {
            let (estimate, variance) = gram.detect(matched, Belief::default());
            *symbol = estimate;
            variances.push(variance);
        }
    }
    variances
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gao, Smith and Clark (1998): P(SINR > x) = e^(−x/ρ)·(1 + x/(ρ·(1 + x))), where ρ is each stream's mean SNR.
    #[test]
    fn on_independent_rayleigh_paths_the_sinr_has_its_closed_form() {
        let (mut rng, count, n0) = (Rng::new(1), 200_000, 0.1);
        let sent = Vec::from_iter((0..count).map(|_| rng.gaussian()));
        let (mut heard, matrices) =
            (sent.clone(), flat_matrices(SymbolChannel::Rayleigh, count / 2, &mut rng));
        let variances = pass(&mut heard, matrices.into_iter().map(|own| (own, n0)), &mut rng);
        for x in [0.3f32, 1.0, 3.0, 10.0, 25.0] {
            let share =
                variances.iter().filter(|own| own.recip() > x).count() as f32 / count as f32;
            let expected = (-x / 5.0).exp() * (1.0 + x / (5.0 * (1.0 + x)));
            assert!((share - expected).abs() < 0.004, "{share} and {expected} at {x}");
        }
        let errors =
            heard.iter().zip(&sent).zip(&variances).map(|((y, x), n0)| (y - x).norm_sqr() / n0);
        assert!((errors.sum::<f32>() / count as f32 - 1.0).abs() < 0.01);
    }
}
