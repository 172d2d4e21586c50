//! The [`Tutor`] of `link --learn`: it gathers the peer's frames, trains on them, and judges the result.

use std::collections::HashMap;

use crossbeam_channel::{Receiver, Sender, bounded, unbounded};

use crate::base::math::to_db;
use crate::base::rng::Rng;
use crate::learn::online::traffic::{TRAINING_SYMBOLS, improve};
use crate::link::{Advice, Tutor};
use crate::model::{Modem, Origin};
use crate::modem::information::bmi;
use crate::phy::{Efficiency, Labelled, Observation, capacity};

/// Shorter frames, such as acknowledgements, are passed over.
const LEAST_SYMBOLS: usize = 2000;
/// A trial ends when the model in use has had this many frames since the new one's first, or after
/// `LONGEST_TRIAL` frames of any kind.
const TRIAL_FRAMES: usize = 30;
const LONGEST_TRIAL: usize = 600;
/// The symbols that are let pass after a try that brought nothing: at first, and at most.
const RESTS: (usize, usize) = (TRAINING_SYMBOLS, 1 << 27);

struct Trial {
    /// The model in use, and the new one.
    modems: [Modem; 2],
    /// For each, every frame's BMI less its channel's capacity. That leaves out how the channel fades.
    scores: [Vec<f64>; 2],
    frames: usize,
}

impl Trial {
    fn is_over(&self) -> bool {
        self.scores[0].len() >= TRIAL_FRAMES || self.frames >= LONGEST_TRIAL
    }

    /// What the new model gains in bits, if that is beyond doubt. Frames that fail give no score, so it must
    /// not have far fewer.
    fn gain(&self) -> Option<f64> {
        let [(old, old_variance), (new, new_variance)] = self.scores.each_ref().map(|scores| {
            let count = scores.len() as f64;
            let mean = scores.iter().sum::<f64>() / count;
            (
                mean,
                scores.iter().map(|score| (score - mean).powi(2)).sum::<f64>()
                    / (count * (count - 1.0)),
            )
        });
        let is_complete =
            self.scores[0].len() >= TRIAL_FRAMES && 5 * self.scores[1].len() >= 4 * TRIAL_FRAMES;
        (is_complete && new - old > (old_variance + new_variance).sqrt()).then_some(new - old)
    }
}

/// It does its work in the caller's thread, so a simulation repeats exactly.
pub(super) struct LinkTutor {
    /// The symbols of each model that the peer is sending with.
    gathered: HashMap<u32, Labelled>,
    trial: Option<Trial>,
    /// For each efficiency, the model that was kept last and its gain over the shipped one in dB.
    kept: HashMap<Efficiency, (u32, f64)>,
    /// The symbols still to let pass, and how many it will be next time.
    rest: usize,
    next_rest: usize,
    rng: Rng,
}

impl LinkTutor {
    pub fn new(seed: u64) -> Self {
        Self {
            gathered: HashMap::new(),
            trial: None,
            kept: HashMap::new(),
            rest: 0,
            next_rest: RESTS.0,
            rng: Rng::new(seed),
        }
    }

    fn pause(&mut self) {
        self.rest = self.next_rest;
        self.next_rest = (2 * self.next_rest).min(RESTS.1);
    }

    fn gather(&mut self, modem: Modem, data: &Labelled) -> Option<Advice> {
        let gathered = self.gathered.entry(modem.id()).or_default();
        gathered.extend(data);
        if gathered.symbols.len() < TRAINING_SYMBOLS {
            return None;
        }
        let data = std::mem::take(gathered);
        self.gathered.clear();
        let origin = Origin::tuned("mynah link --learn".into(), 0, "a link's traffic".into());
        // Training that diverges is as good as training that gains nothing.
        let Ok(Some(trained)) = improve(&modem, &data, &origin, &mut self.rng) else {
            self.pause();
            return None;
        };
        trained.demapper().prepare();
        self.trial =
            Some(Trial { modems: [modem, trained.clone()], scores: Default::default(), frames: 0 });
        Some(Advice::Try(trained))
    }

    fn conclude(&mut self, trial: &Trial, efficiency: Efficiency) -> Advice {
        let [old, new] = trial.modems.each_ref().map(Modem::id);
        let Some(gain) = trial.gain() else {
            self.pause();
            return Advice::Verdict { gain_db: None, retired: Some(new) };
        };
        let earlier = self.kept.get(&efficiency).copied();
        let earlier_db = earlier.filter(|(id, _)| *id == old).map_or(0.0, |(_, db)| db);
        let gain_db = earlier_db + to_db(gain.exp2());
        self.kept.insert(efficiency, (new, gain_db));
        self.next_rest = RESTS.0;
        Advice::Verdict { gain_db: Some(gain_db), retired: earlier.map(|(id, _)| id) }
    }
}

impl Tutor for LinkTutor {
    fn study(&mut self, frame: Observation) -> Option<Advice> {
        let modem = frame.modem.clone();
        modem.shaping().filter(|_| frame.symbols.len() >= LEAST_SYMBOLS)?;
        if self.rest > 0 {
            self.rest = self.rest.saturating_sub(frame.symbols.len());
            return None;
        }
        let data = frame.labelled();
        let Some(trial) = &mut self.trial else { return self.gather(modem, &data) };
        trial.frames += 1;
        let side = trial.modems.iter().position(|each| each.id() == modem.id());
        if let Some(side) = side.filter(|&side| side == 1 || !trial.scores[1].is_empty()) {
            let llrs = modem.demap(&data.symbols, &data.noise);
            trial.scores[side]
                .push(bmi(&llrs, &data.bits, modem.constellation()) - capacity(&data.noise));
        }
        let trial = self.trial.take_if(|trial| trial.is_over())?;
        Some(self.conclude(&trial, trial.modems[0].shaping()?.0))
    }
}

/// A [`LinkTutor`] on a thread of its own, which a radio never waits for. It ends with its link.
pub(super) struct BackgroundTutor {
    frames: Sender<Observation>,
    advice: Receiver<Advice>,
}

impl BackgroundTutor {
    pub fn start(mut tutor: LinkTutor) -> Self {
        let (frames, waiting) = bounded(32);
        let (advise, advice) = unbounded();
        std::thread::spawn(move || {
            waiting
                .iter()
                .filter_map(|frame| tutor.study(frame))
                .try_for_each(|advice| advise.send(advice).ok())
        });
        Self { frames, advice }
    }
}

impl Tutor for BackgroundTutor {
    fn study(&mut self, frame: Observation) -> Option<Advice> {
        drop(self.frames.try_send(frame));
        self.advice.try_recv().ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_model_is_kept_only_if_it_scores_better_and_loses_no_more_frames() {
        let verdict = |gain: f64, frames: usize| {
            let scores =
                |mean: f64, count| Vec::from_iter((0..count).map(|i| mean + 0.01 * (i % 2) as f64));
            let modems = ["shaped4", "shaped5"].map(|name| Modem::open(name).unwrap());
            let trial = Trial {
                modems,
                scores: [scores(-0.1, TRIAL_FRAMES), scores(gain - 0.1, frames)],
                frames: 0,
            };
            match LinkTutor::new(1).conclude(&trial, Efficiency::new(4.0).unwrap()) {
                Advice::Verdict { gain_db, .. } => gain_db,
                Advice::Try(_) => unreachable!(),
            }
        };
        // A tenth of a bit is 0.301 dB.
        assert!((verdict(0.1, TRIAL_FRAMES).unwrap() - 0.301).abs() < 1e-3);
        assert_eq!(
            [verdict(-0.05, TRIAL_FRAMES), verdict(0.1, TRIAL_FRAMES / 2), verdict(0.1, 0)],
            [None; 3]
        );
    }
}
