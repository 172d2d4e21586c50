//! One axis of a probabilistically shaped constellation: amplitude-shift keying (ASK) whose signs
//! are equally likely and whose amplitudes are not (Böcherer, Steiner and Schulte, 2015).

use crate::base::pool;
use crate::base::rng::Rng;

/// The most bits in the label of one axis.
pub(crate) const MAX_AXIS_BITS: usize = 6;
/// The distribution matcher sends no amplitude more seldom, so a smaller prior would mislead.
const LEAST_PROBABILITY: f64 = 1.0 / 65_536.0;

/// Why amplitudes and probabilities make no [`Ask`].
#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum AskError {
    #[error("there are {0} amplitudes and {1} probabilities, and both must be 2, 4, 8, 16 or 32")]
    Count(usize, usize),
    #[error("a probability is {0}, and each must be from 1/65536 to 1")]
    Probability(f32),
    #[error("the probabilities sum to {0}, and not to 1")]
    Sum(f32),
    #[error("the amplitudes are not positive and rising")]
    Amplitudes,
}

/// Rising amplitudes with their probabilities, at a mean energy of 1/2. A level's label is its sign,
/// 0 for plus, and then the Gray code of its amplitude's index.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Ask {
    amplitudes: Vec<f32>,
    probabilities: Vec<f32>,
}

impl Ask {
    /// Scales `amplitudes` to a mean energy of 1/2.
    pub fn new(mut amplitudes: Vec<f32>, probabilities: Vec<f32>) -> Result<Self, AskError> {
        if amplitudes.len() != probabilities.len() || ![2, 4, 8, 16, 32].contains(&amplitudes.len())
        {
            return Err(AskError::Count(amplitudes.len(), probabilities.len()));
        }
        let allowed = LEAST_PROBABILITY as f32..=1.0;
        if let Some(&wrong) = probabilities.iter().find(|p| !allowed.contains(p)) {
            return Err(AskError::Probability(wrong));
        }
        let sum: f32 = probabilities.iter().sum();
        if (sum - 1.0).abs() > 1e-4 {
            return Err(AskError::Sum(sum));
        }
        let energy: f32 = amplitudes.iter().zip(&probabilities).map(|(a, p)| p * a * a).sum();
        let scale = (2.0 * energy).sqrt().recip();
        // Amplitudes that are already scaled keep their exact values, which fingerprints rest on.
        if (scale - 1.0).abs() > 1e-5 {
            amplitudes.iter_mut().for_each(|amplitude| *amplitude *= scale);
        }
        if !(scale.is_normal() && amplitudes[0] > 0.0 && amplitudes.is_sorted_by(|a, b| a < b)) {
            return Err(AskError::Amplitudes);
        }
        Ok(Self { amplitudes, probabilities })
    }

    /// Probabilities in proportion to e^(β·score), with the β > 0 that gives them `entropy` bits.
    pub fn tempered(amplitudes: &[f64], scores: &[f64], entropy: f64) -> Result<Self, AskError> {
        let best = scores.iter().copied().fold(f64::MIN, f64::max);
        let at = |beta: f64| {
            let weights: Vec<f64> = scores.iter().map(|s| (beta * (s - best)).exp()).collect();
            let sum: f64 = weights.iter().sum();
            // The others make room for the amplitudes that are raised to the least probability.
            let raised: f64 = weights.iter().map(|w| (LEAST_PROBABILITY - w / sum).max(0.0)).sum();
            let scale = (1.0 - raised) / sum;
            weights.iter().map(|w| (w * scale).max(LEAST_PROBABILITY) as f32).collect::<Vec<_>>()
        };
        // The entropy falls as β rises, so bisect on ln β.
        let (mut low, mut high) = (-16.0_f64, 16.0);
        for _ in 0..32 {
            let middle = (low + high) / 2.0;
            *(if entropy_of(&at(middle.exp())) > entropy { &mut low } else { &mut high }) = middle;
        }
        Self::new(amplitudes.iter().map(|&a| a as f32).collect(), at(low.exp()))
    }

    /// The textbook's shaping: evenly spaced levels of `bits` bits, with probabilities in proportion
    /// to e^(−ν·a²) that give the amplitudes `entropy` bits.
    pub fn maxwell_boltzmann(bits: usize, entropy: f64) -> Result<Self, AskError> {
        let amplitudes: Vec<f64> = (0..1 << bits >> 1).map(|i| f64::from(2 * i + 1)).collect();
        let scores: Vec<f64> = amplitudes.iter().map(|a| -a * a).collect();
        Self::tempered(&amplitudes, &scores, entropy)
    }

    pub fn amplitudes(&self) -> &[f32] {
        &self.amplitudes
    }

    pub fn probabilities(&self) -> &[f32] {
        &self.probabilities
    }

    /// Bits in a level's label, the sign included.
    pub fn bits(&self) -> usize {
        self.amplitudes.len().ilog2() as usize + 1
    }

    /// In bits, without the sign's.
    pub fn amplitude_entropy(&self) -> f64 {
        entropy_of(&self.probabilities)
    }

    /// A bound on |y|/√(1 + N0) that a received level hardly ever passes, at any SNR.
    pub fn extent(&self) -> f32 {
        (self.amplitudes[self.amplitudes.len() - 1] + 0.5).clamp(3.2, 6.0)
    }

    /// The label of an amplitude with a plus sign.
    pub fn label(index: usize) -> usize {
        index ^ index >> 1
    }

    /// The index of a label's amplitude.
    pub fn index(&self, label: usize) -> usize {
        Self::from_gray((label % self.amplitudes.len()) as u8).into()
    }

    /// Undoes the Gray code of up to five bits.
    #[inline(always)]
    pub fn from_gray(gray: u8) -> u8 {
        let pairs = gray ^ gray >> 1;
        pairs ^ pairs >> 2 ^ pairs >> 4
    }

    /// The signed level of each label.
    pub fn levels(&self) -> impl Iterator<Item = f32> + Clone {
        let count = self.amplitudes.len();
        let sign = move |label| if label < count { 1.0 } else { -1.0 };
        (0..2 * count).map(move |label| sign(label) * self.amplitudes[self.index(label)])
    }

    /// The probability of a level, by its label.
    pub fn probability(&self, label: usize) -> f32 {
        self.probabilities[self.index(label)] / 2.0
    }

    /// The index of an amplitude, drawn with its probability.
    pub fn random_index(&self, rng: &mut Rng) -> usize {
        let mut rest = rng.between(0.0, 1.0);
        let index = self.probabilities.iter().position(|p| {
            rest -= p;
            rest < 0.0
        });
        index.unwrap_or(0)
    }

    /// The bits of `count` levels, each drawn with its probability.
    pub fn random_bits(&self, count: usize, rng: &mut Rng) -> Vec<u8> {
        let mut bits = pool::take(count * self.bits());
        for _ in 0..count {
            let label = Self::label(self.random_index(rng));
            bits.push(rng.below(2) as u8);
            bits.extend((0..self.bits() - 1).rev().map(|j| (label >> j & 1) as u8));
        }
        bits
    }
}

fn entropy_of(probabilities: &[f32]) -> f64 {
    probabilities.iter().map(|&p| -f64::from(p) * f64::from(p).log2()).sum()
}

#[cfg(test)]
mod tests {
    use super::super::Constellation;
    use super::*;
    use crate::base::math::mean_power;

    #[test]
    fn labels_are_the_sign_and_then_a_gray_code_from_the_inside() {
        let ask = Ask::new(vec![1.0, 3.0, 5.0, 7.0], vec![0.25; 4]).unwrap();
        let levels: Vec<_> = ask.levels().map(|x| (x * 42f32.sqrt()).round()).collect();
        assert_eq!(levels, [1.0, 3.0, 7.0, 5.0, -1.0, -3.0, -7.0, -5.0]);
        let symbol = Constellation::shaped(ask).map(&[1, 1, 1, 0, 0, 1])[0] * 42f32.sqrt();
        assert_eq!((symbol.re.round(), symbol.im.round()), (-5.0, 3.0));
    }

    #[test]
    fn random_symbols_have_unit_energy_and_the_entropy_that_was_asked_for() {
        let points = Constellation::shaped(Ask::maxwell_boltzmann(4, 2.0).unwrap());
        let bits = points.random_bits(200_000, &mut Rng::new(1));
        assert!((mean_power(&points.map(&bits)) - 1.0).abs() < 0.01);
        let mut shares = [1e-12; 256];
        for bits in bits.chunks(8) {
            shares[bits.iter().fold(0, |label, &bit| label << 1 | usize::from(bit))] += 5e-6;
        }
        assert!((entropy_of(&shares) - 6.0).abs() < 0.01 && (points.entropy() - 6.0).abs() < 1e-5);
    }
}
