//! The mapper's gradient without the channel's: equations (21) and (23) of Cammerer et al. (2020).

use num_complex::Complex32;

use crate::base::rng::Rng;
use crate::modem::Constellation;

/// x = √(1 − σ²)·point + w, with w from CN(0, σ²). Returns x and w.
pub(super) fn perturb(
    points: &Constellation,
    bits: &[u8],
    variance: f32,
    rng: &mut Rng,
) -> (Vec<Complex32>, Vec<Complex32>) {
    let mut symbols = points.map(bits);
    let mut offsets = vec![Complex32::ZERO; symbols.len()];
    rng.add_noise(&mut offsets, variance);
    symbols.iter_mut().zip(&offsets).for_each(|(x, w)| *x = *x * (1.0 - variance).sqrt() + w);
    (symbols, offsets)
}

/// Sums what one step needs, label by label.
///
/// Two things cut the variance of the paper's estimate. Each symbol's perturbation is weighted by
/// that symbol's own loss, not its codeword's. And each label's mean loss is taken off as a
/// baseline.
pub(super) struct PolicyGradient {
    bits: usize,
    length: usize,
    /// For each symbol of each label: the count, Σ loss, Σ score and Σ loss·score.
    sums: Vec<(f32, f32, Complex32, Complex32)>,
}

impl PolicyGradient {
    pub fn new(words: &Constellation) -> Self {
        Self {
            bits: words.bits(),
            length: words.length(),
            sums: vec![Default::default(); words.points().len()],
        }
    }

    /// There is one loss for each label sent.
    pub fn add(&mut self, bits: &[u8], offsets: &[Complex32], variance: f32, losses: &[f32]) {
        // The gradient of ln p(x) with respect to the point.
        let scale = 2.0 * (1.0 - variance).sqrt() / variance;
        for ((bits, offsets), &loss) in
            bits.chunks(self.bits).zip(offsets.chunks(self.length)).zip(losses)
        {
            let label = bits.iter().fold(0, |label, &bit| label << 1 | usize::from(bit));
            for (sums, w) in self.sums[label * self.length..].iter_mut().zip(offsets) {
                *sums =
                    (sums.0 + 1.0, sums.1 + loss, sums.2 + w * scale, sums.3 + w * (scale * loss));
            }
        }
    }

    /// The gradient of the mean loss with respect to each point, if any loss has come.
    pub fn estimate(&self) -> Option<Vec<Complex32>> {
        let total: f32 = self.sums.iter().step_by(self.length).map(|sums| sums.0).sum();
        let label = |&(count, loss, score, product): &(f32, f32, Complex32, Complex32)| {
            (product - score * (loss / count.max(1.0))) / total
        };
        (total > 0.0).then(|| self.sums.iter().map(label).collect())
    }
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;

    use super::*;
    use crate::base::math::as_floats;
    use crate::learn::nn::demapper;
    use crate::learn::nn::mapper::{balanced_labels, label_bits, through_awgn};
    use crate::learn::nn::network::{Network, matrix, values};
    use crate::model::{NeuralDemapper, shipped};
    use crate::modem::information::symbol_losses;
    use crate::modem::{Demap, textbook};

    /// The channel is AWGN, which burn can differentiate. The points are not the demapper's own,
    /// so that there is a gradient to find.
    #[test]
    fn it_agrees_with_backpropagation() {
        let points = textbook::rectangular(4);
        let mlp = shipped("learned4").unwrap().points().unwrap().demapper.clone();
        let n0 = 0.2;
        let device = Device::flex().autodiff();
        let mut rng = Rng::new(1);
        let labels = balanced_labels(4, 100_000);
        let table = matrix(as_floats(points.points()).to_vec(), 2, &device).require_grad();
        let llrs = demapper::logits_of(
            &Network::new(&mlp, &device),
            through_awgn(table.clone(), &labels, n0, &mut rng),
            n0,
            None,
        );
        let exact = values(
            table
                .grad(
                    &demapper::bit_loss(llrs, matrix(label_bits(&labels, 4), 4, &device))
                        .backward(),
                )
                .unwrap(),
        );

        for variance in [0.05, 0.01] {
            let bits = rng.bits(4 * 400_000);
            let (mut symbols, offsets) = perturb(&points, &bits, variance, &mut rng);
            rng.add_noise(&mut symbols, n0);
            let llrs = NeuralDemapper(mlp.clone()).demap(&symbols, &vec![n0; symbols.len()]);
            let mut policy = PolicyGradient::new(&points);
            policy.add(&bits, &offsets, variance, &symbol_losses(&llrs, &bits, 4));
            let estimate = policy.estimate().unwrap();

            let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>();
            let estimate = as_floats(&estimate);
            let cosine =
                dot(estimate, &exact) / (dot(estimate, estimate) * dot(&exact, &exact)).sqrt();
            let gain = dot(estimate, &exact) / dot(&exact, &exact);
            println!("variance {variance}: cosine {cosine}, gain {gain}");
            assert!(cosine > 0.95 && (0.85..1.15).contains(&gain), "cosine {cosine}, gain {gain}");
        }
    }
}
