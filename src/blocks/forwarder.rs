//! What an amplify-and-forward relay does on a radio.

use std::ops::ControlFlow;

use super::pacer::RELEASING_SILENCE;
use super::{Heard, Protocol};
use crate::base::error::Result;
use crate::base::pool;
use crate::phy::{Burst, Relay, Stage};
use crate::radio::Transmission;

/// The most samples held for one turn: 256 MB.
pub(crate) const MAX_BATCH: usize = 1 << 25;
/// If the frame that ends a batch is lost, a silence of this many frames ends it instead.
const QUIET_FRAMES: u64 = 4;

/// The [`Protocol`] of a [`Relay`]: it forwards each frame at once, or holds a batch until its turn.
pub struct Forwarder {
    relay: Relay,
    takes_turns: bool,
    /// Its reader gets no samples but these.
    pub(crate) feeds_pipe: bool,
    /// The frames that will go out together, and the samples in the longest.
    batch: Burst,
    longest: u64,
    frames_dropped: u64,
}

impl Forwarder {
    /// With `takes_turns`, frames are held until the source leaves room, as one frequency needs.
    pub fn new(relay: Relay, takes_turns: bool) -> Self {
        Self {
            relay,
            takes_turns,
            feeds_pipe: false,
            batch: Burst::default(),
            longest: 0,
            frames_dropped: 0,
        }
    }

    /// Frames that did not fit in a batch.
    pub fn frames_dropped(&self) -> u64 {
        self.frames_dropped
    }

    /// Its own transmissions, heard back.
    pub fn echoes_ignored(&self) -> u64 {
        self.relay.echoes_ignored
    }

    fn hold(&mut self, burst: Burst) {
        if self.batch.samples.len() + burst.samples.len() > MAX_BATCH {
            return self.frames_dropped += burst.frames;
        }
        self.longest = self.longest.max(burst.samples.len() as u64);
        self.batch = std::mem::take(&mut self.batch).joined(burst);
        self.relay.holds(self.batch.samples.len());
    }
}

impl Protocol for Forwarder {
    type Output = Transmission;

    fn hear(&mut self, heard: Heard, output: &mut Vec<Transmission>) -> Result<ControlFlow<()>> {
        let mut due = !self.takes_turns || heard.is_last;
        let (mut frames, mut is_lean) = (heard.frames, false);
        for frame in frames.drain(..) {
            is_lean |= frame.header.lean.is_some();
            if let Some(burst) = self.relay.process(frame)? {
                due |= burst.yields;
                self.hold(burst);
            }
        }
        pool::recycle(frames);
        due |= heard.listener.quiet_for().is_some_and(|quiet| quiet > QUIET_FRAMES * self.longest);
        if due && self.batch.frames > 0 {
            let Burst { samples, second, frames, .. } = std::mem::take(&mut self.batch);
            self.longest = 0;
            let pause = if is_lean && self.feeds_pipe { RELEASING_SILENCE } else { 0 };
            output.push(Transmission { frames, pause, second, ..Transmission::new(samples) });
        }
        Ok(ControlFlow::Continue(()))
    }
}
