//! The order of the rounds: raise the drive step by step, settle on a waveform, and then judge it or follow a drift.

use std::sync::Arc;

use serde::Serialize;

use super::candidates::{self, Candidate, heard_db};
use super::evidence::Evidence;
use super::fit::Fit;
use super::network;
use super::policy::{self, Policy};
use super::search::{Goal, Search, TestSignals};
use crate::base::error::{Error, Result};
use crate::base::math::{from_db, to_db};
use crate::base::rng::Rng;
use crate::learn::Compute;
use crate::phy::{AmplifierProbe, Distortion, PROBE_GRID, Round};
use crate::radio::WaveformConfig;
use crate::waveform::{Predistorter, Waveform};

/// The headroom while it explores, in dB. With it, one sample in two hundred reaches the ceiling.
const EXPLORING_DB: f64 = 7.2;
/// The rises of the ceiling that are tried, in dB, down to those that retreat.
const RISES_DB: [f64; 10] = [2.0, 1.4, 1.1, 0.9, 0.7, 0.45, 0.25, 0.0, -1.0, -3.0];
/// While it learns, the ACLR may be predicted this far under the limit, in dB.
const ALLOWANCE_DB: f64 = 2.3;
/// It stops exploring after this many rounds in a row with no rise, or this many in all.
const EXPLORING: (usize, usize) = (4, 60);
const SETTLING_ROUNDS: usize = 3;
/// A round's cells times their SNR. That finds ten terms of the gain to 56 dB.
const INFORMATION: f64 = 2.5e6;
const REPEATS: (f64, f64) = (4.0, 64.0);
/// Below this Es/N0 in dB, probes have the long preamble.
const FAINT_DB: f64 = 3.0;
/// While it follows, each round leaves the earlier ones this share of their weight.
const FORGETTING: f64 = 0.8;
/// The amplifier has changed if a round is this much likelier on its own, as a natural logarithm.
const DRIFT_ODDS: f64 = 100.0;
/// A round's equations are made again once the memory's taps have moved this far, for so many rounds at a time.
const STALE: f32 = 0.04;
const RENEWALS: usize = 6;

enum Phase {
    Exploring { rounds: usize, stalls: usize },
    Settling(usize),
    Policy(Box<Policy>),
    Judging(usize),
    Following,
    Done,
}

/// Where a run stands after a round.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Progress {
    pub stage: &'static str,
    pub rounds: usize,
    /// Of the next round's waveform. The ACLR is the model's.
    pub back_off_db: f64,
    pub aclr_db: Option<f64>,
    /// What the far end has heard of the last: its Es/N0, and its distortion over the signal.
    pub snr_db: Option<f64>,
    pub distortion_db: Option<f64>,
}

pub(crate) struct AmplifierTrainer {
    goal: Goal,
    /// It serves a link: it learns for the SNR that it meets, and never ends.
    follows: bool,
    compute: Compute,
    rng: Rng,
    signals: TestSignals,
    phase: Phase,
    round: Round,
    evidence: Vec<Evidence>,
    fit: Option<Fit>,
    /// The greatest input that the model has been checked at.
    checked: f32,
    /// The dB by which the round in hand misses the limits.
    shortfall_db: f64,
    /// Plain frames come first.
    pub candidates: Vec<Candidate>,
    pub progress: Progress,
}

fn senseless() -> Error {
    Error::Run(
        "no amplifier explains the receiver's reports; check the link with `tx` and `rx`".into(),
    )
}

impl AmplifierTrainer {
    /// The back-off in dB that it starts at. Both measured amplifiers keep a `goal`'s limit there by 2 dB or more.
    pub fn first_back_off_db(goal: &Goal) -> f64 {
        (22.0 + (goal.aclr_db - 45.0) / 2.0).max(14.0).max(goal.back_off_db)
    }

    /// It goes on from a `known` waveform, or else starts low.
    pub fn new(
        goal: Goal,
        (run, seed): (u16, u64),
        known: Option<Waveform>,
        compute: &Compute,
    ) -> Self {
        let ceiling = from_db((EXPLORING_DB - Self::first_back_off_db(&goal)) / 2.0) as f32;
        let waveform =
            known.unwrap_or_else(|| exploring(&goal, Predistorter::linear(ceiling), ceiling));
        let back_off_db = waveform.back_off_db();
        let probe = AmplifierProbe { run, is_faint: true, ..AmplifierProbe::default() };
        Self {
            goal,
            follows: false,
            compute: compute.clone(),
            rng: Rng::new(seed),
            signals: TestSignals::new(goal.factor),
            phase: Phase::Exploring { rounds: 0, stalls: 0 },
            round: Round {
                probe,
                repeats: 16,
                weaker_db: waveform.unrepeatable_db(),
                waveform: Arc::new(waveform),
            },
            evidence: Vec::new(),
            fit: None,
            checked: 0.0,
            shortfall_db: 0.0,
            candidates: Vec::new(),
            progress: Progress {
                stage: "exploring",
                rounds: 0,
                back_off_db,
                aclr_db: None,
                snr_db: None,
                distortion_db: None,
            },
        }
    }

    /// For a link. It compares nothing on the air, and goes on for good.
    pub fn following(self) -> Self {
        Self { follows: true, ..self }
    }

    /// What to send next, unless it is done.
    pub fn round(&self) -> Option<&Round> {
        (!matches!(self.phase, Phase::Done)).then_some(&self.round)
    }

    /// The waveform of the round in hand.
    pub fn waveform(&self) -> &Waveform {
        &self.round.waveform
    }

    /// The stages that a radio must be opened with. Until the first round, they keep its level as low as that.
    pub fn radio_settings(&self) -> WaveformConfig {
        let back_off_db = Some(Self::first_back_off_db(&self.goal));
        WaveformConfig {
            oversample: Some(self.goal.factor),
            back_off_db,
            ..WaveformConfig::default()
        }
    }

    /// Whether the next round only looks for a drift, and so can wait.
    pub fn is_settled(&self) -> bool {
        matches!(self.phase, Phase::Following)
    }

    /// Gives the round a new number, so that a receiver reports on it again.
    pub fn renumber(&mut self) {
        self.round.probe.round = self.round.probe.round.wrapping_add(1);
    }

    fn search(&self) -> Result<Search<'_>> {
        let fit = self.fit.as_ref().ok_or_else(senseless)?;
        Ok(Search { goal: self.goal, fit, checked: self.checked, signals: &self.signals })
    }

    /// Whether a `report` is on the round in hand.
    pub fn awaits(&self, report: &Distortion) -> bool {
        (report.run, report.round) == (self.round.probe.run, self.round.probe.round)
    }

    /// Takes the `report` on the round in hand, and settles the next.
    pub fn learn(&mut self, report: &Distortion) -> Result<()> {
        let (distortion, snr) = (report.power().0.max(1e-7), report.noise().recip());
        let sent = self.round.as_probed();
        let known = self.fit.as_ref().map(|fit| &fit.model);
        let has_drifted =
            sent.unrepeatable_db() < 1e-6 && self.refit(Evidence::new(&sent, report, known))?;
        let met_db = -to_db(snr.recip() + distortion);
        let has_moved = self.follows && (met_db - self.goal.snr_db).abs() > 1.5;
        self.goal.snr_db = if has_moved { met_db } else { self.goal.snr_db };
        let waveform = match std::mem::replace(&mut self.phase, Phase::Done) {
            Phase::Exploring { rounds, stalls } => self.explore(rounds, stalls)?,
            Phase::Following if has_drifted => self.explore(0, 0)?,
            Phase::Following if !has_moved && self.still_holds()? => {
                self.phase = Phase::Following;
                Waveform::clone(&self.round.waveform)
            }
            Phase::Following => self.settle(SETTLING_ROUNDS)?,
            Phase::Settling(rounds) => self.settle(rounds)?,
            Phase::Policy(mut policy) => {
                policy
                    .learn(self.goal.useful_db(report.level_dbfs, distortion) - self.shortfall_db);
                self.try_policy(policy)?
            }
            Phase::Judging(index) => {
                self.candidates[index].heard = Some(report.power());
                self.judge(index + 1)?
            }
            Phase::Done => return Ok(()),
        };
        let prediction = self.search()?.glance(&waveform);
        // At a lower drive the SNR falls with it.
        let snr = snr * from_db((sent.back_off_db() - waveform.back_off_db()).min(0.0));
        let (stage, effort) = match self.phase {
            Phase::Exploring { stalls, .. } => ("exploring", 0.3 * 2f64.powi(stalls as i32)),
            Phase::Settling(_) => ("settling", 1.5),
            Phase::Policy(_) => ("policy gradient", 0.3),
            Phase::Judging(_) | Phase::Done => ("judging", 0.4),
            Phase::Following => ("following", 0.5),
        };
        let needed = effort * INFORMATION * from_db((self.goal.aclr_db - 45.0).max(0.0));
        self.renumber();
        self.round.repeats =
            (needed / (snr * PROBE_GRID.cells() as f64)).clamp(REPEATS.0, REPEATS.1) as usize;
        self.round.probe.is_faint = to_db(snr) < FAINT_DB;
        let is_compared = matches!(self.phase, Phase::Policy(_) | Phase::Judging(_));
        self.round.weaker_db = if is_compared { 0.0 } else { waveform.unrepeatable_db() };
        self.round.waveform = Arc::new(waveform);
        self.progress = Progress {
            stage,
            rounds: self.progress.rounds + 1,
            back_off_db: prediction.back_off_db,
            aclr_db: Some(prediction.aclr_db),
            snr_db: Some(-to_db(report.noise())),
            distortion_db: heard_db(report.power()),
        };
        Ok(())
    }

    /// Adds a round to the model. Returns whether the amplifier has changed, and then forgets the earlier ones.
    fn refit(&mut self, latest: Evidence) -> Result<bool> {
        let mut has_drifted = false;
        if let Some(fit) = self
            .fit
            .as_ref()
            .filter(|_| self.follows && !matches!(self.phase, Phase::Exploring { .. }))
        {
            let alone = Fit::new(
                std::slice::from_ref(&latest),
                self.goal.factor,
                latest.reach,
                &mut self.rng,
            );
            let odds =
                alone.map_or(0.0, |alone| latest.misfit(&fit.model) - latest.misfit(&alone.model));
            has_drifted = odds > DRIFT_ODDS;
            self.evidence.iter_mut().for_each(|round| round.weight *= FORGETTING);
            self.evidence.retain(|round| !has_drifted && round.weight > 0.02);
        }
        self.checked = if has_drifted { latest.checked } else { self.checked.max(latest.checked) };
        self.evidence.push(latest);
        let is_exploring = has_drifted || matches!(self.phase, Phase::Exploring { .. });
        let ahead = if is_exploring { from_db(RISES_DB[0] / 2.0) as f32 } else { 1.0 };
        let reach = self
            .evidence
            .iter()
            .map(|round| round.reach)
            .fold(ahead * self.checked, f32::max)
            .min(1.0);
        let mut fit = |rounds: &[Evidence]| {
            Fit::new(rounds, self.goal.factor, reach, &mut self.rng).ok_or_else(senseless)
        };
        let first = fit(&self.evidence)?;
        let latest_first = self.evidence.iter_mut().rev();
        let stale = latest_first.filter(|round| round.distance(&first.model) > STALE);
        let renewed = stale.take(RENEWALS).map(|round| round.renew(&first.model)).count();
        self.fit = Some(if renewed > 0 { fit(&self.evidence)? } else { first });
        Ok(has_drifted)
    }

    fn still_holds(&self) -> Result<bool> {
        Ok(self.search()?.predict(&self.round.waveform).aclr_db >= self.goal.aclr_db)
    }

    /// Raises the ceiling as far as the ACLR would allow even if the amplifier saturated where the model's checks end.
    fn explore(&mut self, rounds: usize, stalls: usize) -> Result<Waveform> {
        let worst = self.search()?;
        let (likely, usable) = (Search { checked: 1.0, ..worst }, worst.fit.model.usable());
        let has_all =
            self.checked > 0.97 * usable || stalls >= EXPLORING.0 || rounds >= EXPLORING.1;
        let least_db = self.goal.aclr_db - ALLOWANCE_DB;
        let safe = |db: f64| {
            let ceiling = (self.checked * from_db(db / 2.0) as f32).min(usable);
            let predistorter = likely.ideal(ceiling).polynomial()?;
            let waveform = exploring(&self.goal, predistorter, likely.input_limit(ceiling));
            let is_safe = worst.glance(&waveform).aclr_db > least_db
                && likely.glance(&waveform).sure_aclr_db > least_db;
            is_safe.then_some(waveform)
        };
        if has_all {
            return self.settle(0);
        }
        let waveform = RISES_DB
            .into_iter()
            .find_map(safe)
            .unwrap_or_else(|| Waveform::clone(&self.round.waveform));
        // The user's limit on the mean power may keep the peaks from getting any higher.
        let has_risen = waveform.ceiling > 1.01 * self.round.waveform.ceiling;
        self.phase =
            Phase::Exploring { rounds: rounds + 1, stalls: if has_risen { 0 } else { stalls + 1 } };
        Ok(waveform)
    }

    /// Sends the best polynomial for some rounds, and then goes on to the comparison.
    fn settle(&mut self, rounds: usize) -> Result<Waveform> {
        let mut rng = Rng::new(self.rng.next_u64());
        let search = self.search()?;
        let polynomial = search.best(|ceiling| search.ideal(ceiling).polynomial());
        if rounds < SETTLING_ROUNDS {
            self.phase = Phase::Settling(rounds + 1);
            return Ok(
                polynomial.map_or_else(|| Waveform::clone(&self.round.waveform), |best| best.0)
            );
        }
        let ceiling = polynomial.as_ref().map_or(1.0, |best| best.0.ceiling).min(self.checked);
        let is_wanted = !self.follows || search.fit.model.memory.is_some();
        let examples = search.ideal(ceiling).examples().filter(|_| is_wanted);
        let units = examples.map(|examples| network::train(&examples, &mut rng, &self.compute));
        let found = [
            ("plain", search.plain()),
            ("peaks reduced", (!self.follows).then(|| search.peaks_reduced()).flatten()),
            ("polynomial", polynomial),
            (
                "network",
                units.and_then(|units| search.best(|ceiling| search.ideal(ceiling).network(units))),
            ),
        ];
        self.candidates = found
            .into_iter()
            .filter_map(|(name, best)| Some(Candidate::new(name, best?)))
            .collect();
        let Some(best) = self.best().map(|best| best.waveform.clone()) else {
            let limit = self.goal.aclr_db;
            return Err(Error::Run(format!(
                "no drive can be shown to keep an ACLR of {limit} dB; give the link a higher SNR, or a lower --aclr"
            )));
        };
        if self.follows {
            self.phase = Phase::Following;
            return Ok(best);
        }
        // The policy knows nothing of the model's choice of drive, and starts where the exploration was.
        let predistorted = self.candidates.iter().rfind(|own| {
            own.waveform.predistorter == best.predistorter || own.name == "polynomial"
        });
        let Waveform { predistorter, ceiling, .. } =
            predistorted.map_or(best, |own| own.waveform.clone());
        self.try_policy(Box::new(Policy::new(exploring(&self.goal, predistorter, ceiling))))
    }

    /// The policy's next round. The far end cannot hear the neighbours' channels, so the model guards those.
    fn try_policy(&mut self, mut policy: Box<Policy>) -> Result<Waveform> {
        if policy.steps == policy::STEPS {
            let confirmed = self.search()?.confirm(policy.mean);
            self.candidates.extend(confirmed.map(|own| Candidate::new("policy gradient", own)));
            return self.judge(0);
        }
        let mut waveform = policy.action(&mut self.rng);
        let search = self.search()?;
        let mut prediction = search.glance(&waveform);
        let shortfall_db = search.shortfall_db(&prediction);
        if shortfall_db > ALLOWANCE_DB || prediction.back_off_db < self.goal.back_off_db {
            (waveform, prediction) = search
                .confirm(waveform)
                .unwrap_or((Waveform::clone(&self.round.waveform), prediction));
        }
        self.shortfall_db = shortfall_db.max(search.shortfall_db(&prediction));
        self.phase = Phase::Policy(policy);
        Ok(waveform)
    }

    /// Sends each candidate in turn. After the last, it scores them all by the final model.
    fn judge(&mut self, index: usize) -> Result<Waveform> {
        if let Some(next) = self.candidates.get(index) {
            self.phase = Phase::Judging(index);
            return Ok(next.waveform.clone());
        }
        self.candidates = candidates::scored(&self.candidates, &self.search()?);
        Ok(self.best().ok_or_else(senseless)?.waveform.clone())
    }

    pub fn best(&self) -> Option<&Candidate> {
        candidates::best(&self.candidates, &self.goal)
    }

    /// Whether the model has found memory.
    pub fn has_memory(&self) -> bool {
        self.fit.as_ref().is_some_and(|fit| fit.model.memory.is_some())
    }

    /// What the last round held beyond the model and the noise, as a share of that noise, if that is beyond doubt.
    pub fn unexplained(&self) -> Option<f64> {
        let cells = PROBE_GRID.cells() as f64;
        Some(self.evidence.last()?.misfit(&self.fit.as_ref()?.model) / cells - 1.0)
            .filter(|share| *share > 8.0 / cells.sqrt())
    }

    /// The model's spectrum for a `waveform`, in dB over its top against multiples of the frames' rate.
    pub fn spectrum(&self, waveform: &Waveform) -> Vec<(f64, f64)> {
        self.search().map_or(Vec::new(), |search| search.spectrum(waveform).relative_db())
    }

    /// The gain in dB and the phase in degrees against the input's magnitude, as a share of the ceiling, with or without
    /// a `waveform`'s predistorter ahead of the model. Both count from a fifth of that.
    pub fn curve(&self, waveform: &Waveform, is_predistorted: bool) -> Vec<[f64; 3]> {
        let Some(Fit { model, .. }) = &self.fit else { return Vec::new() };
        let gain = |magnitude: f32| {
            let ahead = if is_predistorted {
                waveform.predistorter.gain_at(magnitude)
            } else {
                waveform.ceiling.into()
            };
            ahead * model.gain(magnitude * ahead.norm())
        };
        let point = |step: u8| {
            let magnitude = f32::from(step) / 50.0;
            let relative = gain(magnitude) / gain(0.2);
            [
                magnitude.into(),
                to_db(relative.norm_sqr().into()),
                relative.arg().to_degrees().into(),
            ]
        };
        (5..=50).map(point).collect()
    }
}

/// A waveform whose peaks often reach the `ceiling` and never pass it, within the `goal`'s limit on the mean power.
fn exploring(goal: &Goal, predistorter: Predistorter, ceiling: f32) -> Waveform {
    let waveform = Waveform {
        factor: goal.factor,
        headroom_db: EXPLORING_DB,
        peak_limit_db: Some(0.0),
        predistorter,
        ceiling,
    };
    waveform.backed_off(goal.back_off_db + 0.1)
}
