//! Tunes a demapper on ordinary traffic (Cammerer, footnote 7), live or from a recording.

use serde::Serialize;

use super::demapper_trainer::{BATCH, DemapperTrainer, as_model, bmi_on};
use crate::base::error::Result;
use crate::learn::nn::optimizer::annealed;
use crate::learn::{Compute, Observer, Progress};
use crate::model::{Model, Modem, Origin};
use crate::phy::Labelled;

/// Symbols gathered for one round of judging and then training.
const ROUND: usize = 60_000;
/// Steps in which a network learns a textbook modem's exact demapper.
const IMITATION_STEPS: usize = 4000;
const FIRST_RATE: f64 = 1.5e-3;
const MIN_RATE: f64 = 1e-4;

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Adaptation {
    /// On the latest fresh symbols: the first demapper's BMI, and that of the one in use.
    pub bmi_before: f64,
    pub bmi_after: f64,
    pub swaps: u64,
    pub rollbacks: u64,
}

/// The demapper in use is always the best of three on symbols that none has trained on: the first,
/// the present, and the one in training.
pub(crate) struct Adapter {
    first: Modem,
    in_use: Option<Modem>,
    /// Made from the first symbols, which give the SNR that a textbook modem's network is made for.
    training: Option<DemapperTrainer>,
    origin: Origin,
    compute: Compute,
    gathered: Labelled,
    rounds: u32,
    pub adaptation: Adaptation,
}

/// A trainer that starts from `modem`.
fn start_training(
    modem: &Modem,
    origin: &Origin,
    data: &Labelled,
    compute: &Compute,
) -> Result<DemapperTrainer> {
    let origin = match modem.model() {
        Some(model) => Origin {
            snr_db: model.origin.snr_db,
            code_rate: model.origin.code_rate,
            ..origin.clone()
        },
        None => Origin { snr_db: data.snr_db().clamp(-12.0, 36.0).round(), ..origin.clone() },
    };
    let model = Model {
        origin: origin.clone(),
        shaper: None,
        ..as_model(modem, origin, IMITATION_STEPS, compute)?
    };
    Ok(DemapperTrainer::new(&model, model.origin.seed, compute))
}

impl Adapter {
    pub fn new(modem: Modem, origin: Origin, compute: &Compute) -> Self {
        Self {
            first: modem,
            in_use: None,
            training: None,
            origin,
            compute: compute.clone(),
            gathered: Labelled::default(),
            rounds: 0,
            adaptation: Adaptation::default(),
        }
    }

    pub fn modem_id(&self) -> u32 {
        self.first.id()
    }

    /// The tuned model, if it is the one in use.
    pub fn model(&self) -> Option<&Model> {
        self.in_use.as_ref()?.model()
    }

    /// Takes one frame's symbols. Now and then it returns a modem to use from here on, whose tables
    /// have been filled by judging it.
    pub fn learn(&mut self, frame: &Labelled) -> Result<Option<Modem>> {
        self.gathered.extend(frame);
        if self.gathered.symbols.len() < ROUND {
            return Ok(None);
        }
        let fresh = std::mem::take(&mut self.gathered);
        let mut trainer = self
            .training
            .take()
            .map_or_else(|| start_training(&self.first, &self.origin, &fresh, &self.compute), Ok)?;
        let change = self.judge(Modem::from_model(self.first.name(), trainer.model()), &fresh);
        self.rounds += 1;
        let rate = (FIRST_RATE / (1.0 + f64::from(self.rounds) / 5.0)).max(MIN_RATE);
        (0..ROUND / BATCH).for_each(|_| trainer.step(&fresh, rate));
        self.training = Some(trainer);
        Ok(change)
    }

    fn judge(&mut self, candidate: Modem, fresh: &Labelled) -> Option<Modem> {
        let first = bmi_on(&self.first, fresh);
        let new = bmi_on(&candidate, fresh);
        let present = self.in_use.as_ref().map_or(first, |modem| bmi_on(modem, fresh));
        self.adaptation.bmi_before = first;
        self.adaptation.bmi_after = first.max(present).max(new);
        if new > present.max(first) {
            self.adaptation.swaps += 1;
            self.in_use = Some(candidate.clone());
            Some(candidate)
        } else if present < first {
            self.adaptation.rollbacks += 1;
            self.in_use = None;
            Some(self.first.clone())
        } else {
            None
        }
    }
}

/// Trains on `training`, and keeps the result only if it beats the start on `held_out`.
pub(crate) fn fit(
    modem: &Modem,
    [training, held_out]: [&Labelled; 2],
    steps: usize,
    origin: &Origin,
    compute: &Compute,
    observer: Observer,
) -> Result<(Model, Adaptation)> {
    let mut trainer = start_training(modem, origin, training, compute)?;
    let start = trainer.model();
    let bmi_before = bmi_on(modem, held_out);
    for step in 0..steps {
        trainer.step(training, annealed(FIRST_RATE, step, steps));
        observer(Progress::new("demapper", step + 1, steps, bmi_before))?;
    }
    let bmi_after = bmi_on(&Modem::from_model(modem.name(), trainer.model()), held_out);
    let better = bmi_after > bmi_before;
    let adaptation = Adaptation {
        bmi_before,
        bmi_after: bmi_after.max(bmi_before),
        swaps: better.into(),
        rollbacks: (!better).into(),
    };
    Ok((if better { trainer.model() } else { start }, adaptation))
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;
    use crate::base::rng::Rng;

    #[test]
    fn it_learns_a_rotation_and_rolls_back_when_that_ends() {
        let modem = Modem::open("learned4").unwrap();
        let mut rng = Rng::new(1);
        let mut round = |radians: f32| {
            let bits = rng.bits(4 * ROUND);
            let mut symbols: Vec<_> = modem
                .constellation()
                .map(&bits)
                .iter()
                .map(|x| x * Complex32::cis(radians))
                .collect();
            rng.add_noise(&mut symbols, 0.1);
            Labelled { symbols, noise: vec![0.1; ROUND], bits }
        };
        let mut adapter =
            Adapter::new(modem.clone(), modem.model().unwrap().origin.clone(), &Compute::cpu());
        (0..3).for_each(|_| drop(adapter.learn(&round(0.3))));
        assert!(
            adapter.adaptation.bmi_after > adapter.adaptation.bmi_before + 0.3,
            "{:?}",
            adapter.adaptation
        );
        assert_eq!(adapter.model().unwrap().fingerprint(), modem.id());

        let restored = adapter.learn(&round(0.0)).unwrap().unwrap();
        assert!(
            adapter.adaptation.rollbacks == 1
                && adapter.model().is_none()
                && restored.model() == modem.model()
        );
    }
}
