//! What a diagnosis starts from, and what it gives.

use serde::Serialize;

use crate::phy::{Monitor, Statistics, Symptoms};
use crate::radio::device::Health;
use crate::radio::recording::Origin;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    NoSignal,
    Clipping,
    NoHeader,
    Offset,
    MissingModel,
    LowSnr,
    SlowCpu,
    Damage,
    SampleFormat,
    SwappedIq,
    Misaligned,
    Echo,
    IqImbalance,
    ForeignSignal,
    Interference,
    TooFewAntennas,
    Unknown,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Diagnosis {
    pub cause: Cause,
    /// What was seen, and the remedy.
    pub message: String,
}

/// Everything known at one moment.
#[derive(Clone, Debug, Default)]
pub(crate) struct Evidence {
    pub statistics: Statistics,
    pub symptoms: Symptoms,
    pub health: Health,
    /// The file that the samples come from, if they do.
    pub recording: Option<Origin>,
}

pub(super) fn found(cause: Cause, message: impl Into<String>) -> Option<Diagnosis> {
    Some(Diagnosis { cause, message: message.into() })
}

impl Evidence {
    pub fn gather(monitor: &Monitor, health: Health) -> Self {
        Self {
            statistics: monitor.statistics(),
            symptoms: monitor.symptoms(),
            health,
            recording: None,
        }
    }

    /// The radio's count of clipped values includes this node's own echoes, so it tells only
    /// where there are none.
    pub fn shows_clipping(&self) -> bool {
        self.symptoms.clipped > 0
            || (self.health.samples_clipped > self.health.samples_saturated
                && self.symptoms.echoes == 0)
    }
}
