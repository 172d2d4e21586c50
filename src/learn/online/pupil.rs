//! The receiver's network in a run, and its contest with the Gaussian formula.
//!
//! A network takes thousands of steps to match the formula, and falls behind again while the points move. So the two
//! compete on the plain frames, and the better one gives the mapper its losses. On a channel where the formula is
//! wrong, the network takes over.
//!
//! While it is behind and the points move, nothing waits for it. It then studies each batch on a thread of its own
//! during the next, and a run still repeats exactly.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

use super::config::FROZEN;
use super::demapper_trainer::{DemapperTrainer, Hints};
use crate::base::information::llr_information;
use crate::learn::nn::optimizer::annealed;
use crate::modem::Constellation;
use crate::phy::Labelled;

const RATE: f64 = 2.5e-3;
/// The steps on a plain frame while the points move, and once they are frozen.
const STEPS: [usize; 2] = [1, 5];
/// The steps of a network that takes priors, in those two phases.
const ITERATIVE_STEPS: [usize; 2] = [2, 32];
/// Symbols of each plain frame on which the network meets the formula, and the frames that its lead is
/// averaged over.
pub(super) const CONTEST_SYMBOLS: usize = 512;
const CONTEST_FRAMES: f64 = 30.0;
/// The formula's share in the targets of a network that is behind it. The rest, the bits that were sent,
/// still lets the network get ahead.
const FORMULA_SHARE: f32 = 0.7;
/// The most frames that wait, if a sender never ends its batch.
const MOST_WAITING: usize = 32;

pub(super) struct Student {
    pub trainer: DemapperTrainer,
    /// The information that its LLRs hold over the formula's, in bits each.
    lead: f64,
}

impl Student {
    /// Meets the `formula`'s LLRs of a frame's first symbols. Returns the leader's.
    pub fn compete(&mut self, data: &Labelled, priors: &[f32], formula: Vec<f32>) -> Vec<f32> {
        let (symbols, noise) = (&data.symbols[..CONTEST_SYMBOLS], &data.noise[..CONTEST_SYMBOLS]);
        let own = self.trainer.demap(symbols, noise, priors.get(..formula.len()).unwrap_or(&[]));
        let lead = llr_information(&own, &data.bits) - llr_information(&formula, &data.bits);
        self.lead += (lead - self.lead) / CONTEST_FRAMES;
        if self.leads() { own } else { formula }
    }

    pub fn leads(&self) -> bool {
        self.lead > 0.0
    }

    /// Learns from a plain frame, at this `progress` of the run.
    pub fn learn(&mut self, data: &Labelled, priors: &[f32], progress: f64, is_awaited: bool) {
        let formula_share = if self.leads() { 0.0 } else { FORMULA_SHARE };
        let since_frozen = (progress - FROZEN) / (1.0 - FROZEN);
        let rate = annealed(RATE, (1000.0 * since_frozen) as usize, 1000);
        let steps = if priors.is_empty() { STEPS } else { ITERATIVE_STEPS };
        for _ in 0..steps[usize::from(since_frozen >= 0.0)] {
            self.trainer.step_with(data, Hints { priors, formula_share, is_awaited }, rate);
        }
    }

    /// Takes frames that have waited, each with the formula's LLRs.
    fn study(&mut self, frames: Vec<(Labelled, Vec<f32>)>) {
        for (data, formula) in frames {
            self.compete(&data, &[], formula);
            self.learn(&data, &[], 0.0, false);
        }
    }
}

/// A [`Student`] who may be a batch behind.
pub(super) struct Pupil {
    student: Arc<Mutex<Student>>,
    studying: Option<JoinHandle<()>>,
    waiting: Vec<(Labelled, Vec<f32>)>,
    /// Nothing waits for it in this batch.
    pub is_apart: bool,
}

fn lock(student: &Mutex<Student>) -> MutexGuard<'_, Student> {
    student.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Pupil {
    pub fn new(trainer: DemapperTrainer) -> Self {
        let student = Arc::new(Mutex::new(Student { trainer, lead: 0.0 }));
        Self { student, studying: None, waiting: Vec::new(), is_apart: false }
    }

    /// As far as it has come.
    pub fn student(&self) -> MutexGuard<'_, Student> {
        lock(&self.student)
    }

    /// Keeps a plain frame for the next batch, with the `formula`'s LLRs for the contest.
    pub fn put_off(&mut self, data: Labelled, formula: Vec<f32>) {
        self.waiting.extend((self.waiting.len() < MOST_WAITING).then_some((data, formula)));
    }

    /// Starts a batch with these `points`. If it `may_lag`, it stays apart unless it leads.
    pub fn begin_batch(&mut self, points: &Constellation, may_lag: bool) {
        if let Some(Err(panic)) = self.studying.take().map(JoinHandle::join) {
            std::panic::resume_unwind(panic);
        }
        self.is_apart = may_lag && !lock(&self.student).leads();
        let (student, frames) = (self.student.clone(), std::mem::take(&mut self.waiting));
        let points = points.clone();
        let catch_up = move || {
            let mut student = lock(&student);
            student.study(frames);
            student.trainer.set_points(&points);
        };
        match self.is_apart {
            true => self.studying = Some(std::thread::spawn(catch_up)),
            false => catch_up(),
        }
    }
}
