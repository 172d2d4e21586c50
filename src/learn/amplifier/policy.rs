//! Learns the drive and the peak limit by policy gradient (Aoudia and Hoydis, 2019), as peak cancellation has no gradient.
//!
//! Each step sends two rounds with opposite perturbations, and moves towards the one that the far end found better.

use crate::base::rng::Rng;
use crate::waveform::Waveform;

pub(super) const STEPS: usize = 6;
/// The perturbation's standard deviation, and the longest step, in dB.
const SPREAD_DB: f64 = 0.4;
const LONGEST_DB: f64 = 1.2;
/// dB of step for each dB of reward in a dB of change, at first.
const LEARNING_RATE: f64 = 2.5;

pub(super) struct Policy {
    /// Its headroom and peak limit are the policy's mean.
    pub mean: Waveform,
    perturbation: [f64; 2],
    /// The reward of this step's first round, once it has come.
    reward: Option<f64>,
    pub steps: usize,
}

impl Policy {
    pub fn new(start: Waveform) -> Self {
        Self { mean: start, perturbation: [0.0; 2], reward: None, steps: 0 }
    }

    fn moved(&self, [drive_db, limit_db]: [f64; 2]) -> Waveform {
        let Waveform { headroom_db, peak_limit_db, .. } = self.mean;
        let peak_limit_db = Some((peak_limit_db.unwrap_or(0.0) + limit_db).clamp(0.0, 6.0));
        Waveform { headroom_db: headroom_db + drive_db, peak_limit_db, ..self.mean.clone() }
    }

    /// The waveform for the next round.
    pub fn action(&mut self, rng: &mut Rng) -> Waveform {
        if self.reward.is_some() {
            return self.moved(self.perturbation.map(|db| -db));
        }
        // Random signs estimate a gradient with less scatter than Gaussian draws do (Spall, 1992).
        self.perturbation =
            [(); 2].map(|()| if rng.below(2) == 0 { SPREAD_DB } else { -SPREAD_DB });
        self.moved(self.perturbation)
    }

    /// Takes that round's `reward` in dB.
    pub fn learn(&mut self, reward: f64) {
        let Some(first) = self.reward.take() else { return self.reward = Some(reward) };
        let rate = LEARNING_RATE / (1.0 + self.steps as f64 / 2.0);
        let step = |db: f64| (rate * (first - reward) / (2.0 * db)).clamp(-LONGEST_DB, LONGEST_DB);
        self.mean = self.moved(self.perturbation.map(step));
        self.steps += 1;
    }
}
