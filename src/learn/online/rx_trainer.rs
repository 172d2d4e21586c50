//! The receiver's side: it follows the transmitter's messages, and hands frames to the run's session.

use serde::{Deserialize, Serialize};

use super::copies::CopySelector;
use super::message::Head;
use super::session::Session;
use super::{Checkpoint, Message, Verdict};
use crate::base::error::{Error, Result};
use crate::learn::Compute;
use crate::model::{Learned, Origin};
use crate::phy::{CopyChoice, Equalized, Probe};

/// It gives up once this many frames have come, all without the copy that the user has named.
const MOST_MISSES: u32 = 36;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Saved {
    run: u16,
}

pub(crate) struct RxTrainer {
    compute: Compute,
    session: Option<Session>,
    /// The copy that this end's user has named. It comes before the transmitter's choice.
    pub copy: Option<CopyChoice>,
    selector: CopySelector,
    /// From a checkpoint, for the run that it belongs to.
    resumed: Option<(Saved, Learned)>,
    /// The verdict and the model to keep, once the transmitter has given it.
    pub result: Option<(Verdict, Learned)>,
    /// The transmitter has saved the result too.
    pub done: bool,
}

impl RxTrainer {
    pub fn new(compute: &Compute) -> Self {
        Self {
            compute: compute.clone(),
            session: None,
            copy: None,
            selector: CopySelector::new(None),
            resumed: None,
            result: None,
            done: false,
        }
    }

    pub fn resume(checkpoint: &Checkpoint, compute: &Compute) -> Result<Self> {
        Ok(Self { resumed: checkpoint.load()?, ..Self::new(compute) })
    }

    pub fn save(&self, checkpoint: &Checkpoint) -> Result<()> {
        self.session.as_ref().map_or(Ok(()), |session| {
            checkpoint.save(&Saved { run: session.run }, &session.snapshot())
        })
    }

    /// From 0 to 1, once a run has begun.
    pub fn progress(&self) -> Option<f64> {
        self.session.as_ref().map(|session| session.progress)
    }

    /// Whether a run's first points have been announced. Until then it can use no frame.
    pub fn has_points(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.version.is_some())
    }

    /// The model that the run started from, once it has begun.
    pub fn start(&self) -> Option<&Learned> {
        self.session.as_ref().map(|session| &session.start)
    }

    /// Takes a message from the transmitter, and returns the answer if it needs one. A malformed
    /// message changes nothing.
    pub fn handle(
        &mut self,
        Message { head, body }: Message,
    ) -> std::result::Result<Option<Message>, String> {
        if let Head::Hello { copy, .. } = head {
            self.selector = CopySelector::new(self.copy.or(copy));
        }
        match (head, &mut self.session) {
            (Head::Hello { run, .. }, Some(session)) if session.run == run => {
                session.recent.clear()
            }
            (Head::Hello { run, seed, command, channel, snr_db, code_rate, .. }, _) => {
                let start = Learned::from_bytes(&body).map_err(|error| error.to_string())?;
                if !(snr_db.abs() <= 100.0 && (1e-3..=1.0).contains(&code_rate)) {
                    return Err("its SNR or code rate is out of range".into());
                }
                self.begin_session(
                    run,
                    start,
                    Origin { command, seed, channel, snr_db, code_rate },
                );
            }
            (Head::Mapper { version, progress, points }, Some(session)) => {
                let points = session.start.constellations()[0].with_parameters(&points);
                let points = points.ok_or("its points do not fit the run")?;
                session.begin_batch(version, points, progress.clamp(0.0, 1.0));
            }
            (Head::Finish(verdict), Some(session)) => {
                let model =
                    if verdict.improved() { session.snapshot() } else { session.start.clone() };
                let body = model.to_bytes();
                self.result = Some((verdict, model));
                return Ok(Some(Message { head: Head::Model, body }));
            }
            (Head::Done, _) if self.result.is_some() => self.done = true,
            _ => return Err("it is out of turn".into()),
        }
        Ok(None)
    }

    fn begin_session(&mut self, run: u16, start: Learned, origin: Origin) {
        let shape = |model: &Learned| {
            (
                model.constellations()[0].points().len(),
                model.points().map(|model| (model.demapper.widths(), model.efficiency)),
            )
        };
        let fits = |(saved, model): &mut (Saved, Learned)| {
            saved.run == run && shape(model) == shape(&start)
        };
        let from = self.resumed.take_if(fits).map_or_else(|| start.clone(), |(_, model)| model);
        self.result = None;
        self.session = Some(Session::new(run, start, &from, origin, &self.compute));
    }

    /// What a frame's header says, if it is one of this run's.
    pub fn probe_of(&self, frame: &Equalized) -> Option<Probe> {
        Probe::of(frame)
            .filter(|probe| self.session.as_ref().is_some_and(|own| own.run == probe.run))
    }

    /// Takes a copy of a frame. It measures each frame that is then due, hands the report to `send`, and
    /// learns from it. A frame of another run, of outdated points, or that came before, is ignored.
    pub fn receive(&mut self, frame: Equalized, mut send: impl FnMut(Message)) -> Result<()> {
        let probe = self.probe_of(&frame);
        let Some(session) = &mut self.session else { return Ok(()) };
        if let Some(probe) = probe {
            self.selector.push(&probe, frame);
        }
        while let Some((frame, copy)) = self.selector.pop() {
            if let Some(probe) = Probe::of(&frame) {
                session.receive(probe, (frame, copy), &mut send);
            }
        }
        let remedy =
            "frames arrive, but never the copy that --copy names; give the other one, or combined";
        if self.selector.misses > Some(MOST_MISSES) {
            Err(Error::Run(remedy.into()))
        } else {
            Ok(())
        }
    }
}
