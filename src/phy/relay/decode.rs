//! Decode and forward: a relay makes each frame afresh from its bits (Laneman, Tse and Wornell, 2004).

use std::collections::VecDeque;

use crate::base::rng::Rng;
use crate::ofdm::Numerology;
use crate::phy::{Burst, Captured, Copies, Crew, Framer, Mapped, Monitor, Reception};

/// What a [`Relay`](crate::phy::Relay) does with a frame. One with no code, as for training or a link's repeat, is always
/// amplified.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Forwarding {
    /// It scales the samples, noise and all.
    #[default]
    Amplify,
    /// It sends the frames that it can decode afresh, and no others.
    Decode,
    /// It decodes what it can, and amplifies the rest. A version 3 burst is made afresh if half of it has passed.
    Auto,
}

/// Decodes the frames of one burst after another, and makes them again with the sender's own headers. So a destination
/// can add such a copy to the direct one.
pub(super) struct Regenerator {
    pub forwarding: Forwarding,
    receivers: Crew,
    /// What has been made of frames that are still to be heard, each by its origin and identity.
    ahead: VecDeque<((i64, u32), Option<Mapped>)>,
    framer: Framer,
    numerology: Numerology,
    /// The present burst's frames, and how many of them have passed.
    frames: Vec<Mapped>,
    passed: usize,
    rng: Rng,
}

fn name(frame: &Captured) -> (i64, u32) {
    (frame.origin(), frame.header.identity())
}

impl Regenerator {
    pub fn new(
        forwarding: Forwarding,
        reception: &Reception,
        monitor: &Monitor,
        back_off_db: f64,
    ) -> Self {
        let numerology = reception.numerology;
        Self {
            forwarding,
            receivers: Crew::new(&Copies::default(), reception, monitor),
            ahead: VecDeque::new(),
            framer: Framer::for_numerology(numerology, back_off_db),
            numerology,
            frames: Vec::new(),
            passed: 0,
            rng: Rng::new(1),
        }
    }

    /// Decodes the marked `frames` side by side, before they are heard. They must be whole bursts.
    pub fn decode_ahead(&mut self, frames: &mut Vec<Captured>, marks: impl Iterator<Item = bool>) {
        let mut jobs = Vec::from_iter(frames.drain(..).zip(marks.map(|own| own.then_some(None))));
        self.receivers.receive(&mut jobs, |receiver, frame, remade| {
            remade.iter_mut().for_each(|remade| *remade = receiver.remake(frame));
        });
        self.ahead.clear();
        for (frame, remade) in jobs {
            self.ahead.extend(remade.map(|remade| (name(&frame), remade)));
            frames.push(frame);
        }
    }

    /// Takes the next frame that has a code. Noise takes the place of one that fails, so that its burst keeps its shape.
    pub fn hear(&mut self, frame: &Captured) {
        let header = frame.header;
        if header.lean.is_none_or(|lean| lean.index == 0) {
            self.discard();
        }
        let remade = match self.ahead.pop_front_if(|(own, _)| *own == name(frame)) {
            Some((_, remade)) => remade,
            None => self.receivers.first().remake(frame),
        };
        self.passed += usize::from(remade.is_some());
        self.frames.push(remade.unwrap_or_else(|| {
            let cells = if header.lean.is_some() { header.cells(self.numerology) } else { 0 };
            Mapped { header, symbols: (0..cells).map(|_| self.rng.gaussian()).collect() }
        }));
    }

    fn discard(&mut self) {
        self.frames.drain(..).for_each(|frame| crate::base::pool::recycle(frame.symbols));
        self.passed = 0;
    }

    /// The burst that has ended, if enough of it has passed. Its `frames` are those.
    pub fn finish(&mut self) -> Option<Burst> {
        let least =
            if self.forwarding == Forwarding::Auto { self.frames.len().div_ceil(2) } else { 1 };
        if self.passed < least.max(1) {
            self.discard();
            return None;
        }
        let made = self
            .frames
            .drain(..)
            .filter_map(|frame| self.framer.frame(frame))
            .reduce(Burst::joined);
        let burst = made.or_else(|| self.framer.finish())?;
        Some(Burst { frames: std::mem::take(&mut self.passed) as u64, ..burst })
    }
}
