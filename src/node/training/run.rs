//! What the two ends of a training run share.

use std::time::{Duration, Instant};

use crate::base::error::Result;
use crate::base::stop::Stop;
use crate::learn::amplifier::Progress;
use crate::learn::online::{MeanBmi, TrainingStatus, Verdict};
use crate::model::{AmplifierFile, Learned};
use crate::ofdm::{LeanNumerology, Numerology};
use crate::phy::{CopyChoice, Distortion, Monitor};

const CHECKPOINT_EVERY: Duration = Duration::from_secs(2);
/// How long a batch's reports are waited for, besides its time on the air.
pub(super) const REPORT_TIMEOUT: Duration = Duration::from_secs(3);
pub(super) const POLL: Duration = Duration::from_millis(50);

/// What a run tells its user.
pub(crate) enum Event<'a> {
    /// A run from this model begins, or goes on.
    Start(&'a Learned),
    Batch(TrainingStatus),
    /// The receiver's view after a plain frame: its progress from 0 to 1, the latest BMI, and the copy measured.
    Frame(f64, MeanBmi, Option<CopyChoice>),
    Notice(String),
    /// The model must be saved before this returns.
    Result(Verdict, &'a Learned),
    /// A round of amplifier probes: where the sender stands, or what the receiver has heard.
    Round(Progress),
    Heard(&'a Distortion),
    /// Like `Result`, for a predistorter.
    Predistorter(&'a AmplifierFile),
}

pub(crate) struct Training<'a> {
    pub numerology: Numerology,
    /// The symbols of the training frames, if those are of version 3.
    pub lean: Option<LeanNumerology>,
    pub back_off_db: f64,
    /// The share of frames that is thrown away unsent, to rehearse a bad link.
    pub frame_loss: f64,
    /// The longest to go without hearing from the other end.
    pub timeout: Duration,
    pub monitor: &'a Monitor,
    pub stop: &'a Stop,
    pub tell: &'a mut dyn FnMut(Event) -> Result<()>,
}

/// Saves now and then.
pub(super) struct Saver(pub Instant);

impl Saver {
    pub fn tick(&mut self, save: impl FnOnce() -> Result<()>) -> Result<()> {
        if self.0.elapsed() > CHECKPOINT_EVERY {
            save()?;
            self.0 = Instant::now();
        }
        Ok(())
    }
}
