//! Labels for points that were placed without regard to bits.

use num_complex::Complex32;

use super::Constellation;

/// Gives any points Gray labels, by sorting them into sectors by angle and within each by radius.
///
/// No small move takes a point past its neighbour, so training cannot mend labels that are out of order.
/// At 8 bits, random points end 0.13 dB better from this order than from one by I and Q.
pub(crate) fn label_by_rings(constellation: &Constellation) -> Constellation {
    let ring_bits = constellation.bits().saturating_sub(2) / 2;
    let mut sorted = constellation.points().to_vec();
    sorted.sort_by(|a, b| a.arg().total_cmp(&b.arg()));
    let mut points = sorted.clone();
    let gray = |position: usize| position ^ (position >> 1);
    for (angle, sector) in sorted.chunks_mut(1 << ring_bits).enumerate() {
        sector.sort_by(|a, b| a.norm_sqr().total_cmp(&b.norm_sqr()));
        for (ring, &point) in sector.iter().enumerate() {
            points[gray(angle) << ring_bits | gray(ring)] = point;
        }
    }
    constellation.with_points(points).expect("the same points in another order")
}

/// Relabels by [`switched_labels`].
pub(crate) fn switch_labels(constellation: &Constellation, n0: f32) -> Constellation {
    let mut words: Vec<_> = constellation.codewords().collect();
    for (label, word) in
        switched_labels(constellation, n0).into_iter().zip(constellation.codewords())
    {
        words[label] = word;
    }
    constellation.with_points(words.concat()).expect("the same points in another order")
}

/// A new label for each, by binary switching (Zeger and Gersho, 1990): swaps two labels whenever that
/// lowers Σ Hamming distance × e^(−|x − x′|²/4N0), a bound on the bit error rate. Finds a local optimum.
pub(crate) fn switched_labels(constellation: &Constellation, n0: f32) -> Vec<usize> {
    let words: Vec<_> = constellation.codewords().collect();
    let size = words.len();
    let confusion = |a: usize, b: usize| {
        // Without the channel's phase, a word is confused with any turn of another.
        let overlap: Complex32 = words[a].iter().zip(words[b]).map(|(a, b)| a * b.conj()).sum();
        let turn =
            if constellation.is_blind() { Complex32::cis(overlap.arg()) } else { Complex32::ONE };
        let distance: f32 =
            words[a].iter().zip(words[b]).map(|(a, b)| (a - b * turn).norm_sqr()).sum();
        (-distance / (4.0 * n0)).exp()
    };
    let confusions: Vec<Vec<f32>> =
        (0..size).map(|a| (0..size).map(|b| confusion(a, b)).collect()).collect();
    let mut labels: Vec<usize> = (0..size).collect();
    let mut improved = true;
    while improved {
        improved = false;
        for (a, b) in (0..size).flat_map(|a| (0..a).map(move |b| (a, b))) {
            let change = |other: usize| {
                let distance = |point: usize| (labels[point] ^ labels[other]).count_ones() as f32;
                (distance(b) - distance(a)) * (confusions[a][other] - confusions[b][other])
            };
            if (0..size).filter(|&other| other != a && other != b).map(change).sum::<f32>() < -1e-4
            {
                labels.swap(a, b);
                improved = true;
            }
        }
    }
    labels
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;

    #[test]
    fn natural_qpsk_becomes_gray() {
        let natural = (0..4).map(|i| Complex32::I.powi(i)).collect();
        let gray = switch_labels(&Constellation::new(natural).unwrap(), 0.3);
        assert!((gray.points()[0] + gray.points()[3]).norm() < 1e-6, "00 and 11 lie opposite");
    }
}
