//! The relay node: radio → synchroniser → relay → radio.
//!
//! It is one loop and no flowgraph. What it sends then depends only on the samples it has read, not
//! on how threads were scheduled, and it keeps to its turn on a busy machine.

use num_complex::Complex32;
use serde::Serialize;

use super::{Listener, Run};
use crate::base::error::Result;
use crate::phy::{Relay, Stage};
use crate::radio::{Sink, Transmission};

/// The most samples held for one turn: 256 MB.
pub(crate) const MAX_BATCH: usize = 1 << 25;
/// If the frame that ends a train is lost, so many frames' worth of quiet ends it instead.
const QUIET_FRAMES: u64 = 4;

pub(crate) struct Relaying {
    pub relay: Relay,
    /// Hold frames until the source leaves room. Otherwise each goes out as soon as it is whole.
    pub takes_turns: bool,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Relayed {
    pub bursts_forwarded: u64,
    /// Whole frames that found no room on the way out.
    pub bursts_dropped: u64,
    /// Its own transmissions, heard back.
    pub echoes_ignored: u64,
}

impl Relaying {
    /// A failure is left in the run's `Stop`.
    pub fn run(mut self, mut listener: Listener, mut radio: Box<dyn Sink>, run: &Run) -> Relayed {
        let mut relayed = Relayed::default();
        let work = || -> Result<()> {
            let mut train = Train::default();
            while let Some(frames) = listener.step() {
                let mut due = !self.takes_turns;
                for frame in frames {
                    let Some(burst) = self.relay.process(frame)? else {
                        relayed.echoes_ignored += 1;
                        continue;
                    };
                    due |= burst.yields;
                    relayed.bursts_dropped += u64::from(!train.add(&burst.samples));
                    self.relay.holds(train.samples.len());
                }
                if due
                    || listener
                        .quiet_for()
                        .is_some_and(|quiet| quiet > QUIET_FRAMES * train.longest)
                {
                    train.send(&mut *radio, &mut relayed)?;
                }
                (run.tick)();
            }
            drop(listener);
            run.stop.unless_interrupted()?;
            train.send(&mut *radio, &mut relayed)?;
            radio.finish().map(drop)
        };
        run.stop.check(work());
        relayed
    }
}

/// Frames that go out together.
#[derive(Default)]
struct Train {
    samples: Vec<Complex32>,
    frames: u64,
    longest: u64,
}

impl Train {
    fn add(&mut self, burst: &[Complex32]) -> bool {
        let fits = self.samples.len() + burst.len() <= MAX_BATCH;
        if fits {
            self.samples.extend_from_slice(burst);
            self.frames += 1;
            self.longest = self.longest.max(burst.len() as u64);
        }
        fits
    }

    fn send(&mut self, radio: &mut dyn Sink, relayed: &mut Relayed) -> Result<()> {
        let Self { samples, frames, .. } = std::mem::take(self);
        // Waiting for the transmitter would overflow the receiver, and cut frames at random.
        if !radio.has_room() {
            relayed.bursts_dropped += frames;
        } else if frames > 0 {
            radio.send(Transmission { samples, pause: 0, closes: true, at: None })?;
            relayed.bursts_forwarded += frames;
        }
        Ok(())
    }
}
