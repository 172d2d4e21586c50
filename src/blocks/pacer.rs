//! Bursts to transmissions.

use crate::base::error::Result;
use crate::phy::{Burst, Relay, Stage};
use crate::radio::{Limits, Transmission};

/// The samples after a burst by which a receiver has handed over its last frame. One that reads a pipe gets no others
/// until the next burst.
pub(super) const RELEASING_SILENCE: usize = 2048;

/// The [`Stage`] before a [`RadioSink`](super::RadioSink): it puts the pauses between a sender's bursts.
pub struct Pacer {
    gap: usize,
    /// What a relay needs after a batch besides the batch's own length, in samples, and the number of relays.
    relay_guard: Option<(usize, usize)>,
    /// What each relay will send for the current batch, in samples.
    owed: usize,
    is_streaming: bool,
    /// With a relay, a duty cycle's rest comes after the batch, which a pause within would end too soon.
    pub(crate) limits: Limits,
}

impl Pacer {
    /// Leaves `gap` samples of silence after each burst.
    pub fn new(gap: usize) -> Self {
        Self { gap, relay_guard: None, owed: 0, is_streaming: false, limits: Limits::default() }
    }

    /// With a guard, it stays silent after each batch while so many relays on its frequency repeat that in turn.
    pub(crate) fn with_relay_guard(self, relay_guard: Option<(usize, usize)>) -> Self {
        Self { relay_guard, ..self }
    }

    /// For a sender that makes each batch straight after the last, and waits for no answer.
    pub(crate) fn streaming(self) -> Self {
        Self { is_streaming: true, ..self }
    }

    pub(crate) fn pace(
        &mut self,
        Burst { samples, second, frames, yields, closes, clipped, waveform }: Burst,
    ) -> Transmission {
        self.owed += samples.len() + Relay::ADDED_SAMPLES;
        let pause = match self.relay_guard.filter(|_| yields) {
            Some((guard, relays)) => {
                let owed = std::mem::take(&mut self.owed);
                (relays * (owed + guard)).max(self.limits.rest_after(owed))
            }
            None if closes => self.gap.max(RELEASING_SILENCE),
            None => self.gap,
        };
        Transmission {
            second,
            pause,
            closes: yields || closes,
            is_followed: self.is_streaming && yields && !closes,
            frames,
            clipped,
            waveform,
            ..Transmission::new(samples)
        }
    }
}

impl Stage for Pacer {
    type Input = Burst;
    type Output = Transmission;

    fn process(&mut self, burst: Burst) -> Result<Option<Transmission>> {
        Ok(Some(self.pace(burst)))
    }
}
