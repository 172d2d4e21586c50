//! The mapper's gradient without the channel's: equations (21) and (23) of Cammerer et al. (2020).

use num_complex::Complex32;

use crate::base::rng::Rng;
use crate::modem::quadrature::AmplitudeLoss;
use crate::modem::{Ask, Constellation};

/// An amplitude that a step sent fewer times is not moved.
pub(super) const FEWEST_SENT: f64 = 30.0;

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

    /// For a shaped constellation: the loss of each amplitude and its slope, from the inside out to the
    /// first that was sent too seldom. Each loss includes the other axis's mean.
    pub fn amplitude_losses(&self, ask: &Ask) -> Vec<AmplitudeLoss> {
        let mut sums = vec![[0.0; 4]; ask.amplitudes().len()];
        for (label, &(count, loss, score, product)) in self.sums.iter().enumerate() {
            for (level, score, product) in
                [(label >> ask.bits(), score.re, product.re), (label, score.im, product.im)]
            {
                let sign = if level >> (ask.bits() - 1) & 1 == 0 { 1.0 } else { -1.0 };
                let terms = [count, loss, sign * score, sign * product];
                sums[ask.index(level)]
                    .iter_mut()
                    .zip(terms)
                    .for_each(|(sum, term)| *sum += f64::from(term));
            }
        }
        let mean = |[count, loss, score, product]: [f64; 4]| AmplitudeLoss {
            loss: loss / count,
            slope: (product - score * loss / count) / count,
        };
        sums.into_iter().take_while(|sums| sums[0] >= FEWEST_SENT).map(mean).collect()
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
    use crate::modem::quadrature::amplitude_losses;
    use crate::modem::{Demap, Formula, Rule, textbook};

    #[test]
    fn an_amplitude_s_loss_and_slope_agree_with_quadrature() {
        let ask = Ask::new(vec![1.0, 1.6, 4.0, 6.0], vec![0.4, 0.3, 0.2, 0.1]).unwrap();
        let points = Constellation::shaped(ask.clone());
        let exact = Formula::new(&points, Rule::Exact);
        let mut rng = Rng::new(1);
        let bits = points.random_bits(400_000, &mut rng);
        // The perturbation is all the noise there is.
        let (symbols, offsets) = perturb(&points, &bits, 0.05, &mut rng);
        let symbols: Vec<_> = symbols.iter().map(|x| x / 0.95_f32.sqrt()).collect();
        let llrs = exact.demap(&symbols, &vec![0.05 / 0.95; symbols.len()]);
        let mut policy = PolicyGradient::new(&points);
        policy.add(&bits, &offsets, 0.05, &symbol_losses(&llrs, &bits, 6));
        let measured = policy.amplitude_losses(&ask);
        let expected = amplitude_losses(&ask, &exact, 0.05 / 0.95);
        assert_eq!(measured.len(), 4);
        for (a, b) in measured.iter().zip(&expected) {
            let rise = (a.loss - measured[0].loss) - (b.loss - expected[0].loss);
            assert!(rise.abs() < 0.02 && (a.slope - b.slope).abs() < 0.12, "{a:?} for {b:?}");
        }
    }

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
