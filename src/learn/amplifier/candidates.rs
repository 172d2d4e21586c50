//! The ways to send that a run compares, and the choice among them.

use serde::Serialize;

use super::search::{Goal, Prediction, Search};
use crate::base::math::to_db;
use crate::waveform::Waveform;

/// What a network must gain over a polynomial, or another candidate on the air over the model's choice, in dB.
const WORTH_DB: f64 = 0.1;

/// A way to send. Gains are in the power that the frames can use, over that of plain ones.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Candidate {
    pub name: &'static str,
    #[serde(skip)]
    pub waveform: Waveform,
    pub back_off_db: f64,
    /// By the model, as the far end cannot hear it.
    pub aclr_db: f64,
    pub predicted_gain_db: Option<f64>,
    /// With the distortion that the far end has heard in place of the model's.
    pub gain_db: Option<f64>,
    pub distortion_db: Option<f64>,
    #[serde(skip)]
    prediction: Prediction,
    /// The distortion that was heard, and its standard deviation.
    #[serde(skip)]
    pub(super) heard: Option<(f64, f64)>,
}

impl Candidate {
    pub(super) fn new(name: &'static str, (waveform, prediction): (Waveform, Prediction)) -> Self {
        let Prediction { back_off_db, aclr_db, .. } = prediction;
        Self {
            name,
            waveform,
            back_off_db,
            aclr_db,
            predicted_gain_db: None,
            gain_db: None,
            distortion_db: None,
            prediction,
            heard: None,
        }
    }

    /// Whether it is the frames as they are, only oversampled.
    pub fn is_plain(&self) -> bool {
        self.waveform == Waveform::plain(self.waveform.factor, self.waveform.headroom_db)
    }

    fn useful_db(&self, goal: &Goal, distortion: f64) -> f64 {
        goal.useful_db(self.prediction.level_db, distortion)
    }
}

/// `None` if the noise hides it.
pub(super) fn heard_db((power, spread): (f64, f64)) -> Option<f64> {
    (power > 3.0 * spread).then(|| to_db(power))
}

/// The `candidates` that keep the limits under a `search`'s model, with their gains.
pub(super) fn scored(candidates: &[Candidate], search: &Search) -> Vec<Candidate> {
    let confirm = |own: &Candidate| {
        Some(Candidate {
            heard: own.heard,
            ..Candidate::new(own.name, search.confirm(own.waveform.clone())?)
        })
    };
    let mut candidates = Vec::from_iter(candidates.iter().filter_map(confirm));
    let both = |own: &Candidate| {
        let distortions = [Some(own.prediction.distortion), own.heard.map(|heard| heard.0)];
        distortions.map(|power| {
            Some(own.useful_db(&search.goal, power.filter(|&power| search.goal.bears(power))?))
        })
    };
    let plain = candidates.iter().find(|own| own.is_plain()).map_or([None; 2], both);
    for own in &mut candidates {
        let [predicted, heard] = both(own);
        own.predicted_gain_db = predicted.zip(plain[0]).map(|(own, plain)| own - plain);
        own.gain_db = heard.zip(plain[1]).map(|(own, plain)| own - plain);
        own.distortion_db = own.heard.and_then(heard_db);
    }
    candidates
}

/// The model's choice, unless the far end has heard another do better beyond doubt.
pub(super) fn best<'a>(candidates: &'a [Candidate], goal: &Goal) -> Option<&'a Candidate> {
    let worth = |own: &Candidate| {
        let cost = if own.waveform.predistorter.name() == "network" { WORTH_DB } else { 0.0 };
        own.useful_db(goal, own.prediction.distortion) - cost
    };
    let chosen = candidates.iter().max_by(|a, b| worth(a).total_cmp(&worth(b)))?;
    let bound = |own: &Candidate, sign: f64| {
        own.heard.map(|(power, spread)| own.useful_db(goal, power + 2.0 * sign * spread))
    };
    let beats = |best: &Candidate, other: &Candidate| {
        bound(best, -1.0).is_some_and(|db| bound(other, 1.0) > Some(db + WORTH_DB))
    };
    Some(
        candidates.iter().fold(chosen, |best, other| if beats(best, other) { other } else { best }),
    )
}
