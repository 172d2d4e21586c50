//! The frames of a comparison.
//!
//! Consecutive frames take the schemes in turn and walk through the powers, so that a drifting channel
//! treats every point alike. A frame's number gives its scheme, its power and its payload.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use super::contenders::{Contender, PAYLOAD, STAGGERED};
use crate::base::error::{Result, within};
use crate::base::math::from_db;
use crate::base::rng::Rng;
use crate::base::stop::Stop;
use crate::blocks::{Listener, Pacer};
use crate::node::relay_room::Turns;
use crate::phy::{
    Burst, CopyChoice, Kind, Labelled, Monitor, Packet, Reception, Scheme, Stage, Transmitter,
};
use crate::radio::Transmission;

/// A header has 24 bits for a frame's number.
const MOST_FRAMES: u32 = 1 << 24;

/// Makes the alist file of a code for a scheme and its receiver, from received symbols and a seed.
pub(crate) type Designer = fn(&Scheme, &Reception, Labelled, u64, &Stop) -> Result<String>;

/// Both ends must have the same.
#[derive(Clone)]
pub(crate) struct Comparison {
    /// The learned scheme, its baseline, and any others.
    pub contenders: Vec<Contender>,
    /// In dB; none above 0.
    pub(super) powers: Vec<f64>,
    /// For each scheme at each power.
    pub frames: u32,
    pub(super) seed: u64,
    /// Counts the frames that this end has sent or scored.
    pub progress: Arc<AtomicU32>,
    /// For a receiver that may be asked for a matched code.
    pub designer: Option<Designer>,
    /// Which copy of each frame the user has asked to measure. The receiving end's choice comes first.
    pub copy: Option<CopyChoice>,
    /// Each sweep's receivers report to one that is made afresh from this.
    pub monitor: Monitor,
}

/// How the sending end uses its radio.
#[derive(Clone, Copy)]
pub(crate) struct Keying {
    pub back_off_db: f64,
    pub turns: Option<Turns>,
}

impl Comparison {
    pub fn new(
        contenders: Vec<Contender>,
        powers: Vec<f64>,
        frames: u32,
        seed: u64,
    ) -> Result<Self> {
        Self {
            contenders,
            powers: Vec::new(),
            frames,
            seed,
            progress: Arc::default(),
            designer: None,
            copy: None,
            monitor: Monitor::default(),
        }
        .over(powers, frames)
    }

    /// The same schemes over another sweep.
    pub(super) fn over(&self, powers: Vec<f64>, frames: u32) -> Result<Self> {
        within("the number of powers", powers.len(), 1, 100_000)?;
        powers.iter().try_for_each(|&db| within("power", db, -80.0, 0.0).map(drop))?;
        let most = |schemes: usize| MOST_FRAMES / (schemes * powers.len()) as u32;
        within("frames", frames, 1, most(2))?;
        let mut contenders = self.contenders.clone();
        if frames > most(contenders.len()) {
            contenders.truncate(2);
        }
        Ok(Self { contenders, powers, frames, ..self.clone() })
    }

    /// Whether a block is a whole frame, as it is in version 2, and not one codeword.
    pub fn counts_frames(&self) -> bool {
        self.contenders[0].scheme.efficiency().is_some()
    }

    /// Whether each scheme goes at a drive of its own, and the receiver turns the frames down.
    pub fn keeps_drive(&self) -> bool {
        self.contenders[0].waveform.is_some()
    }

    /// See [`Contender::handicap_db`].
    pub fn handicap_db(&self, contender: usize) -> f64 {
        self.contenders[contender].handicap_db(&self.contenders[1])
    }

    /// A round is one frame of each scheme, at one power.
    fn rounds(&self) -> u32 {
        self.powers.len() as u32 * self.frames
    }

    pub fn total_frames(&self) -> u32 {
        self.contenders.len() as u32 * self.rounds()
    }

    /// The frames' numbers, in the order that they are sent. The first two schemes take the even and odd
    /// numbers from 0, and end each round, so an end that knows of no others still scores those two.
    fn numbers(&self) -> impl Iterator<Item = u32> + use<> {
        let rounds = self.rounds();
        let schemes = self.contenders.len() as u32;
        (0..rounds).flat_map(move |round| {
            (2..schemes).map(move |side| side * rounds + round).chain([2 * round, 2 * round + 1])
        })
    }

    pub(super) fn last_number(&self) -> u32 {
        2 * self.rounds() - 1
    }

    /// A frame's scheme and its round.
    pub(super) fn place(&self, number: u32) -> (usize, u32) {
        let rounds = self.rounds();
        if number < 2 * rounds {
            (number as usize % 2, number / 2)
        } else {
            ((number / rounds) as usize, number % rounds)
        }
    }

    /// How many frames are sent before the one with this number.
    pub(super) fn order(&self, number: u32) -> u32 {
        let (side, round) = self.place(number);
        let schemes = self.contenders.len() as u32;
        round * schemes + (side as u32 + schemes - 2) % schemes
    }

    /// Its sender's number depends on the settings, so frames of another comparison are not counted.
    pub(super) fn packet(&self, number: u32) -> Packet {
        let hash = self
            .powers
            .iter()
            .fold(self.seed, |hash, power| Rng::stream(hash, power.to_bits()).next_u64());
        let payload = Rng::stream(self.seed, number.into()).bytes(PAYLOAD);
        Packet {
            sender: hash as u8,
            sequence: number,
            kind: Kind::COMPARISON,
            ..Packet::new(payload)
        }
    }

    pub(super) fn bursts(
        &self,
        keying: Keying,
        stop: &Stop,
    ) -> Result<impl Iterator<Item = Burst> + use<>> {
        let schemes = || self.contenders.iter().map(|contender| &contender.scheme);
        let longest = schemes().try_fold(0, |most, scheme| {
            let frames = if scheme.streams() == 2 { STAGGERED.0 as usize } else { 1 };
            scheme.burst_samples(PAYLOAD).map(|own| most.max(own * (frames + 1) / 2))
        })?;
        // Each batch of that many frames leaves room for a relay.
        let batch = keying.turns.map(|turns| turns.frames(longest) as u32);
        let mut transmitters: Vec<_> =
            schemes().map(|scheme| Transmitter::new(scheme, keying.back_off_db)).collect();
        let comparison = self.clone();
        let stop = stop.clone();
        Ok(self.numbers().zip(1u32..).map_while(move |(number, count)| {
            let (side, round) = comparison.place(number);
            let is_last = number == comparison.last_number();
            let yields = batch.is_some_and(|batch| count.is_multiple_of(batch) || is_last);
            let (count, place) =
                if comparison.contenders[side].scheme.streams() == 2 { STAGGERED } else { (1, 0) };
            let mut burst = None;
            for index in 0..count {
                let packet =
                    comparison.packet((number + MOST_FRAMES + index - place) % MOST_FRAMES);
                let yields = yields && index + 1 == count;
                burst = stop.check(transmitters[side].process(Packet { yields, ..packet }))?;
            }
            let burst = burst.or_else(|| stop.check(transmitters[side].flush())?)?;
            comparison.progress.fetch_add(1, Ordering::Relaxed);
            let power_db = comparison.powers[round as usize % comparison.powers.len()];
            (!stop.requested()).then(|| match comparison.contenders[side].waveform.clone() {
                None => burst.scaled(from_db(power_db / 2.0) as f32),
                waveform => Burst { waveform, ..burst },
            })
        }))
    }

    /// Its bursts with the pauses between them.
    pub(super) fn transmissions(
        &self,
        keying: Keying,
        stop: &Stop,
    ) -> Result<impl Iterator<Item = Transmission> + use<>> {
        let guard = keying.turns.map(Turns::room);
        let mut pacer = Pacer::new(0).with_relay_guard(guard).streaming();
        Ok(self.bursts(keying, stop)?.map(move |burst| pacer.pace(burst)))
    }

    pub(super) fn listener(&self, stop: &Stop) -> Listener {
        let numerology = self.contenders[0].scheme.numerology;
        let mut listener = Listener::new(numerology, &Monitor::default(), stop);
        listener.keep_headerless();
        listener
    }
}
