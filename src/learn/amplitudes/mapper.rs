//! The trainable mapper of a shaped model: places and probabilities, at a fixed energy and entropy.
//!
//! With ℓₖ the loss of amplitude aₖ, the mean loss is Σ pₖ·ℓₖ. Energy has a price μ = Σ pₖ·aₖ·ℓₖ′, as
//! spending more of it on one amplitude shrinks them all. So the slopes are pₖ·(ℓₖ′ − 2μ·aₖ) in aₖ, and
//! ℓₖ − μ·aₖ² in pₖ. Each step follows the natural gradient, in which pₖ cancels, and so moves ln pₖ by
//! the latter as the Blahut-Arimoto algorithm does.

use crate::base::error::Result;
use crate::learn::nn::mapper::diverged;
use crate::modem::Ask;
use crate::modem::quadrature::AmplitudeLoss;

/// An amplitude much rarer than this hardly moves, as little is known of its loss.
const RARE: f64 = 1e-3;
const MOMENTUM: f64 = 0.9;
/// The least distance between two levels, as a share of the mean distance at the start. Without it the
/// rarest would merge to save energy, and no SNR would tell them apart.
const LEAST_GAP: f64 = 0.75;

pub(crate) struct AskMapper {
    ask: Ask,
    entropy: f64,
    least_gap: f64,
    /// The running mean of each amplitude's slopes: in its place, and in ln p.
    velocities: Vec<[f64; 2]>,
}

impl AskMapper {
    /// The amplitudes' entropy stays that of `start`.
    pub fn new(start: &Ask) -> Self {
        let count = start.amplitudes().len();
        Self {
            ask: start.clone(),
            entropy: start.amplitude_entropy(),
            least_gap: LEAST_GAP * f64::from(start.amplitudes()[count - 1]) / count as f64,
            velocities: vec![[0.0; 2]; count],
        }
    }

    pub fn ask(&self) -> &Ask {
        &self.ask
    }

    /// One step down `losses`, which were found at the noise variance `n0`. A constant in all of them
    /// changes nothing, and those of the rarest amplitudes may be missing from the end. A `rate` of 1 is
    /// about the most that is stable.
    pub fn step(&mut self, losses: &[AmplitudeLoss], n0: f64, rate: f64) -> Result<()> {
        let wide = |values: &[f32]| values.iter().map(|&x| f64::from(x)).collect::<Vec<_>>();
        let mut places = wide(self.ask.amplitudes());
        let p = wide(self.ask.probabilities());
        let mut scores: Vec<_> = p.iter().map(|p| p.ln()).collect();
        let mean = |of: &dyn Fn(usize) -> f64| (0..losses.len()).map(|k| p[k] * of(k)).sum::<f64>();
        let price = mean(&|k| places[k] * losses[k].slope);
        let cost = |k: usize| losses[k].loss - price * places[k] * places[k];

        // Take out the parts that would change the probabilities' sum or their entropy.
        let [mean_cost, mean_score] = [mean(&cost), mean(&|k| scores[k])];
        let spread = |k: usize| scores[k] - mean_score;
        let tilt = mean(&|k| cost(k) * spread(k)) / mean(&|k| spread(k).powi(2)).max(1e-12);
        for (k, velocity) in self.velocities.iter_mut().enumerate().take(losses.len()) {
            let in_place = n0 * (losses[k].slope - 2.0 * price * places[k]);
            let in_score = cost(k) - mean_cost - tilt * spread(k);
            for (velocity, slope) in velocity.iter_mut().zip([in_place, in_score]) {
                let slope = (slope * p[k] / (p[k] + RARE)).clamp(-1.0, 1.0);
                *velocity += (1.0 - MOMENTUM) * (slope - *velocity);
            }
        }
        self.velocities[losses.len()..].fill([0.0; 2]);
        let mut inner = -self.least_gap / 2.0;
        for (k, [in_place, in_score]) in self.velocities.iter().enumerate() {
            places[k] = (places[k] - rate * in_place).max(inner + self.least_gap);
            scores[k] -= rate * in_score;
            inner = places[k];
        }
        self.ask = Ask::tempered(&places, &scores, self.entropy).map_err(|_| diverged())?;
        Ok(())
    }
}
