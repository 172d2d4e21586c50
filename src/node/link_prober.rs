//! Sends a link's amplifier probes in its turns, for a trainer on another thread.

use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};

use crate::phy::{AmplifierProbe, Distortion, Round};
use crate::waveform::Waveform;

/// Once the amplifier is known, a round goes out this often, in seconds.
const REST: f64 = 1.0;
/// A round goes again if no report has come this many seconds after it. That doubles each time, up to the second.
const PATIENCE: (f64, f64) = (1.0, 60.0);

/// What the trainer wants sent.
pub(super) struct Request {
    pub round: Round,
    /// It only looks for a drift.
    pub can_wait: bool,
    /// Of its waveform, in dB. The ACLR is the model's.
    pub back_off_db: f64,
    pub aclr_db: Option<f64>,
}

pub(super) struct Prober {
    reports: Sender<Distortion>,
    requests: Receiver<Request>,
    /// It waits for the trainer, so that a simulation repeats exactly.
    is_patient: bool,
    pub request: Request,
    /// The probes of it that have gone out, and the time in seconds from which more are due. `None` while the trainer works.
    sent: usize,
    due: Option<f64>,
    patience: f64,
}

#[cfg(feature = "train")]
mod learning {
    use crossbeam_channel::unbounded;

    use super::{PATIENCE, Prober, Request};
    use crate::base::error::Result;
    use crate::learn::Compute;
    use crate::learn::amplifier::{AmplifierTrainer, Goal};
    use crate::radio::WaveformConfig;

    fn request(trainer: &AmplifierTrainer) -> Option<Request> {
        let (back_off_db, aclr_db) = (trainer.progress.back_off_db, trainer.progress.aclr_db);
        Some(Request {
            round: trainer.round()?.clone(),
            can_wait: trainer.is_settled(),
            back_off_db,
            aclr_db,
        })
    }

    impl Prober {
        /// Starts a trainer for that limit on the ACLR, which ends with the prober. It also gives the stages that the
        /// radio must be opened with.
        pub fn start(
            aclr_db: f64,
            config: &WaveformConfig,
            seed: u32,
            is_patient: bool,
        ) -> Result<(Self, WaveformConfig)> {
            let goal = Goal::new(aclr_db, 0.0, config)?;
            let fresh = move |run| {
                AmplifierTrainer::new(goal, (run, seed.into()), None, &Compute::cpu()).following()
            };
            let mut trainer = fresh(seed as u16);
            let (first, settings) =
                (request(&trainer).expect("it has just begun"), trainer.radio_settings());
            let ((reports, heard), (wanted, requests)) = (unbounded(), unbounded());
            std::thread::spawn(move || {
                heard.iter().try_for_each(|report| {
                    // A model that has failed is no guide to the drive, so it starts low again.
                    if trainer.learn(&report).is_err() {
                        trainer = fresh(report.run.wrapping_add(1));
                    }
                    wanted.send(request(&trainer)?).ok()
                })
            });
            let prober = Self {
                reports,
                requests,
                is_patient,
                request: first,
                sent: 0,
                due: Some(0.0),
                patience: PATIENCE.0,
            };
            Ok((prober, settings))
        }
    }
}

#[cfg(not(feature = "train"))]
impl Prober {
    pub fn start(
        _: f64,
        _: &crate::radio::WaveformConfig,
        _: u32,
        _: bool,
    ) -> crate::Result<(Self, crate::radio::WaveformConfig)> {
        Err(crate::Error::Usage(
            "a link learns only in a build with the `train` feature; add that, or clear `aclr_db`"
                .into(),
        ))
    }
}

impl Prober {
    /// All that the link sends goes out with it.
    pub fn waveform(&self) -> Arc<Waveform> {
        self.request.round.waveform.clone()
    }

    /// Takes any `report` from the peer, and any new round from the trainer.
    pub fn update(&mut self, report: Option<Distortion>, now: f64) {
        let AmplifierProbe { run, round, .. } = self.request.round.probe;
        if let Some(report) =
            report.filter(|own| self.due.is_some() && (own.run, own.round) == (run, round))
        {
            (self.due, self.patience) = (None, PATIENCE.0);
            drop(self.reports.send(report));
        }
        let waits = self.is_patient && self.due.is_none();
        if let Some(request) =
            if waits { self.requests.recv().ok() } else { self.requests.try_recv().ok() }
        {
            self.due = Some(if request.can_wait { now + REST } else { now });
            (self.request, self.sent) = (request, 0);
        }
    }

    /// The probes that are due.
    pub fn due(&self, now: f64) -> impl Iterator<Item = AmplifierProbe> + use<> {
        let skipped = if self.due.is_some_and(|due| now >= due) { self.sent } else { usize::MAX };
        self.request.round.probes().skip(skipped)
    }

    /// Notes that so many of those have gone out.
    pub fn note_sent(&mut self, count: usize, now: f64) {
        self.sent += count;
        if self.sent >= self.request.round.probes().len() {
            (self.sent, self.due) = (0, Some(now + self.patience));
            self.patience = (2.0 * self.patience).min(PATIENCE.1);
        }
    }
}
