//! How well a constellation packs its space: equations (23) to (26) of Gupta and Sellathurai (2021).

use num_complex::Complex32;
use serde::Serialize;

use super::Constellation;

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Packing {
    pub minimum_distance: f64,
    pub mean_distance: f64,
    /// The mean energy of a codeword over the squared minimum distance.
    pub second_moment: f64,
    /// The kurtosis of the codewords' norms: 1 if they lie on a sphere.
    pub fourth_moment: f64,
    /// Symbols in a codeword over the second moment.
    pub figure_of_merit: f64,
    /// The minimum distance once one of each pair may be turned by any phase.
    pub blind_distance: f64,
}

fn energy(word: &[Complex32]) -> f64 {
    word.iter().map(|x| f64::from(x.norm_sqr())).sum()
}

pub(super) fn squared_distance(a: &[Complex32], b: &[Complex32]) -> f64 {
    a.iter().zip(b).map(|(a, b)| f64::from((a - b).norm_sqr())).sum()
}

impl Packing {
    pub fn of(constellation: &Constellation) -> Self {
        let words: Vec<_> = constellation.codewords().collect();
        let pairs = || (0..words.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
        let distances: Vec<_> =
            pairs().map(|(a, b)| squared_distance(words[a], words[b]).sqrt()).collect();
        let turned = pairs().map(|(a, b)| {
            let overlap: Complex32 = words[a].iter().zip(words[b]).map(|(a, b)| a * b.conj()).sum();
            (energy(words[a]) + energy(words[b]) - 2.0 * f64::from(overlap.norm())).max(0.0).sqrt()
        });
        let moment = |power| {
            words.iter().map(|word| energy(word).powi(power)).sum::<f64>() / words.len() as f64
        };
        let minimum_distance = distances.iter().copied().fold(f64::MAX, f64::min);
        let second_moment = moment(1) / minimum_distance.powi(2);
        Self {
            minimum_distance,
            mean_distance: distances.iter().sum::<f64>() / distances.len() as f64,
            second_moment,
            fourth_moment: moment(2) / moment(1).powi(2),
            figure_of_merit: constellation.length() as f64 / second_moment,
            blind_distance: turned.fold(f64::MAX, f64::min),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::textbook;
    use super::*;

    #[test]
    fn qam16_has_its_textbook_figures() {
        let packing = Packing::of(&textbook::rectangular(4));
        let found = [packing.minimum_distance, packing.second_moment, packing.fourth_moment];
        for (found, expected) in found.into_iter().zip([0.4f64.sqrt(), 2.5, 1.32]) {
            assert!((found - expected).abs() < 1e-5, "{packing:?}");
        }
        assert!(packing.blind_distance < 1e-3, "a quarter turn maps it onto itself");
    }
}
