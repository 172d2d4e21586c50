//! Lays codewords out in a plane by t-SNE (van der Maaten and Hinton, 2008), with exact gradients.

use num_complex::Complex64;

use super::Constellation;
use super::packing::squared_distance;
use crate::base::rng::Rng;

const PERPLEXITY: f64 = 15.0;
const STEPS: usize = 600;
/// Early exaggeration, as a number of steps and a factor on the attraction between neighbours during
/// them. It lets clusters form first.
const EXAGGERATION: (usize, f64) = (150, 4.0);

/// The probability that a word picks each other as its neighbour, from their squared distances.
/// The kernel's width is bisected until it has the wanted perplexity.
fn neighbours(distances: &[f64], own: usize, perplexity: f64) -> Vec<f64> {
    let others = || distances.iter().enumerate().filter(|(j, _)| *j != own).map(|(_, d)| *d);
    let nearest = others().fold(f64::MAX, f64::min);
    let at = |log_precision: f64| {
        let weight = |(j, d): (usize, &f64)| {
            if j == own { 0.0 } else { ((nearest - d) * log_precision.exp()).exp() }
        };
        let weights: Vec<_> = distances.iter().enumerate().map(weight).collect();
        let total: f64 = weights.iter().sum();
        weights.into_iter().map(|w| w / total).collect::<Vec<_>>()
    };
    let mut low = -12.0;
    let mut high = 12.0;
    for _ in 0..30 {
        let middle = (low + high) / 2.0;
        let entropy: f64 = at(middle).iter().map(|p| -p * p.max(1e-300).ln()).sum();
        *(if entropy > perplexity.ln() { &mut low } else { &mut high }) = middle;
    }
    at(low)
}

/// A place for each label.
pub(crate) fn tsne(constellation: &Constellation, seed: u64) -> Vec<Complex64> {
    let words: Vec<_> = constellation.codewords().collect();
    let size = words.len();
    let mut rng = Rng::stream(seed, 0);
    let row = |i: usize| {
        let distances: Vec<_> = words.iter().map(|word| squared_distance(words[i], word)).collect();
        neighbours(&distances, i, PERPLEXITY.min(size as f64 / 3.0))
    };
    let picks: Vec<_> = (0..size).map(row).collect();
    let scattered = (0..size).map(|_| rng.gaussian() * 1e-2);
    let mut places: Vec<_> = scattered.map(|z| Complex64::new(z.re.into(), z.im.into())).collect();
    let mut velocities = vec![Complex64::ZERO; size];
    for step in 0..STEPS {
        let kernel = |i: usize, j: usize| 1.0 / (1.0 + (places[i] - places[j]).norm_sqr());
        let total: f64 = (0..size).flat_map(|i| (0..i).map(move |j| 2.0 * kernel(i, j))).sum();
        let pull = if step < EXAGGERATION.0 { EXAGGERATION.1 } else { 1.0 };
        for (i, velocity) in velocities.iter_mut().enumerate() {
            // Equation (5) of the paper.
            let force = |j: usize| {
                let p = (picks[i][j] + picks[j][i]) / (2 * size) as f64;
                let w = kernel(i, j);
                (places[i] - places[j]) * (4.0 * (pull * p - w / total) * w)
            };
            *velocity =
                *velocity * 0.8 - (0..size).map(force).sum::<Complex64>() * size as f64 / 16.0;
        }
        places.iter_mut().zip(&velocities).for_each(|(place, velocity)| *place += velocity);
    }
    places
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clusters_in_many_dimensions_stay_together() {
        let mut rng = Rng::new(1);
        let centres: Vec<_> = (0..4 * 6).map(|_| rng.gaussian()).collect();
        let words = (0..64 * 6).map(|i| centres[i % 24] + rng.gaussian() * 0.1).collect();
        let places = tsne(&Constellation::codebook(words, 6, false).unwrap(), 1);
        for (i, place) in places.iter().enumerate() {
            let mut order: Vec<_> = (0..64).collect();
            order.sort_by(|&a, &b| {
                (places[a] - place).norm().total_cmp(&(places[b] - place).norm())
            });
            assert!(order[..16].iter().all(|j| j % 4 == i % 4), "{order:?}");
        }
    }
}
