//! Counts a radio's faults, and explains them.

use std::sync::{Arc, Mutex, PoisonError};

use serde::Serialize;

use crate::base::error::{Error, Result};

/// Counts of a radio's faults.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Health {
    /// Breaks in the received stream, whether in the driver or in our own queue.
    pub overflows: u64,
    /// Those of them where our own queue was full.
    pub overloads: u64,
    /// As far as it is known: a HackRF does not tell.
    pub samples_lost: u64,
    /// Samples at a converter's limit, or beyond what a file's integers hold.
    pub samples_clipped: u64,
    /// Those of them that were being sent or recorded.
    pub samples_saturated: u64,
    /// Times that the transmitter ran out of samples within a burst.
    pub underflows: u64,
    /// Timed bursts that reached the radio too late, and were not sent.
    pub late_bursts: u64,
    /// Times that a stalled stream was started again, or its radio opened afresh.
    pub restarts: u64,
    /// Times that a stream's samples did not add up to its seconds, though the driver had reported nothing.
    pub miscounts: u64,
}

impl Health {
    /// Fails if part of what a transmitter was given never left it whole.
    pub fn all_was_sent(&self) -> Result<()> {
        let faults = [
            (self.restarts, "stalls"),
            (self.underflows, "underflows"),
            (self.late_bursts, "late bursts"),
            (self.miscounts, "miscounts"),
        ];
        let happened = faults.iter().filter(|(count, _)| *count > 0);
        let counts: Vec<_> = happened.map(|(count, what)| format!("{what}: {count}")).collect();
        if counts.is_empty() {
            return Ok(());
        }
        Err(Error::Run(format!(
            "some frames did not leave the radio whole ({}); send again, and a running `rx` fills its holes",
            counts.join(", ")
        )))
    }

    /// Each kind of fault: its count, and what to say about it.
    pub(crate) fn findings(&self) -> [(u64, &'static str); 8] {
        [
            (
                self.overflows - self.overloads,
                "overflow: the driver lost samples before they were read; lower --rate, use a USB 3 port of its own, or stop other work",
            ),
            (
                self.overloads,
                "overflow: decoding cannot keep up, so whole frames are being dropped; lower --rate or --iterations, or see `mynah bench`",
            ),
            (
                self.samples_clipped - self.samples_saturated,
                "samples are clipping; lower the receive gain, or add an attenuator",
            ),
            (
                self.samples_saturated,
                "samples that are sent or recorded pass full scale, and are clipped; raise --back-off, scale the recording down, or write floats",
            ),
            (
                self.underflows,
                "underflow: the transmitter ran out of samples, which spoils a frame; lower --rate, or stop other work",
            ),
            (
                self.late_bursts,
                "a timed burst reached the radio late, which spoils a frame; raise --relay-guard or --lead, or stop other work",
            ),
            (
                self.restarts,
                "the stream stalled and was restarted; check the USB cable and the radio's power",
            ),
            (
                self.miscounts,
                "the samples do not add up to the seconds: the radio loses some without a report, or runs at another rate than it says; lower --rate, or use a USB port of its own",
            ),
        ]
    }
}

/// The [`Health`] of a node's radios, readable while they run.
#[derive(Clone, Debug, Default)]
pub(crate) struct HealthLog(Arc<Mutex<Health>>);

impl HealthLog {
    pub fn read(&self) -> Health {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn count_saturated(&self, samples: u64) {
        if samples > 0 {
            self.update(|health| {
                health.samples_clipped += samples;
                health.samples_saturated += samples;
            });
        }
    }

    pub(super) fn update(&self, change: impl FnOnce(&mut Health)) {
        change(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner));
    }
}
