//! What a relay does on a radio: when it sends what it has heard.
//!
//! On one frequency the source sends a batch, and then each relay has a slot of that length and a guard, in the order of
//! their positions. A relay counts the slots from the copy that it heard last, so it needs to hear only one other node.

use std::collections::HashSet;
use std::ops::ControlFlow;

use super::pacer::RELEASING_SILENCE;
use super::{Heard, Protocol, each_of};
use crate::base::error::{Result, within};
use crate::base::math::mean_power;
use crate::base::pool;
use crate::phy::{Announcer, Burst, Captured, Crew, Forwarded, Kind, MOST_RELAYS, Relay};
use crate::radio::{Limits, Transmission};

/// The most samples held for one turn: 256 MB.
pub(crate) const MAX_BATCH: usize = 1 << 25;
/// If the frame that ends a batch is lost, a silence of this many frames ends it instead.
const QUIET_FRAMES: u64 = 4;
/// No silence of fewer samples ends one.
const SHORT_GAP: u64 = 4096;

/// A relay's place among several.
struct Position {
    own: usize,
    /// The samples between two slots.
    guard: u64,
    announcer: Announcer,
    /// The position of the relay that was heard last.
    heard: Option<usize>,
}

/// The [`Protocol`] of a [`Relay`]: it forwards each frame at once, or holds a batch until its turn.
pub struct Forwarder {
    relay: Relay,
    takes_turns: bool,
    position: Option<Position>,
    /// Its reader gets no samples but these.
    pub(crate) feeds_pipe: bool,
    /// A batch that would pass these is dropped.
    pub(crate) limits: Limits,
    /// Frames that gather while a relay that decodes is behind, from a burst's first on.
    waiting: Vec<Captured>,
    /// The bursts that will go out together, their samples, and those in the longest.
    batch: Vec<Forwarded>,
    samples: usize,
    longest: u64,
    /// Whether the last frame that was heard came from a relay.
    is_second_hand: bool,
    /// In samples heard: when the batch is due once it has ended, and when the rests end that the duty cycle asks for
    /// after the last batch but one, and after the last.
    due: Option<u64>,
    rests_until: [u64; 2],
    /// For each sender's number: whether its link's last turn went without the relay.
    goes_direct: [bool; 256],
    frames_dropped: u64,
    pub(crate) frames_barred: u64,
}

impl Forwarder {
    /// With `takes_turns`, frames are held until the source leaves room, as one frequency needs.
    pub fn new(relay: Relay, takes_turns: bool) -> Self {
        Self {
            relay,
            takes_turns,
            position: None,
            feeds_pipe: false,
            limits: Limits::default(),
            waiting: Vec::new(),
            batch: Vec::new(),
            samples: 0,
            longest: 0,
            is_second_hand: false,
            due: None,
            rests_until: [0; 2],
            goes_direct: [false; 256],
            frames_dropped: 0,
            frames_barred: 0,
        }
    }

    /// For one of up to three relays on one frequency, at this `position` from 1. Their slots lie `guard` samples apart.
    ///
    /// # Errors
    /// If there is no such position.
    pub fn at_position(mut self, position: usize, guard: u64) -> Result<Self> {
        let own = within("position", position, 1, MOST_RELAYS)?;
        let announcer = Announcer::new(self.relay.numerology(), ("", own), 0)?;
        self.relay.unsent = self.takes_turns.then(HashSet::new);
        Ok(Self {
            position: self.takes_turns.then_some(Position { own, guard, announcer, heard: None }),
            ..self
        })
    }

    /// Frames that did not fit in a batch.
    pub fn frames_dropped(&self) -> u64 {
        self.frames_dropped
    }

    /// Its own transmissions, heard back.
    pub fn echoes_ignored(&self) -> u64 {
        self.relay.echoes_ignored
    }

    pub(crate) fn relay(&self) -> &Relay {
        &self.relay
    }

    /// Of two copies of a burst it keeps the better.
    fn hold(&mut self, new: Forwarded) {
        let length = new.burst.samples.len();
        let is_copy = |old: &&mut Forwarded| old.header.identity() == new.header.identity();
        if let Some(old) = self.batch.iter_mut().filter(|_| self.position.is_some()).find(is_copy) {
            if new.worth > old.worth {
                self.samples = self.samples + length - old.burst.samples.len();
                *old = new;
            }
        } else if self.samples + length > MAX_BATCH {
            self.frames_dropped += new.burst.frames;
        } else {
            (self.samples, self.longest) = (self.samples + length, self.longest.max(length as u64));
            self.batch.push(new);
            self.relay.holds(self.samples * self.position.as_ref().map_or(1, |_| MOST_RELAYS));
        }
    }

    /// The samples from the end of the batch that it has just heard until its own slot.
    fn wait(&self) -> u64 {
        let Some(Position { own, guard, heard, .. }) = self.position else { return 0 };
        let last = if self.is_second_hand { heard.unwrap_or(own - 1) } else { 0 };
        own.abs_diff(last).saturating_sub(1) as u64 * (self.samples as u64 + guard)
    }

    /// Returns whether the `frame` ends a batch.
    fn take(&mut self, frame: Captured) -> bool {
        let header = frame.header;
        match (header.relay_position(), &mut self.position) {
            (Some(other), Some(Position { own, heard, .. })) if other != *own => {
                *heard = Some(other)
            }
            (Some(_), _) => {}
            (None, _) => self.is_second_hand = frame.is_relayed,
        }
        if header.yields || header.kind == Kind::DIRECT {
            self.goes_direct[usize::from(header.sender)] = header.kind == Kind::DIRECT;
        }
        let echoes = self.relay.echoes_ignored;
        self.relay.forward(frame).into_iter().for_each(|forwarded| self.hold(forwarded));
        header.yields && self.relay.echoes_ignored == echoes
    }

    /// Takes the frames that have gathered. Returns whether one of them ends a batch.
    fn catch_up(&mut self) -> bool {
        let mut waiting = std::mem::take(&mut self.waiting);
        if !waiting.is_empty() {
            self.relay.decode_ahead(&mut waiting);
        }
        let has_ended = waiting.drain(..).fold(false, |ended, frame| self.take(frame) | ended);
        self.waiting = waiting;
        has_ended
    }

    /// Empties the batch at the time `now`. Returns what is to be sent of it.
    fn release(&mut self, now: u64) -> Result<Option<Transmission>> {
        let is_lean = self.batch.iter().any(|own| own.header.lean.is_some());
        let last = self.batch.last().map(|own| own.header);
        let is_links =
            last.is_some_and(|own| [Kind::LINK, Kind::REPEAT, Kind::DIRECT].contains(&own.kind));
        // A link leaves room for one relay only.
        let is_first = self.position.as_ref().is_none_or(|position| position.own == 1);
        let is_wanted = last
            .is_some_and(|own| !is_links || is_first && !self.goes_direct[usize::from(own.sender)]);
        let mut all = Burst::default();
        if let Some((position, first)) = self.position.as_mut().zip(self.batch.first()) {
            all.samples = position.announcer.samples(mean_power(&first.burst.samples))?;
        }
        let Burst { samples, second, frames, .. } =
            self.batch.drain(..).map(|own| own.burst).fold(all, Burst::joined);
        (self.samples, self.longest, self.due) = (0, 0, None);
        self.relay.unsent.iter_mut().for_each(HashSet::clear);
        // Two batches may share a rest, as it is not the relay that times them: a link's answer follows its turn at once.
        let is_allowed = now >= self.rests_until[0] && samples.len() <= self.limits.burst;
        if !(is_wanted && is_allowed) {
            self.frames_barred += if is_wanted { frames } else { 0 };
            [samples, second].into_iter().for_each(pool::recycle);
            return Ok(None);
        }
        let rest = self.limits.rest_after(samples.len());
        if rest > 0 {
            let [_, owed] = self.rests_until;
            self.rests_until = [owed, now.max(owed) + (samples.len() + rest) as u64];
        }
        let pause = if is_lean && self.feeds_pipe { RELEASING_SILENCE } else { 0 };
        Ok(Some(Transmission { frames, pause, second, ..Transmission::new(samples) }))
    }
}

impl Protocol for Forwarder {
    type Output = Transmission;

    fn hear(&mut self, heard: Heard, output: &mut Vec<Transmission>) -> Result<ControlFlow<()>> {
        let listener = heard.listener;
        let (now, quiet) = (listener.heard(), listener.quiet_for().unwrap_or(0));
        // Nothing waits whose time counts: the end of a batch, a silence, or a burst under a licence's limits.
        let gathers = self.relay.decodes()
            && heard.is_behind()
            && self.limits == Limits::default()
            && quiet < SHORT_GAP
            && !heard.is_last
            && !heard.frames.iter().any(|frame| frame.header.yields);
        let mut has_ended = false;
        each_of(heard.frames, |frame| {
            let begins = gathers && frame.header.lean.is_none_or(|lean| lean.index == 0);
            match begins || !self.waiting.is_empty() {
                true => self.waiting.push(frame),
                false => has_ended |= self.take(frame),
            }
        });
        let may_wait = |first: &Captured| now as i64 - first.position < Crew::MOST_SAMPLES as i64;
        if gathers && self.waiting.first().is_some_and(may_wait) {
            return Ok(ControlFlow::Continue(()));
        }
        has_ended |= self.catch_up();
        if self.batch.is_empty() {
            return Ok(ControlFlow::Continue(()));
        } else if has_ended || self.due.is_none() && quiet > QUIET_FRAMES * self.longest {
            self.due = Some(now - quiet + self.wait());
        }
        // After a wait, a relay that it hears may be late in its own slot.
        let is_clear = has_ended || self.position.is_none() || !listener.is_in_frame();
        if !self.takes_turns || heard.is_last || is_clear && self.due.is_some_and(|due| due <= now)
        {
            output.extend(self.release(now)?);
        }
        Ok(ControlFlow::Continue(()))
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32;

    use super::*;
    use crate::base::rng::Rng;
    use crate::base::stop::Stop;
    use crate::blocks::Listener;
    use crate::phy::{
        Efficiency, Forwarding, GainRule, Monitor, Packet, Reception, Scheme, Stage, Transmitter,
    };
    use crate::radio::Chunk;

    /// The source sends its frames twice, and the second copies are the relay's own echo to it.
    #[test]
    fn a_relay_that_falls_behind_decodes_and_sends_the_same() {
        let plain = Scheme::for_efficiency(Efficiency::new(2.0).unwrap(), Default::default());
        for scheme in [plain.clone().lean(Default::default()).unwrap(), plain] {
            let (mut transmitter, mut rng) = (Transmitter::new(&scheme, 12.0), Rng::new(1));
            let mut samples = Vec::new();
            for sequence in 0..90 {
                let packet =
                    Packet { sequence, closes: sequence % 9 == 8, ..Packet::new(rng.bytes(1500)) };
                samples.extend(
                    transmitter.process(packet).unwrap().into_iter().flat_map(|own| own.samples),
                );
            }
            samples = [&samples[..], &samples, &[Complex32::ZERO; 20_000]].concat();
            rng.add_noise(&mut samples, scheme.noise_power(12.0, 10.0) as f32);
            let [prompt, lagging] = [0, 100].map(|backlog| {
                let (monitor, numerology) = (Monitor::default(), scheme.numerology);
                let relay = Relay::new(numerology, GainRule::default(), 12.0);
                let relay = relay.decoding(Forwarding::Decode, &Reception::default(), &monitor);
                let mut forwarder = Forwarder::new(relay, false);
                let mut listener = Listener::new(numerology, &monitor, &Stop::default());
                let mut sent = Vec::new();
                for chunk in samples.chunks(5000).map(|own| Chunk::new(own.to_vec())) {
                    let mut frames = Vec::new();
                    listener.hear(Some(&chunk), &mut frames);
                    let heard = Heard {
                        frames,
                        listener: &listener,
                        backlog,
                        can_send: true,
                        is_last: false,
                    };
                    assert!(forwarder.hear(heard, &mut sent).unwrap().is_continue());
                }
                assert_eq!((forwarder.relay.frames_decoded, forwarder.echoes_ignored()), (90, 90));
                assert_eq!(monitor.statistics().frames_valid, 90);
                (sent.len(), Vec::from_iter(sent.into_iter().flat_map(|own| own.samples)))
            });
            assert!(lagging.1 == prompt.1 && lagging.0 < prompt.0 / 2);
        }
    }
}
